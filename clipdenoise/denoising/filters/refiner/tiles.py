"""Running a network over one mosaic or monochrome picture, a tile at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from clipdenoise.denoising.filters.interface import Context
from clipdenoise.denoising.filters.refiner.features import features
from clipdenoise.denoising.filters.refiner.networks import Network
from clipdenoise.frame import Image, Indices, Sliceable
from clipdenoise.frame.pyramid import halved
from clipdenoise.frame.tiles import Window, cut_mirrored, map_tiles, mirror
from clipdenoise.noise.spectrum import Spectrum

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
    #: As `features` takes them, but one period of the colours.
    levels: Image
    colours: Indices | None = None
    #: The row and column at which a cell starts: in a Bayer mosaic, a red sample.
    origin: tuple[int, int] = (0, 0)
    #: Of the correction that is made.
    share: float = 1.0


def correct(picture: Picture, network: Network, context: Context) -> None:
    """Add the network's correction to the pilot, in place."""
    views = FOUR_VIEWS if context.preset == "best" else ONE_VIEW
    weight = np.float32(picture.share * min(FULL_UNTIL / context.strength, 1) ** 2 / len(views))
    correlation = (context.spectrum or Spectrum()).neighbour_correlation()

    def corrected(window: Window) -> Image:
        # With one sample more, the tile starts and ends on red. Flips and mirrors then keep the colours.
        rows, columns = (slice(part.start, part.stop + 1) for part in window)
        noisy, pilot = (cut_mirrored(each, (rows, columns), 1) for each in (picture.noisy, picture.pilot))
        variance = None if context.variance is None else cut_mirrored(context.variance, (rows, columns), 1)
        colours, total = _colours(picture, (rows, columns)), np.zeros_like(noisy)
        for view in views:
            samples, estimates, sums, variances, own = (
                _turned(each, *view) for each in (noisy, pilot, total, variance, colours)
            )
            sigma = context.strength * (1 if variances is None else halved(variances[None])[0] ** 0.5)
            turned = (correlation[1], correlation[0]) if view[2] else correlation
            cells = network(features(samples, estimates, picture.levels, sigma, own, turned))
            for site, values in enumerate(cells * (sigma * weight)):
                sums[site // 2 :: 2, site % 2 :: 2] += values
        return pilot + total

    top, left = picture.origin
    origin, threads, progress = (top - 2, left - 2), context.threads, context.progress
    map_tiles(corrected, picture.pilot, (TILE, TILE), MARGIN, GRID, origin, threads, progress)


def _colours(picture: Picture, window: Window) -> Indices | None:
    if picture.colours is None:
        return None
    places = (
        mirror(np.arange(part.start, part.stop), length, 1) % len(picture.colours)
        for part, length in zip(window, picture.pilot.shape, strict=True)
    )
    return picture.colours[np.ix_(*places)]


def _turned(tile: Any, down: bool, across: bool, transposed: bool) -> Any:
    """A view of whole cells, or None of None."""
    if tile is None:
        return None
    flipped = tile[:: -1 if down else 1, :: -1 if across else 1][:-1, :-1]
    return flipped.T if transposed else flipped
