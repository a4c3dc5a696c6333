from pathlib import Path
from typing import Any

import click

from clipdenoise.batch.inputs import find_inputs
from clipdenoise.batch.jobs import EstimateJob
from clipdenoise.batch.local import run_locally
from clipdenoise.batch.outputs import Originals, check_named
from clipdenoise.batch.worker import Worker
from clipdenoise.cli import options
from clipdenoise.cli.choices import option_files, settings_from
from clipdenoise.cli.reporting import Reporter
from clipdenoise.cli.results import estimate_json
from clipdenoise.cli.table import estimate_lines
from clipdenoise.errors import UsageError


@click.command(short_help="Measure the noise.")
@options.inputs
@click.option("-o", "--output", type=options.PATH, metavar="PROFILE.json", help="Save it for --profile.")
@click.option(
    "--plot",
    type=options.FileEndingIn(".png", ".svg", ".pdf"),
    metavar="FILE",
    help="Draw the measured points and the fitted curves (PNG, SVG or PDF).",
)
@click.option("--stack", is_flag=True, help="The inputs are frames of one still scene.")
@click.option("--flats", is_flag=True, help="The inputs are flat fields at several exposures.")
@options.reading
@options.recursive
@options.overwrite
@options.threads
@options.printing
def estimate(
    *,
    inputs: tuple[Path, ...],
    output: Path | None,
    plot: Path | None,
    stack: bool,
    flats: bool,
    recursive: bool,
    overwrite: bool,
    as_json: bool,
    quiet: bool,
    verbose: bool,
    **choices: Any,
) -> int:
    """Measure the noise of each INPUT: the variance a*y + b at level y, and the clip levels.

    Levels run from 0 at the file's black to 1 at its white. INPUT is a camera raw, a TIFF, a PNG,
    or a folder of them.

    \b
    Examples:
      clipdenoise estimate IMG_0001.CR2 --plot noise.png
      clipdenoise estimate burst/ --stack -o camera.json
    """
    if stack and flats:
        raise UsageError("--stack and --flats are two methods: choose one")
    method = "stack" if stack else "flats" if flats else "frame"
    check_named({"-o": output, "--plot": plot})

    with Worker(verbose=verbose, bounded=choices["threads"] is not None) as worker:
        settings = settings_from(choices, worker)
        sources = find_inputs(inputs, worker, recursive=recursive)
        paths = tuple(source.path for source in sources)
        if method != "frame":  # One job for them all, under the first name or that of a missing frame.
            sources = [next((source for source in sources if source.problem), sources[0])]
        if len(sources) > 1 and (output or plot):
            raise UsageError(f"-o and --plot take one input, not {len(sources)}: or add --stack or --flats")
        originals = Originals([*paths, *option_files(choices)]).among([output, plot])
        jobs = [
            EstimateJob(
                source=source.path if source.problem or method == "frame" else inputs[0],
                problem=source.problem,
                frames=() if method == "frame" else paths,
                target=output,
                plot=plot,
                settings=settings,
                method=method,
                overwrite=overwrite,
                originals=originals,
            )
            for source in sources
        ]
        describe = estimate_json if as_json else estimate_lines
        reporter = Reporter(jobs, describe, several=len(jobs) > 1, quiet=quiet, verbose=verbose)
        return reporter.follow(run_locally(jobs, worker, settings.threads))
