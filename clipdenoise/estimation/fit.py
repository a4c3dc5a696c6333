"""The robust likelihood fit of the clipped curve (after Foi et al. 2008), for every way of measuring.

A point's log variance follows a Student distribution about the curve. The upper side is wider and has the
longer tail, because texture, hot pixels and motion only ever add variance. Points at one level cannot
separate a from b.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from clipdenoise.estimation.points import Points, clipped_curve
from clipdenoise.noise.model import Levels, NoiseModel
from clipdenoise.noise.special import ramp

#: Its degrees of freedom above the curve and below it.
TAIL_ABOVE, TAIL_BELOW = 2.0, 4.0
#: The fall in misfit that tells one model from another.
SIGNIFICANT_MISFIT = 12.0
#: The falls between which a negative b comes to count, which texture mimics: where black is known, and where
#: there may be a pedestal.
KNOWN_BLACK_MISFITS, PEDESTAL_MISFITS = np.array([(30.0, 50.0), (4.0, 20.0)])

_A, _B, _QUADRATIC = range(3)


@dataclass(frozen=True, eq=False)
class Fit:
    """The variance quadratic * y^2 + a * y + b."""

    a: float
    b: float
    quadratic: float = 0.0
    #: Of the three, in that order. None where the points cannot tell a from b.
    covariance: Levels | None = None
    #: How many times further the points scatter than their errors say.
    scatter: float = 1.0

    @property
    def errors(self) -> list[float | None]:
        return [None] * 3 if self.covariance is None else np.sqrt(np.diag(self.covariance)).tolist()

    def expected(self, points: Points, level: Levels | None = None) -> Levels:
        """The clipped curve at `level`, by default the points' own."""
        level = points.level if level is None else level
        variance = clipped_curve(NoiseModel(self.a, self.b, points.clip_low, points.clip_high), level)
        return np.maximum(variance + self.quadratic * level**2, 1e-6 * points.variance.min())

    def error_at(self, level: Levels) -> Levels:
        """The standard error of the unclipped variance."""
        if self.covariance is None:
            return np.full_like(level, math.inf)
        terms = _terms(level)
        return np.sqrt(np.maximum(((terms @ self.covariance) * terms).sum(axis=1), 0))

    def misfit(self, planes: Sequence[Points], scatter: float) -> float:
        """About twice the points' negative log-likelihood, with their errors widened by `scatter`."""
        _, variance, error, texture_error = _joined(planes)
        excess = np.log(variance / np.concatenate([self.expected(points) for points in planes]))
        return float(_loss(excess / scatter, error, texture_error).sum())


def fit_curve(planes: Sequence[Points], *, quadratic: bool = False, known_black: bool = False) -> Fit:
    """The most likely curve with a >= 0.

    Points at one level fit any line through them. They get no covariance, and a constant variance:
    or one in proportion to the level if they count photons or lie far over a `known_black`.
    """
    level, variance, error, _ = _joined(planes)
    free = [_A, _B, _QUADRATIC] if quadratic else [_A, _B]
    if np.ptp(level) > 0:
        fit = _best_line(planes, free, known_black)
        # Shot noise shows even where all levels lie within one photon.
        is_sparse = _counts_photons(planes, fit) and np.ptp(level) > level.min()
        if is_sparse or _has_slope(fit, level, variance, error):
            return fit
    fit = _descend(planes, [_B], pedestal=False)
    if level.min() > 0 and (known_black or planes[0].clip_low == 0):
        photons = _descend(planes, [_A], pedestal=False)
        if _counts_photons(planes, photons) or (known_black and level.min() > 10 * math.sqrt(fit.b)):
            fit = photons
    return replace(fit, covariance=None)


