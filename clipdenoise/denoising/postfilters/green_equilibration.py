"""Green equilibration: removing the faint checkerboard that a filter leaves between a Bayer mosaic's greens.

Demosaicing would turn it into a maze pattern. It is shrunk by its local power, so real lines one sample wide
stay, unless they are under a tenth of a sigma.
"""

import numpy as np

from clipdenoise.frame import Image
from clipdenoise.frame.blur import blur
from clipdenoise.frame.tiles import Window, map_tiles
from clipdenoise.work import Work

#: The checkerboard's amplitude at which it is halved, in sigmas of the noise.
CUTOFF = 0.1
#: How many samples a sample's result depends on, to each side.
HALO = 6
#: Taps that move a plane by a quarter of a step.
QUARTER_STEP = (1 / 16, 10 / 16, 5 / 16)


def equilibrate_greens(work: Work) -> None:
    clean, layout, strength = work.clean, work.layout, work.settings.strength
    rows, columns = (length // 2 for length in clean.shape)
    cells = clean[: 2 * rows, : 2 * columns]
    direction = 1 if layout.pattern and layout.pattern[0][0] in layout.greens else -1

    def equilibrated(window: Window) -> Image:
        band = cells[window].copy()
        upper, lower = band[:, ::direction][::2, ::2], band[:, ::direction][1::2, 1::2]
        # Each green is moved to the centre of its cell, so that a gradient does not count.
        maze = (_shifted(upper, QUARTER_STEP) - _shifted(lower, QUARTER_STEP[::-1])) / 2
        maze /= 1 + np.square(blur(blur(np.square(maze))) / (CUTOFF * strength) ** 2)
        upper -= maze
        lower += maze
        return band

    map_tiles(equilibrated, cells, None, HALO, step=2, threads=work.threads)


def _shifted(plane: Image, taps: tuple[float, ...]) -> Image:
    return blur(np.pad(plane, 1, "reflect", reflect_type="odd"), taps)[1:-1, 1:-1]
