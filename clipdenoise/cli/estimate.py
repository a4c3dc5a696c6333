from typing import Any

import click

from clipdenoise.cli import options
from clipdenoise.cli.help import Grouped


@click.command(cls=Grouped, short_help="Measure the noise.")
@options.inputs
@click.option(
    "-o", "--output", type=options.PATH, metavar="PROFILE.json", help="Save the model, for --profile."
)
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
def estimate(**chosen: Any) -> int:
    """Measure the noise of each INPUT: the variance a*y + b at level y, and the clip levels.

    Levels run from 0 at the file's black to 1 at its white. INPUT is a camera raw, a TIFF, a FITS, a PNG,
    or a folder of them.

    \b
    Examples:
      clipdenoise estimate IMG_0001.CR2 --plot noise.png
      clipdenoise estimate burst/ --stack -o camera.json
    """
    from clipdenoise.cli import runs

    return runs.estimate(**chosen)