def _best_line(planes: Sequence[Points], free: list[int], known_black: bool) -> Fit:
    fit = _descend(planes, free, pedestal=True)
    plain = [fit if fit.b >= 0 else _descend(planes, free, pedestal=False)]
    # Over a clip at zero, a few photons and clipped read noise give much the same curve: several optima.
    level, variance, _, _ = _joined(planes)
    is_clipped_at_zero = level.min() > 0 and all(points.clip_low == 0 for points in planes)
    if is_clipped_at_zero and np.mean(level**2 < 4 * variance) > 0.25:
        photons = _descend(planes, [_A], pedestal=False)
        if _counts_photons(planes, photons):
            counted = _descend(planes, free, pedestal=False, start=photons)
            if counted.misfit(planes, fit.scatter) < fit.misfit(planes, fit.scatter) + SIGNIFICANT_MISFIT:
                return counted
        starts = Fit(photons.a, (0.15 * photons.a) ** 2), Fit(photons.a / 3, float(np.median(variance)))
        plain += [_descend(planes, free, pedestal=False, start=start) for start in starts]
    if len(plain) == 1 and fit.b >= 0:
        return fit
    scatter = min(other.scatter for other in (fit, *plain))
    misfits = {other: other.misfit(planes, scatter) for other in (fit, *plain)}
    least = min(misfits[other] for other in plain)
    # The values are not whole photons, so read noise is the likelier of two curves that fit alike.
    alike = [other for other in plain if misfits[other] < least + SIGNIFICANT_MISFIT / 3]
    best = max(alike, key=lambda other: other.b)
    # Samples that reach down to their noise leave no room for a pedestal.
    room = 0 if known_black else ramp(level.min() / math.sqrt(variance[level.argmin()]), 3, 10)
    limits = room * PEDESTAL_MISFITS + (1 - room) * KNOWN_BLACK_MISFITS
    share = float(ramp(least - misfits[fit], *limits))
    a, b = (own + share * (other - own) for own, other in ((best.a, fit.a), (best.b, fit.b)))
    return replace(fit if share > 0.5 else best, a=a, b=b)


def _counts_photons(planes: Sequence[Points], photons: Fit) -> bool:
    """Whether the samples are whole photons from zero up, with no read noise between them."""
    are_whole = (p.clip_low == 0 and abs(p.first_step - photons.a) < 0.08 * photons.a for p in planes)
    return all(are_whole) and photons.scatter < 3


def _has_slope(fit: Fit, level: Levels, variance: Levels, error: Levels) -> bool:
    """Whether the levels lie far enough apart that the slope between them means something."""
    run, top = float(np.ptp(level)), fit.a * level.max() + fit.b
    rise, rise_error = fit.a * run, (fit.errors[_A] or 0) * run
    # Noise alone spreads the means of a flat's blocks by an eighth of a sigma.
    sigma = math.sqrt(np.median(variance))
    spread = math.sqrt(np.cov(level, aweights=error**-2, ddof=0))
    is_spread = spread > 0.3 * sigma or run > 4 * sigma
    is_wide = run > 0.4 * np.abs(level).max() or rise > 0.3 * top + 3 * rise_error
    return bool(is_spread and is_wide and (rise_error < top or len(level) > 8))


def _descend(planes: Sequence[Points], free: list[int], *, pedestal: bool, start: Fit | None = None) -> Fit:
    """Reweighted Gauss-Newton steps. Only with `pedestal` may b be negative."""
    _, variance, error, texture_error = _joined(planes)
    now = np.array([start.a, start.b, 0]) if start else _start(planes, free, pedestal)
    expected = _expected(planes, now)
    for _ in range(30):
        excess = np.log(variance / expected)
        spread = np.hypot(error, texture_error * (excess > 0))
        scatter = max(1.0, 1.48 * float(np.median(np.abs(excess) / spread)))
        weight = 1 / np.sqrt(spread**2 + (excess / scatter) ** 2 / _tail(excess))
        design = _slopes(planes, now, expected) * (weight / expected)[:, None]
        step = _solve(design, design @ now + weight * excess, free, pedestal) - now
        before = _loss(excess / scatter, error, texture_error).sum()
        for share in 1, 0.3, 0.1, 0.02:
            tried = _expected(planes, now + share * step)
            if (gained := before - _loss(np.log(variance / tried) / scatter, error, texture_error).sum()) > 0:
                now, expected = now + share * step, tried
                break
        if gained < 0.01:
            break

    # What texture leaves in the points does not average out, so it moves the curve as one.
    inverse = _pseudo_inverse(design, free)
    shift = inverse @ (weight * texture_error / 2)
    covariance = scatter**2 * inverse @ inverse.T + np.outer(shift, shift)
    return Fit(float(now[_A]), float(now[_B]), float(now[_QUADRATIC]), covariance, scatter)


