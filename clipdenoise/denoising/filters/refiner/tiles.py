"""Running a network over one Bayer mosaic or monochrome picture, a tile at a time."""

from dataclasses import dataclass

import numpy as np

from clipdenoise.denoising.filters.interface import Context
from clipdenoise.denoising.filters.refiner.features import features
from clipdenoise.denoising.filters.refiner.networks import Network
from clipdenoise.frame import Image, Sliceable
from clipdenoise.frame.tiles import Window, cut_mirrored, map_tiles

#: The longest side of a tile, and how much more the network sees around it. At a side of 512, ONNX
#: Runtime's working memory takes 25 MB more a thread.
TILE, MARGIN = 448, 32
#: The side of a sample of the network's coarsest scale. All tiles lie on one grid of these.
GRID = 8
#: Past this strength the network would put back detail that the user wants gone, so its correction fades.
FULL_UNTIL = 1.25
#: Flipped down, flipped across, transposed. The errors differ from view to view, and partly average out.
ONE_VIEW = ((False, False, False),)
FOUR_VIEWS = (*ONE_VIEW, (True, True, False), (True, False, True), (False, True, True))


@dataclass(frozen=True)
class Picture:
    noisy: Sliceable
    pilot: Image
    #: The `stabilized_levels` of red, green and blue.
    levels: Image
    #: The row and column of the first red sample, or None for monochrome.
    red: tuple[int, int] | None = None


def correct(picture: Picture, network: Network, context: Context) -> None:
    """Add the network's correction to the pilot, in place."""
    views = FOUR_VIEWS if context.preset == "best" else ONE_VIEW
    scale = np.float32(1 / context.strength)
    weight = np.float32(context.strength * min(FULL_UNTIL / context.strength, 1) ** 2 / len(views))

    def corrected(window: Window) -> Image:
        # With one sample more, the tile starts and ends on red. Flips and mirrors then keep the colours.
        rows, columns = (slice(part.start, part.stop + 1) for part in window)
        noisy, pilot = (cut_mirrored(each, (rows, columns), 1) for each in (picture.noisy, picture.pilot))
        scaled, total = (noisy * scale, pilot * scale), np.zeros_like(noisy)
        for view in views:
            samples, estimates, sums = (_turned(each, *view)[:-1, :-1] for each in (*scaled, total))
            cells = network(features(samples, estimates, picture.levels * scale, picture.red is not None))
            for site, values in enumerate(cells):
                sums[site // 2 :: 2, site % 2 :: 2] += values
        return pilot + total * weight

    top, left = picture.red or (0, 0)
    origin, threads, progress = (top - 2, left - 2), context.threads, context.progress
    map_tiles(corrected, picture.pilot, (TILE, TILE), MARGIN, GRID, origin, threads, progress)


def _turned(tile: Image, down: bool, across: bool, transposed: bool) -> Image:
    flipped = tile[:: -1 if down else 1, :: -1 if across else 1]
    return flipped.T if transposed else flipped
