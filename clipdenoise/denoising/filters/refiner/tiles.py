"""Running a network over one Bayer mosaic or monochrome picture, a tile at a time."""

from collections import deque
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from clipdenoise.denoising.filters.interface import Context
from clipdenoise.denoising.filters.refiner.features import features
from clipdenoise.denoising.filters.refiner.networks import Network
from clipdenoise.frame import Image, Sliceable
from clipdenoise.runtime.threads import in_threads

#: The longest side of a tile, and how much more the network sees around it.
TILE, MARGIN = 512, 32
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


@dataclass(frozen=True)
class _Span:
    """A tile along one axis."""

    own: slice
    #: The places that the network sees. They start and end on red, so a flip keeps the colours.
    seen: range

    @property
    def inner(self) -> slice:
        return slice(self.own.start - self.seen.start, self.own.stop - self.seen.start)


def correct(picture: Picture, network: Network, context: Context) -> None:
    """Add the network's correction to the pilot, in place."""
    views = FOUR_VIEWS if context.preset == "best" else ONE_VIEW
    scale = np.float32(1 / context.strength)
    weight = np.float32(context.strength * min(FULL_UNTIL / context.strength, 1) ** 2 / len(views))

    def correction(tile: tuple[_Span, ...]) -> Image:
        rows, columns = tile
        noisy, pilot = (
            _cut(each, rows.seen, columns.seen) * scale for each in (picture.noisy, picture.pilot)
        )
        total = np.zeros_like(noisy)
        for view in views:
            samples, estimates, sums = (_turned(each, *view)[:-1, :-1] for each in (noisy, pilot, total))
            cells = network(features(samples, estimates, picture.levels * scale, picture.red is not None))
            for site, values in enumerate(cells):
                sums[site // 2 :: 2, site % 2 :: 2] += values
        return total[rows.inner, columns.inner] * weight

    down, across = map(_spans, picture.noisy.shape, picture.red or (0, 0))
    tiles = list(product(down, across))
    # A tile is written once its neighbours have read their margins, which spares a copy of the frame.
    waiting: deque[tuple[tuple[_Span, ...], Image]] = deque()
    for done, result in enumerate(in_threads(correction, tiles, context.threads), 1):
        waiting.append((tiles[done - 1], result))
        while len(waiting) > (len(across) + 1 if done < len(tiles) else 0):
            (rows, columns), values = waiting.popleft()
            picture.pilot[rows.own, columns.own] += values
        context.progress(done / len(tiles))


def _spans(length: int, red: int) -> list[_Span]:
    first = red - 2
    steps = (length - first) // GRID + 1
    count = -(-steps * GRID // TILE)
    cuts = [first + GRID * (steps * part // count) for part in range(count + 1)]
    return [
        _Span(
            slice(max(start, 0), min(stop, length)),
            range(max(start - MARGIN, first), min(stop + MARGIN, cuts[-1]) + 1),
        )
        for start, stop in pairwise(cuts)
    ]


def _cut(image: Sliceable, rows: range, columns: range) -> Image:
    """Mirrored about the outermost samples, which keeps a Bayer pattern."""
    inside = image[max(rows.start, 0) : rows.stop, max(columns.start, 0) : columns.stop]
    outside = [
        (max(-seen.start, 0), max(seen.stop - length, 0))
        for seen, length in zip((rows, columns), image.shape, strict=True)
    ]
    return np.pad(inside, outside, "reflect") if np.any(outside) else inside


def _turned(tile: Image, down: bool, across: bool, transposed: bool) -> Image:
    flipped = tile[:: -1 if down else 1, :: -1 if across else 1]
    return flipped.T if transposed else flipped
