"""How much of the noise is common to whole rows or whole columns.

Banding runs from one side of the frame to the other, in every part of it and at every level, and is as strong
at fine scales as at coarse ones. Horizons, shelves, ripples, borders and gradients each fail one of those.
The tests are our own. They miss faint banding in a small or busy frame, and can take faint ripples under a
black sky for an error of gain. Banding stronger than the noise clips whole rows, and b then comes out low.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from clipdenoise.estimation.spectrum.floor import MEDIAN_SQUARE
from clipdenoise.estimation.spectrum.patches import DCT, PATCH, Patches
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
#: A place is a third of the frame's width, over some rows of patches. By their number: the share of the
#: banding that it should show, under which chance does not take it.
ABSENT = {1: 0.03, 2: 0.1, 3: 0.17, 6: 0.25}
#: The correlation between the two ends that the better rows of patches reach, once noise is allowed for.
END_CORRELATION = 0.94


def measure_banding(patches: Patches, noise: Levels, *, forced: bool) -> tuple[float, float]:
    """The variances of the rows' and of the columns' offsets, in the patches' units; 0 without evidence.

    `noise` is each coefficient's variance from the rest of the noise, up to a factor.
    """
    return _row_banding(patches, noise, forced), _row_banding(patches.transposed(), noise.T, forced)


def _row_banding(patches: Patches, noise: Levels, forced: bool) -> float:
    (orders,) = np.nonzero((np.arange(PATCH) >= LOWEST) & (patches.distance[:, 0] > 1.4))
    # A row's offset shows in the first column of coefficients alone, a scene in the next two as well.
    values = np.ascontiguousarray(patches.coefficients[..., :3])
    fine = values[..., LOWEST:, :]
    flatness = patches.usable / (np.einsum("...kl,...kl->...", fine, fine) + 1e-12)
    ends = _row_ends(values, flatness)
    variance = _variance(ends[..., 0], orders, len(values), noise[:, 1], forced)
    if forced or not variance:
        return variance
    is_scene = _fades_across(ends[:, :, orders]) or _is_absent_somewhere(patches, flatness, orders, variance)
    return 0.0 if is_scene else variance


def _row_ends(values: Image, flatness: Levels) -> Levels:
    """(end, lattice row, coefficient, column): the patches' means at the left and right, where it is calm."""
    values, weight = values.swapaxes(0, 1), flatness.swapaxes(0, 1)
    before, total = np.cumsum(weight, -1) - weight / 2, weight.sum(-1, keepdims=True)
    ends = np.array([weight * (before < END * total), weight * (before > (1 - END) * total)])
    spanned = ((ends > 0).sum(-1) >= 2).all(0)
    ends = ends[:, spanned]
    return np.einsum("erx,rxkl->erkl", ends / ends.sum(-1, keepdims=True), values[spanned])


def _fades_across(ends: Levels) -> bool:
    """Ripples and strata are long, but unlike banding they change on their way across the frame."""
    shared = np.mean(ends[0, ..., 0] * ends[1, ..., 0], -1)
    # The rest of the noise is taken out twice, so that faint banding is not rejected by chance.
    own = np.mean(ends[..., 0] ** 2, -1) - 2 * np.mean(ends[..., 1:] ** 2, (-1, -2))
    return bool(np.quantile(shared / np.sqrt(np.maximum(own, 1e-12).prod(0)), 0.75) < END_CORRELATION)


