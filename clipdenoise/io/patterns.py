"""From a sensor's colour filters to named planes."""

import math

import numpy as np
from numpy.typing import ArrayLike

from clipdenoise.errors import UsageError
from clipdenoise.frame import Layout

#: The filter colours, in the order of their codes in DNG.
COLOURS = "RGBCMYW"
PLANE_ORDER = ("R", "G1", "G2", "C", "M", "Y", "G", "B", "W")


def mosaic_layout(filters: ArrayLike) -> Layout:
    """The layout in which this rectangle of colour letters repeats."""
    tile = np.asarray(filters)
    side = math.lcm(*tile.shape)
    square = np.tile(tile, (side // tile.shape[0], side // tile.shape[1]))
    steps = range(1, side + 1)
    period = next(n for n in steps if all((np.roll(square, n, axis) == square).all() for axis in (0, 1)))
    rows: list[list[str]] = square[:period, :period].tolist()
    # Bayer and quad Bayer have red rows and blue rows, whose greens can differ; X-Trans has not.
    if all(set(row) in ({"R", "G"}, {"G", "B"}) for row in rows):
        rows = [[name.replace("G", "G1" if "R" in row else "G2") for name in row] for row in rows]
    names = sorted({name for row in rows for name in row}, key=PLANE_ORDER.index)
    return Layout(tuple(names), tuple(map(tuple, rows)))


def parse_cfa(cfa: str) -> Layout:
    """The layout of `--cfa`: a square's colour letters, row by row, with or without "/" between rows."""
    letters = cfa.upper().replace("/", "")
    side = math.isqrt(len(letters))
    if side**2 != len(letters) or side > 8 or not set(letters) <= set(COLOURS) or len(set(letters)) < 3:
        raise UsageError(
            f"cfa {cfa!r} is not a colour pattern: give a square of three or more of the colours {COLOURS}, "
            "row by row, such as RGGB, BGGR, GRBG or GBRG"
        )
    return mosaic_layout(np.reshape(list(letters), (side, side)))
