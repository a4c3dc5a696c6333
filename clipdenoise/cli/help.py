"""A command whose -h shows the options that most people need, and whose --help groups them all."""

import click

#: By the options' names.
MOST_USED = "output file_format declip gap preset keep_grain dims sidecar preview plot recursive"
SECTIONS = {
    "Most used": MOST_USED,
    "Merging": "reference merge_only no_declip",
    "Output": "channels units highlights mask noise_map headroom strip",
    "Noise model": "noise gain read_noise profile stack flats darks spectrum keep_hot_pixels",
    "Filter": "strength refine filter",
    "Input": "cfa black_level white_level response",
    "Running": "overwrite threads scheduler as_json quiet verbose version help",
}


class Grouped(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["is_brief"] = "--help" not in args  # click does not say which of the two names was used.
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {
            each.name: record for each in self.get_params(ctx) if (record := each.get_help_record(ctx))
        }
        is_brief = ctx.meta.get("is_brief")
        for title, names in ({"Options": MOST_USED} if is_brief else SECTIONS).items():
            if rows := [records[name] for name in names.split() if name in records]:
                with formatter.section(title):
                    formatter.write_dl(rows)
        if is_brief:
            formatter.write_paragraph()
            formatter.write_text("--help shows all options.")
