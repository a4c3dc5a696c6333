"""The long tails of the read noise, from one frame.

Each pixel's read sigma is taken to be log-normal, and its spread is fitted to how often a sample lies far
from a flat ring of neighbours. Stars, hot pixels and photons only throw samples up, so of the two sides the
shorter counts. The method is our own. It needs flat areas in which read noise matters, and finds the
tails too short where black is clipped.
"""

from dataclasses import replace

import numpy as np

from clipdenoise.estimation.estimate import Estimate, refit
from clipdenoise.frame import Frame, Image
from clipdenoise.frame.blur import blur
from clipdenoise.frame.patches import PatchGrid
from clipdenoise.noise.model import Levels, NoiseModel
from clipdenoise.noise.special import normal_cdf, ramp
from clipdenoise.noise.tails import Tails

#: The squares that are measured.
SIDE, BUDGET = 14, 1200
#: In sigmas, the bins of a sample's distance from its ring. One further still is a dead or hot pixel.
EDGES = np.array([0, 1.5, 2.5, 3.5, 4.5, 6, 9, 15])
#: The sigmas of the read sigma's logarithm that are tried, and the noise's variances over the typical one.
SPREADS, SCALES = np.linspace(0, 0.7, 15), np.geomspace(0.3, 2.5, 70)
#: The least share of read noise in the variance, at which its tails show.
LEAST_READ_SHARE = 0.25
#: A square is flat while the rings' means vary at most so many times as much as noise makes them.
FLAT = 1.5
#: And a ring while its variance is at most so many times the square's.
FLAT_RING = 2.0
#: Between these, an excess kurtosis comes to count. Gaussian noise measures under the first.
NOTABLE = 0.6, 1.2
#: The log-likelihood by which long tails have to fit better, to count for nothing and in full.
EVIDENCE = 5, 20
#: For each unit of kurtosis, the share of b that a robust estimate can miss. More than that is uneven noise.
MOST_LACKING = 0.06


def with_tails(frame: Frame, estimate: Estimate) -> Estimate:
    """With the read noise's kurtosis, and with the variance that a robust estimate leaves out of b."""
    profile = estimate.profile
    darkest = min(each.level.min(initial=np.inf) for each in estimate.points.values())
    floor = 0 if frame.is_raw or not profile.a else (profile.a * darkest + profile.b) / profile.a**2
    tails = Tails(0, float(f"{max(floor, 0):.3g}"))
    found = [(np.empty(0),) * 3]
    for name, index in frame.layout.sites():
        grid, plane = frame.data[index], profile.planes[name]
        if min(grid.shape) >= SIDE:
            squares = PatchGrid.over(grid.shape, 1, SIDE, BUDGET * grid.size // frame.data.size + 1).of(grid)
            found.append(_flat_squares(squares, plane, tails.read_variance(plane), frame.is_raw))
    distances, read_shares, scales = map(np.concatenate, zip(*found, strict=True))
    if not len(scales):
        return estimate
    above, below = (np.histogram(side * distances, EDGES)[0] for side in (1, -1))
    counts = np.r_[above[0] + below[0], 2 * np.minimum(above, below)[1:]]
    share = float(read_shares.mean())
    fits = _log_chances(share) @ counts
    spread, scale = np.unravel_index(np.argmax(fits), fits.shape)
    kurtosis = 3 * np.expm1(4 * SPREADS[spread] ** 2)
    if not (weight := ramp(kurtosis, *NOTABLE) * ramp(fits.max() - fits[0].max(), *EVIDENCE)):
        return estimate
    lacking = weight * np.clip((SCALES[scale] * np.median(scales) - 1) / share**2, 0, MOST_LACKING * kurtosis)
    points = {}
    for name, own in estimate.points.items():
        read = tails.read_variance(profile.planes[name])
        # Under shot noise the tails no longer stand out, and the estimate has them already.
        shares = np.minimum(read / own.variance, 1)
        points[name] = replace(own, variance=own.variance * (1 + lacking * shares**2))
    profile = replace(profile, tails=replace(tails, kurtosis=round(float(weight * kurtosis), 2)))
    return refit(frame, replace(estimate, profile=profile, points=points))


def _flat_squares(
    squares: Image, plane: NoiseModel, read: float, is_raw: bool
) -> tuple[Levels, Levels, Levels]:
    """Each sample's distance from its ring, in its square's typical sigma. By square: the share of read noise
    in the model's variance, and the typical variance over the model's.
    """
    level = squares.mean((1, 2), np.float64)
    variance = np.maximum(plane.sigma(level) ** 2, read)
    is_dark = read > LEAST_READ_SHARE * variance
    level, variance, centred = level[is_dark], variance[is_dark], (squares - level[:, None, None])[is_dark]
    rings, powers = (
        ((blur(each, np.ones(3)) - each) / 8)[:, 1:-1, 1:-1].reshape(-1, (SIDE - 2) ** 2)
        for each in (centred, centred**2)
    )
    distances = (centred[:, 1:-1, 1:-1].reshape(rings.shape) - rings) / (9 / 8) ** 0.5
    # Where the clip level hides the lower tail, the upper one stands for both, unless photons could make it.
    is_low, is_high = (
        room < 3 * np.sqrt(variance) for room in (level - plane.clip_low, plane.clip_high - level)
    )
    is_cut = is_low & (read > 2 * plane.a**2) & is_raw
    sides = np.where(is_cut[:, None], distances > 0, True)
    sizes = np.minimum(np.abs(distances), 4 * np.sqrt(variance)[:, None])
    typical = np.pi / 2 * (np.sum(sizes * sides, 1) / np.maximum(sides.sum(1), 1)) ** 2 + 1e-300
    flat = (8 * rings.var(1) < FLAT * distances.var(1)) & (typical > 0.1 * variance)
    flat &= (is_cut | ~is_low) & ~is_high
    distances /= np.sqrt(typical)[:, None]
    used = flat[:, None] & (powers - rings**2 < FLAT_RING * typical[:, None])
    upper = distances[used & is_cut[:, None] & (distances > 0)]
    both_sides = np.r_[distances[used & ~is_cut[:, None]], upper, -upper]
    return both_sides, read / variance[flat], (typical / variance)[flat]


def _log_chances(read_share: float) -> Levels:
    """[spread, scale, bin]. The ring's own noise counts as Gaussian."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    read = np.exp(2 * np.outer(SPREADS, nodes) - 2 * SPREADS[:, None] ** 2)
    sigmas = np.sqrt((1 + 8 / 9 * read_share * (read - 1))[:, None] * SCALES[:, None])
    chances = np.einsum("psnb,n->psb", -np.diff(normal_cdf(-EDGES / sigmas[..., None])), weights) + 1e-7
    return np.log(chances / chances.sum(2, keepdims=True))
