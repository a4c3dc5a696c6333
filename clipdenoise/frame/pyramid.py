"""Pyramids of planes, [plane, row, column]: a step down, a step up, and filling gaps with both."""

import numpy as np

from clipdenoise.frame import MONOCHROME, Image
from clipdenoise.frame.blur import blur
from clipdenoise.frame.cells import Cells

_HALVES = Cells.of(MONOCHROME, 2)


def halved(planes: Image) -> Image:
    """The means of 2 x 2 cells, as `Cells` takes them. All planes go at once, since many are small."""
    planes = np.asarray(planes, np.float32)
    for axis in 1, 2:
        lines = planes.swapaxes(0, axis)
        sums = lines[::2].copy("K")
        sums[: len(lines) // 2] += lines[1::2]
        sums[len(lines) // 2 :] += lines[max(len(lines) - 2, 0)]  # A cell that the border cuts moves inward.
        planes = sums.swapaxes(0, axis)
    return np.multiply(planes, np.float32(0.25), order="C")


def doubled(coarse: Image, shape: tuple[int, ...]) -> Image:
    """Interpolated back to the `shape` of the planes that were halved."""
    planes = np.zeros((len(coarse), *shape[-2:]), np.float32)
    for plane, own in zip(planes, coarse, strict=True):
        _HALVES.add(own[None], plane)
    return planes


def push_pull(sums: Image, prior_weight: float, kept: float = 1.0) -> Image:
    """From planes of weights and then of weighted sums, means from as far as it takes to find weight.

    Each scale keeps the share `kept` of the coarser one's means, which count as `prior_weight` at the finest.
    After Gortler et al., The Lumigraph (1996).
    """
    if max(sums.shape[1:]) == 1:
        return sums[1:] / (sums[0] + np.float32(1e-9))
    sums = blur(sums)
    even = np.pad(sums, [(0, 0), *((0, side % 2) for side in sums.shape[1:])])
    coarser = doubled(push_pull(4 * halved(even), 2 * prior_weight, kept), sums.shape)
    return (sums[1:] + prior_weight * kept * coarser) / (sums[0] + prior_weight)
