"""Planes whose wells fill up right at the clip level.

Some of their saturated samples fall short of it, and pass for the escapes of a level just over the clip.
Two things give them away. Where another plane is blown, this one stays on one plateau. And the wells'
spread is not the noise's, so the number of escapes does not fit their depth.
"""

import numpy as np
from numpy.typing import NDArray

from clipdenoise.frame import Image, Layout, colour_of
from clipdenoise.highlights.censoring import BOUND
from clipdenoise.noise.model import normal_tail
from clipdenoise.noise.special import normal_cdf
from clipdenoise.runtime.compiled import kernel

Planes = NDArray[np.int64]
#: The least side of a cell, and the fewest cells on the plateau that count as evidence.
SIDE, ENOUGH = 8, 12
#: A range of fewer deviations than this holds too few electrons to fill a well.
FEWEST_SIGMAS = 40
#: In deviations: a cell with a sample this far under the clip level is not on the plateau.
DEEP = 8.0
#: The escapes that the noise would give, over those that are found, lie between these for a true level.
FITTING = 0.6, 1.3


def bound_full_wells(clean: Image, noisy: Image, layout: Layout, clips: Image, scales: Image) -> None:
    """Raise the estimates of full wells to a bound, in place. The tables are as in settling."""
    assert layout.pattern is not None
    if np.all(np.abs(clips * scales) < FEWEST_SIGMAS):
        return
    side = -(-SIDE // layout.period) * layout.period
    planes = np.array([[layout.names.index(name) for name in row] for row in layout.pattern])
    planes, clips, scales = (
        np.tile(table[: layout.period, : layout.period], (side // layout.period,) * 2)
        for table in (planes, clips, scales)
    )
    past = np.linspace(4, -DEEP, 481)
    sums = np.zeros((5, len(layout.names)))
    _sum_shortfalls(noisy, planes, clips, scales, normal_tail(past)[0], normal_cdf(-past), sums)
    plateau, blown, unclipped, expected, depth = sums
    fit = expected / np.maximum(unclipped, 1)
    is_full = (plateau >= np.maximum(ENOUGH, 4 * blown)) & ((fit < FITTING[0]) | (fit > FITTING[1]))
    if is_full.any():
        depths = np.where(is_full, depth / np.maximum(unclipped, 1), 0)
        # The filter mixes the two greens, so one's wells spoil the other's estimate.
        colours = np.array([colour_of(name) for name in layout.names])
        _bound(
            clean, noisy, planes, clips, scales, np.array([depths[colours == each].max() for each in colours])
        )


@kernel
def _sum_shortfalls(
    noisy: Image,
    planes: Planes,
    clips: Image,
    scales: Image,
    shortfalls: Image,
    chances: Image,
    sums: NDArray[np.float64],
) -> None:
    """By plane, over the cells where some plane is blown: the cells on a plateau and those blown, and the
    plateau's escapes, the number that their mean headroom would give, and their summed depth."""
    side, count = len(planes), sums.shape[1]
    cell = np.empty((4, count))
    halves = np.empty(count, np.int64)
    for top in range(0, noisy.shape[0] - side + 1, side):
        for left in range(0, noisy.shape[1] - side + 1, side):
            any_clipped = False
            for y in range(2):
                for x in range(side):
                    any_clipped |= noisy[top + y, left + x] >= clips[y, x]
            if not any_clipped:
                continue
            cell[:], halves[:] = 0, 0
            for y in range(side):
                for x in range(side):
                    shortfall, plane = (clips[y, x] - noisy[top + y, left + x]) * scales[y, x], planes[y, x]
                    cell[0, plane] += scales[y, x] != 0
                    cell[1, plane] = max(cell[1, plane], shortfall)
                    cell[2, plane] += shortfall > 0
                    cell[3, plane] += max(shortfall, 0)
                    # On a plateau, unlike a slope, each half of the cell holds escapes and clipped samples.
                    halves[plane] |= (1 << 2 * y // side | 4 << 2 * x // side) << 4 * (shortfall > 0)
            some_blown = False
            for plane in range(count):
                some_blown |= cell[0, plane] > 0 and cell[2, plane] == 0
            for plane in range(count if some_blown else 0):
                if cell[2, plane] == 0:
                    sums[1, plane] += 1
                elif cell[1, plane] < DEEP and halves[plane] == 255:
                    sums[0, plane] += 1
                    sums[2, plane] += cell[2, plane]
                    sums[4, plane] += cell[3, plane]
                    shortfall = cell[3, plane] / cell[0, plane]
                    sums[3, plane] += cell[0, plane] * chances[np.searchsorted(shortfalls[:-1], shortfall)]


@kernel
def _bound(clean: Image, noisy: Image, planes: Planes, clips: Image, scales: Image, depths: Image) -> None:
    """`depths` are the mean depths of the escapes by plane, and 0 for a sound plane."""
    side, (height, width) = len(planes), noisy.shape
    for y in range(height):
        for dx in range(side):
            clip, scale, depth = clips[y % side, dx], scales[y % side, dx], depths[planes[y % side, dx]]
            for x in range(dx, width if depth else 0, side):
                if (clip - clean[y, x]) * scale > 2 * depth + 0.5:
                    continue
                for v in range(max(y - 1, 0), min(y + 2, height)):
                    for u in range(max(x - 1, 0), min(x + 2, width)):
                        if noisy[v, u] >= clips[v % side, u % side]:
                            clean[y, x] = max(clean[y, x], clip - BOUND / scale)
