from typing import Any

import click

from clipdenoise.cli import options


def _size(text: str) -> tuple[int, int]:
    try:
        width, height = map(int, text.lower().split("x"))
    except ValueError:
        raise ValueError(f"{text!r} is not WIDTHxHEIGHT, such as 1200x800") from None
    return width, height


def _banding(text: str) -> tuple[float, float]:
    rows, _, columns = text.partition(",")
    try:
        return float(rows), float(columns or 0)
    except ValueError:
        raise ValueError(f"{text!r} is not ROWS or ROWS,COLUMNS, such as 0.3,0.1") from None


@click.command(short_help="Make a picture with known noise.")
@click.argument("clean", required=False, type=options.PATH)
@click.option(
    "-o",
    "--output",
    required=True,
    type=options.FileEndingIn(".dng", ".tif", ".tiff"),
    metavar="OUT",
    help="A .dng, .tif or .tiff file.",
)
@options.noise("The variance A*y + B to add, for y from 0 (black) to 1 (white).", required=True)
@click.option("--seed", type=int, default=0, metavar="N", help="The random seed.  [default: 0]")
@click.option(
    "--scene", type=click.Choice(["lamp", "chart", "night"]), help="The scene to draw.  [default: lamp]"
)
@click.option("--size", type=_size, metavar="WIDTHxHEIGHT", help="The scene's size.  [default: 1200x800]")
@options.cfa("The colour filter to sample through, or none.  [default: RGGB for a DNG or a scene]")
@options.response
@click.option("--grain", type=float, default=0.0, metavar="PIXELS", help="Blur the noise by this sigma.")
@click.option(
    "--banding",
    type=_banding,
    default="0",
    metavar="ROWS[,COLUMNS]",
    help="Offset whole rows and columns, by these multiples of the noise.",
)
@options.overwrite
@options.printing
def simulate(**chosen: Any) -> int:
    """Add clipped Poisson-Gaussian noise to the picture CLEAN, or to a generated scene.

    \b
    Examples:
      clipdenoise simulate -o lamp.dng --noise 0.004,0.0004
      clipdenoise simulate clean.png -o noisy.tif --noise 0.01,0.0001 --seed 7
    """
    from clipdenoise.cli import runs

    return runs.simulate(**chosen)