def _start(planes: Sequence[Points], free: list[int], pedestal: bool) -> Levels:
    """The best of the lines through one point or two, with clipping ignored."""
    level, variance, error, texture_error = _joined(planes)
    anchors = np.argsort(level)[np.unique(np.linspace(0, len(level) - 1, 32).astype(int))]
    first, second = (anchors[index] for index in np.triu_indices(len(anchors)))
    run = level[second] - level[first]
    a = np.maximum(variance[second] - variance[first], 0) / np.where(run > 0, run, np.inf) * (_A in free)
    b = variance[first] - a * level[first]
    through_zero = (((b < 0) & (not pedestal)) | (_B not in free)) & (level[first] > 0)
    a[through_zero], b[through_zero] = variance[first][through_zero] / level[first][through_zero], 0
    lines = np.maximum(a[:, None] * level + b[:, None], 1e-6 * variance)
    best = np.argmin(_loss(np.log(variance / lines), np.hypot(error, 0.03), texture_error).sum(axis=1))
    lift = max(0.1 * variance.min() - a[best] * level.min() - b[best], 0) * (_B in free)
    return np.array([a[best], b[best] + lift, 0])


def _expected(planes: Sequence[Points], terms: Levels) -> Levels:
    return np.concatenate([Fit(*terms).expected(points) for points in planes])


def _slopes(planes: Sequence[Points], terms: Levels, expected: Levels) -> Levels:
    """How each point's expected variance follows the three terms."""
    level = np.concatenate([points.level for points in planes])
    slopes = _terms(level)
    clipped = np.abs(slopes @ terms - expected) > 1e-4 * expected
    clipped &= slopes @ terms > 0
    if clipped.any():
        for term, unit in (_A, np.abs(level).max()), (_B, 1):
            nudge = 0.02 * expected[clipped].mean() / unit
            nudged = _expected(planes, terms + nudge * np.eye(3)[term])
            slopes[clipped, term] = (nudged - expected)[clipped] / nudge
    return slopes


def _solve(design: Levels, target: Levels, free: list[int], pedestal: bool) -> Levels:
    """Least squares over the free terms, of which those that would turn negative are held at zero."""
    solution = _pseudo_inverse(design, free) @ target
    if len(free) == 1:
        return np.maximum(solution, 0)
    for term in reversed(free):
        if solution[term] < 0 and not (term == _B and pedestal):
            return _solve(design, target, [other for other in free if other != term], pedestal)
    return solution


def _pseudo_inverse(design: Levels, free: list[int]) -> Levels:
    """With rows of zeros for the terms that are not free. Scaled, so that the data's units do not matter."""
    norms = np.linalg.norm(design[:, free], axis=0)
    norms[norms == 0] = 1
    inverse = np.zeros(design.T.shape)
    inverse[free] = np.linalg.pinv(design[:, free] / norms) / norms[:, None]
    return inverse


def _terms(level: Levels) -> Levels:
    return np.array([level, np.ones_like(level), level**2]).T


def _tail(excess: Levels) -> Levels:
    return np.where(excess > 0, TAIL_ABOVE, TAIL_BELOW)


def _loss(excess: Levels, error: Levels, texture_error: Levels) -> Levels:
    return _tail(excess) * np.log1p(excess**2 / (error**2 + texture_error**2 * (excess > 0)) / _tail(excess))


def _joined(planes: Sequence[Points]) -> Levels:
    return np.hstack([points.table for points in planes])