def _is_absent_somewhere(
    patches: Patches, flatness: Levels, orders: NDArray[np.intp], variance: float
) -> bool:
    """Whether some place plainly lacks the banding, as the sky does over a rippled sea."""
    level, sigma = patches.by_channel()
    sigma = np.where(patches.usable, sigma, 1.0).astype(np.float64)
    # In sigmas, read-out banding fades in the highlights. An error of gain fades in the shadows, with
    # the level or, where black is not zero, with the variance. A place owes only the least of these.
    scalings = 1 / sigma, np.maximum(level, 0) / sigma, sigma
    strength = np.min([each / np.sqrt(np.average(each**2, weights=flatness) + 1e-30) for each in scalings], 0)

    values = patches.coefficients[..., orders, :3]
    for third in np.array_split(np.arange(flatness.shape[2]), 3):
        weight = flatness[..., third] / (flatness[..., third].sum(-1, keepdims=True) + 1e-20)
        power = np.mean(np.einsum("crx,crxkl->crkl", weight, values[:, :, third]) ** 2, 2)
        due = PATCH * variance * np.sum(weight * strength[..., third], -1) ** 2
        by_row = np.array([power[..., 0], power[..., 1:].mean(-1), due])
        for rows in (rows for rows in ABSENT if rows <= flatness.shape[1]):
            found, rest, due = sliding_window_view(by_row, rows, -1).mean(-1)
            at_most = np.maximum(found - rest, 0) + 3 * np.sqrt(2 / (rows * len(orders))) * rest
            if (at_most < ABSENT[rows] * due).any():
                return True
    return False


def _variance(ends: Levels, orders: NDArray[np.intp], channels: int, noise: Levels, forced: bool) -> float:
    left, right = ends[..., orders]
    signs = np.sign(left * right)
    # Channels can show the same scene, so they do not count as further evidence.
    needed = (FORCED_AGREEMENT if forced else AGREEMENT) * np.sqrt(signs.size * channels)
    if len(orders) < 4 or signs.sum() <= needed:
        return 0.0
    # Demosaicing and resampling weaken the banding's fine scales as they do the rest of the noise's.
    fine = orders > np.median(orders)
    coarse = _covariance(left[:, ~fine], right[:, ~fine])
    if coarse <= 0:
        return 0.0
    least = min(noise[orders[fine]].mean() / noise[orders[~fine]].mean(), 1)
    kept = float(np.clip(_covariance(left[:, fine], right[:, fine]) / coarse, least, 1))
    shape = np.where(fine, kept, 1)
    variance = _covariance(left / shape**0.5, right / shape**0.5)

    # A gradient fills only the odd coefficients, and an edge the coarse ones more than the fine.
    kinds = [kind for odd in (0, 1) for half in (fine, ~fine) if (kind := half & (orders % 2 == odd)).any()]
    parts = sorted(_covariance(left[:, kind], right[:, kind]) / shape[kind][0] for kind in kinds)
    at_all_scales = parts[0] > EVEN * parts[-2]
    everywhere = min(third.mean() for third in np.array_split(signs.ravel(), 3)) > EVEN * signs.mean()
    # Bars and blinds step in a few rows or at a regular pitch, and banding in all rows at random.
    step_variance = variance * (0.5 + 1.5 * kept) / PATCH
    steps = np.diff(ends @ DCT)
    in_all_rows = _covariance(steps[0], steps[1], _median_variance) > 0.5 * step_variance
    echo = max(_covariance(steps[0, :, lag:], steps[1, :, :-lag]) for lag in range(2, 12))
    at_random = echo < 0.6 * _covariance(steps[0], steps[1])
    is_clear = everywhere and at_all_scales and in_all_rows and at_random
    return max(variance, 0) / PATCH if forced or is_clear else 0.0


def _median_variance(values: Levels) -> float:
    return float(np.median(values**2)) / MEDIAN_SQUARE


def _trimmed_variance(values: Levels) -> float:
    """Of what lies within three sigmas, which holds 97.3% of a normal variance."""
    squares = values**2
    return float(squares[squares <= 9 * _median_variance(values)].mean()) / 0.973


def _covariance(
    first: Levels, second: Levels, variance: Callable[[Levels], float] = _trimmed_variance
) -> float:
    """As robust as `variance` is."""
    return (variance(first + second) - variance(first - second)) / 4
