"""A command whose --help groups the options by purpose."""

import click

#: By the options' names. The few that most people need come first.
SECTIONS = {
    "Most used": "output file_format declip preset preview plot recursive",
    "Merging": "reference gap merge_only no_declip",
    "The result": "channels units highlights mask noise_map headroom sidecar strip",
    "The noise": "noise gain read_noise profile stack flats darks spectrum keep_hot_pixels",
    "The filter": "dims strength keep_grain refine filter",
    "Reading": "cfa black_level white_level response",
    "Running": "overwrite threads scheduler as_json quiet verbose version help",
}


class Grouped(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {
            each.name: record for each in self.get_params(ctx) if (record := each.get_help_record(ctx))
        }
        for title, names in SECTIONS.items():
            if rows := [records[name] for name in names.split() if name in records]:
                with formatter.section(title):
                    formatter.write_dl(rows)
