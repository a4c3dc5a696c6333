"""One pass of BM3D over a picture, tile by tile.

Each block belongs to one tile, and the tiles' sums are added in a fixed order. So tiles leave no
seams, and the number of threads changes nothing.
"""

from collections.abc import Callable, Iterator, Sequence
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
from clipdenoise.frame import Image, Indices, Sliceable
from clipdenoise.frame.tiles import cut_mirrored, write_late
from clipdenoise.runtime.threads import in_threads

TILE = 8 * STRIP * STEP
#: In sigmas. Past this, float32 has long lost the noise, and squares come near to overflowing.
LARGEST_SIGMAS = 1e12

Channels = Sequence[Sliceable]


def run_stage(
    noisy: Channels,
    pilot: Image | None,
    stage: ShrinkStage | BayesStage,
    pattern: Indices,
    covariances: list[NDArray[np.float64]],
    threads: int,
    advance: Callable[[int], None],
    factor: Image | None = None,
) -> Image:
    """Filter the channels, with the groups of the first. `advance` counts the work done.

    The result is [channel, row, column], and takes the place of the `pilot`, which a first pass lacks.
    `factor` scales the covariances sample by sample.
    """
    channels, (height, width) = len(noisy), noisy[0].shape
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
        window = np.s_[top - margin : top - margin + size[0], left - margin : left - margin + size[1]]
        cut = partial(cut_mirrored, window=window, period=len(pattern), repeat_edge=True)
        tile = list(map(cut, noisy))
        guide = tile if pilot is None else list(map(cut, pilot))
        if pilot is None and not all(max(each.max(), -each.min()) < LARGEST_SIGMAS for each in tile):
            raise ClipdenoiseError(
                "the noise is too small for the picture's values: check sigma or the noise model"
            )
        groups = search.find(guide[0], corner, columns, None if factor is None else cut(factor))
        sums = np.zeros((channels, 2, *size), np.float32)
        for channel, method in enumerate(methods):
            method.filter(tile[channel], guide[channel], groups, sums[channel])
        return sums

    result = np.empty((channels, height, width), np.float32) if pilot is None else pilot
    corners = list(product(tops, lefts))

    def finished_parts() -> Iterator[tuple[tuple[slice, ...], Image]]:
        # A tile's sums reach this far into the next tile, and into the one below.
        overlap = STEP + 2 * margin
        beside = np.zeros(0, np.float32)
        above = {left: np.zeros(1, np.float32) for left in lefts}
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
            advance(values.size)
            yield place, values

    write_late(result, finished_parts(), len(lefts))
    return result
