"""How much of the noise is common to whole rows or whole columns.

Banding runs from one side of the frame to the other, in every part of it, and is as strong at fine
scales as at coarse ones. Horizons, shelves, borders and gradients each fail one of those three.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from clipdenoise.estimation.spectrum_floor import MEDIAN_SQUARE
from clipdenoise.estimation.spectrum_patches import DCT, SIDE, Patches
from clipdenoise.frame import Image
from clipdenoise.noise.model import Levels

#: The lower DCT coefficients hold too much of the scene.
LOWEST = 4
#: The share of a row's weight in each of its two ends. The middle keeps them apart.
END = 0.4
#: In standard errors: how much more often than not the two ends of a row must agree in sign.
AGREEMENT, FORCED_AGREEMENT = 5.0, 3.0
#: The least that a part of the frame, or of the scales, must show of what the others do.
EVEN = 0.3


def measure_banding(patches: Patches, *, forced: bool) -> tuple[float, float]:
    """The variances of the rows' and of the columns' offsets, in the patches' units; 0 without evidence."""
    values, usable, distance = patches.coefficients, patches.usable, patches.distance
    across = values[..., :3, :].transpose(0, 2, 1, 4, 3), usable.transpose(0, 2, 1), distance[0]
    return _along_rows(values[..., :3], usable, distance[:, 0], forced), _along_rows(*across, forced)


def _along_rows(values: Image, usable: NDArray[np.bool_], distance: Levels, forced: bool) -> float:
    (orders,) = np.nonzero((np.arange(SIDE) >= LOWEST) & (distance > 1.4))
    if len(orders) < 4:
        return 0.0
    # A row's offset shows in the first column of coefficients alone, a scene in the next two as well.
    weight = usable / (np.mean(values[..., orders, :] ** 2, (-2, -1)) + 1e-12)
    before, total = np.cumsum(weight, -1) - weight / 2, weight.sum(-1, keepdims=True)
    ends = np.array([weight * (before < END * total), weight * (before > (1 - END) * total)])
    spanned = ((ends > 0).sum(-1) >= 2).all(0)
    # Channels can show the same scene, so they do not count as further evidence.
    samples = spanned.any(0).sum() * len(orders)
    if not samples:
        return 0.0
    # Lattice rows come first, so that thirds of the list are thirds of the frame.
    ends, values = ends.transpose(0, 2, 1, 3)[:, spanned.T], values.transpose(1, 0, 2, 3, 4)[spanned.T]
    profiles = np.einsum("erx,rxk->erk", ends / ends.sum(-1, keepdims=True), values[..., 0])
    left, right = profiles[..., orders]

    signs = np.sign(left * right)
    variance = _covariance(left, right) / SIDE
    if variance <= 0 or signs.mean() * samples**0.5 < (FORCED_AGREEMENT if forced else AGREEMENT):
        return 0.0
    # A gradient fills only the odd coefficients, and an edge the coarse ones more than the fine.
    fine = orders > np.median(orders)
    kinds = [kind for odd in (0, 1) for half in (fine, ~fine) if (kind := half & (orders % 2 == odd)).any()]
    variances = sorted(_covariance(left[:, kind], right[:, kind]) for kind in kinds)
    everywhere = min(part.mean() for part in np.array_split(signs.ravel(), 3)) > EVEN * signs.mean()
    at_all_scales = variances[0] > EVEN * variances[-2]
    # Bars and blinds step in a few rows, and banding in all of them.
    steps = np.diff(profiles @ DCT)
    in_all_rows = _covariance(*steps, _median_variance) > 0.5 * (2 * SIDE * variance)
    return variance if forced or (everywhere and at_all_scales and in_all_rows) else 0.0


def _median_variance(values: Levels) -> float:
    return float(np.median(values**2)) / MEDIAN_SQUARE


def _trimmed_variance(values: Levels) -> float:
    """Of what lies within three deviations, which holds 97.3% of a normal variance."""
    squares = values**2
    return float(squares[squares <= 9 * _median_variance(values)].mean()) / 0.973


def _covariance(
    first: Levels, second: Levels, variance: Callable[[Levels], float] = _trimmed_variance
) -> float:
    """As robust as `variance` is."""
    return (variance(first + second) - variance(first - second)) / 4
