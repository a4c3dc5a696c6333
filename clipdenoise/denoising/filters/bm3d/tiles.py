"""One pass of BM3D over a picture, tile by tile.

Each block belongs to one tile, and the tiles' sums are added in a fixed order. So tiles leave no
seams, and the number of threads changes nothing.
"""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import NDArray

from clipdenoise.denoising.filters.bm3d.bayes import Bayes
from clipdenoise.denoising.filters.bm3d.matching import STEP, STRIP, Search
from clipdenoise.denoising.filters.bm3d.presets import BayesStage, ShrinkStage
from clipdenoise.denoising.filters.bm3d.shrinkage import Shrinkage
from clipdenoise.denoising.filters.bm3d.transforms import BLOCK
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import Image, Sliceable
from clipdenoise.frame.cells import Colours
from clipdenoise.runtime.threads import in_threads

TILE = 8 * STRIP * STEP
#: In deviations. Past this, float32 has long lost the noise, and squares come near to overflowing.
LARGEST_SIGMAS = 1e12

Channels = Sequence[Sliceable]


def run_stage(
    noisy: Channels,
    pilot: Image | None,
    stage: ShrinkStage | BayesStage,
    pattern: Colours,
    covariances: list[NDArray[np.float64]],
    threads: int,
    advance: Callable[[int], None],
) -> Image:
    """Filter the channels, with the groups of the first. `advance` counts the work done.

    The result is [channel, row, column], and takes the place of the `pilot`, which a first pass lacks.
    """
    channels, (height, width) = len(noisy), noisy[0].shape
    period = len(pattern)
    search = Search(stage, pattern, covariances[0][BLOCK - 1, BLOCK - 1])
    methods = [
        Bayes(stage, covariance) if isinstance(stage, BayesStage) else Shrinkage(stage, covariance, pattern)
        for covariance in covariances
    ]
    margin = search.margin
    # Blocks start outside the picture, so that the border is covered as often as the rest.
    lead = BLOCK - STEP + stage.shift
    tops, lefts = range(-lead, height, TILE), range(-lead, width, TILE)

    def filter_tile(corner: tuple[int, int]) -> Image:
        top, left = corner
        rows, columns = -(-min(TILE, height - top) // STEP), -(-min(TILE, width - left) // STEP)
        size = rows * STEP + STEP + 2 * margin, -(-columns // STRIP) * STRIP * STEP + STEP + 2 * margin
        cut = partial(_cut, top=top - margin, left=left - margin, size=size, period=period)
        tile = list(map(cut, noisy))
        guide = tile if pilot is None else list(map(cut, pilot))
        if pilot is None and not all(max(each.max(), -each.min()) < LARGEST_SIGMAS for each in tile):
            raise ClipdenoiseError(
                "the noise is too small for the picture's values: check sigma or the noise model"
            )
        groups = search.find(guide[0], corner, columns)
        sums = np.zeros((channels, 2, *size), np.float32)
        for channel, method in enumerate(methods):
            method.filter(tile[channel], guide[channel], groups, sums[channel])
        return sums

    result = np.empty((channels, height, width), np.float32) if pilot is None else pilot
    # Tiles at the border mirror the pilot from their neighbours, so those are written a row of tiles late.
    waiting: deque[tuple[tuple[slice, ...], Image]] = deque()
    # A tile's sums reach this far into the next tile, and into the one below.
    overlap = STEP + 2 * margin
    beside = np.zeros(0, np.float32)
    above = {left: np.zeros(1, np.float32) for left in lefts}
    corners = list(product(tops, lefts))
    for (top, left), sums in zip(corners, in_threads(filter_tile, corners, threads), strict=True):
        if left != lefts[0]:
            sums[..., :overlap] += beside
        if left != lefts[-1]:
            sums, beside = sums[..., :TILE], sums[..., TILE:]
        sums[..., :overlap, :] += above[left]
        if top != tops[-1]:
            sums, above[left] = sums[..., :TILE, :], sums[..., TILE:, :].copy()
        # No later tile reaches what is left.
        y, x = top - margin, left - margin
        done = sums[..., max(-y, 0) : height - y, max(-x, 0) : width - x]
        y, x = max(y, 0), max(x, 0)
        place = np.s_[:, y : y + done.shape[2], x : x + done.shape[3]]
        values = done[:, 0] / done[:, 1]
        if stage.share < 1:
            values += (1 - stage.share) * (result[place] - values)
        waiting.append((place, values))
        while len(waiting) > (len(lefts) + 1 if (top, left) != corners[-1] else 0):
            due, values = waiting.popleft()
            result[due] = values
        advance(done[:, 0].size)
    return result


def _cut(image: Sliceable, top: int, left: int, size: tuple[int, int], period: int) -> Image:
    height, width = image.shape
    if top >= 0 and left >= 0 and top + size[0] <= height and left + size[1] <= width:
        return np.require(image[top : top + size[0], left : left + size[1]], np.float32, ["C", "W"])
    rows = _mirror(np.arange(top, top + size[0]), height, period)
    columns = _mirror(np.arange(left, left + size[1]), width, period)
    near = image[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1][rows - rows.min()]
    is_within = left >= 0 and left + size[1] <= width
    return np.ascontiguousarray(near if is_within else near.take(columns - columns.min(), 1))


def _mirror(places: NDArray[np.int64], length: int, period: int) -> NDArray[np.int64]:
    """Places outside the picture reflected into it, each onto a sample of its own colour."""
    cells, phases = np.divmod(places, period)
    count = (length - phases + period - 1) // period
    cells %= 2 * count
    return np.minimum(cells, 2 * count - 1 - cells) * period + phases
