"""Taking out the faint maze that a filter leaves between the two greens of a Bayer mosaic.

On the greens' own grid it is a checkerboard, which demosaicing takes for fine lines. Where a scene does
hold such lines, they are far stronger than this, or the filter could not have found them.
"""

import numpy as np

from clipdenoise.frame import Image, Layout
from clipdenoise.frame.cells import blur
from clipdenoise.runtime.threads import in_bands

#: The checkerboard's amplitude at which it is halved, in deviations of the noise.
CUTOFF = 0.1
#: How many cells a cell's result depends on, to each side.
HALO = 3


def equilibrate_greens(clean: Image, layout: Layout, strength: float, threads: int) -> None:
    """In place, on a stabilised frame. Any layout but Bayer is left alone."""
    if not layout.is_bayer:
        return
    rows, columns = (length // 2 for length in clean.shape)
    cells = clean[: 2 * rows, : 2 * columns]
    if layout.pattern and layout.pattern[0][0] not in layout.greens:
        cells = cells[:, ::-1]
    upper, lower = cells[::2, ::2], cells[1::2, 1::2]
    maze = np.empty((rows, columns), np.float32)

    def measure(top: int, bottom: int) -> None:
        seen = slice(max(top - HALO, 0), bottom + HALO)
        # Each green is moved to the centre of its cell, so that a gradient does not count.
        found = (_quarter_on(upper[seen]) - _quarter_on(lower[seen][::-1, ::-1])[::-1, ::-1]) / 2
        found /= 1 + np.square(blur(blur(np.square(found))) / (CUTOFF * strength) ** 2)
        maze[top:bottom] = found[top - seen.start : bottom - seen.start]

    in_bands(measure, (rows, 4 * columns), threads)
    upper -= maze
    lower += maze


def _quarter_on(plane: Image) -> Image:
    """A quarter of a step down and to the right."""
    padded = np.pad(plane, 1, "reflect", reflect_type="odd")
    rows = padded[:-2] + 10 * padded[1:-1] + 5 * padded[2:]
    return (rows[:, :-2] + 10 * rows[:, 1:-1] + 5 * rows[:, 2:]) / 256
