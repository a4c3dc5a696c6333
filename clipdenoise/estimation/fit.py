"""The robust likelihood fit of the clipped curve, shared by every way of measuring.

A point's log variance follows a Student law about the curve. The upper side is wider and has the
longer tail, because texture, hot pixels and motion only ever add variance.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from clipdenoise.estimation.curve import Points, clipped_curve
from clipdenoise.noise.model import Levels, NoiseModel

#: The Student law's degrees of freedom above the curve and below it.
TAIL_ABOVE, TAIL_BELOW = 2.0, 4.0
#: The gain in misfit that a negative b must bring. Texture in the highlights mimics a pedestal.
PEDESTAL_EVIDENCE = 40.0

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
        return self.unclip(points, points.level if level is None else level)[0]

    def unclip(self, points: Points, level: Levels) -> tuple[Levels, Levels]:
        variance, signal = clipped_curve(NoiseModel(self.a, self.b, points.clip_low, points.clip_high), level)
        return np.maximum(variance + self.quadratic * level**2, 1e-6 * points.variance.min()), signal

    def error_at(self, level: Levels) -> Levels:
        """The standard error of the unclipped variance."""
        if self.covariance is None:
            return np.full_like(level, math.inf)
        terms = _terms(level)
        return np.sqrt(np.maximum(((terms @ self.covariance) * terms).sum(axis=1), 0))

    def misfit(self, planes: Sequence[Points], scatter: float) -> float:
        """About twice the points' negative log-likelihood, with their errors widened by `scatter`."""
        _, variance, error, doubt = _joined(planes)
        excess = np.log(variance / np.concatenate([self.expected(points) for points in planes]))
        return float(_loss(excess / scatter, error, doubt).sum())


def fit_curve(planes: Sequence[Points], *, quadratic: bool = False, proportional: bool = False) -> Fit:
    """The most likely curve with a >= 0.

    Points at one level fit any line through them. They get a constant variance, or one that is
    `proportional` to the level if they lie well above black, and no covariance.
    """
    level, variance, error, _ = _joined(planes)
    if np.ptp(level) > 0:
        free = [_A, _B, _QUADRATIC] if quadratic else [_A, _B]
        fit = _descend(planes, free, pedestal=True)
        if fit.b < 0:
            plain = _descend(planes, free, pedestal=False)
            if plain.misfit(planes, fit.scatter) - fit.misfit(planes, fit.scatter) < PEDESTAL_EVIDENCE:
                fit = plain
        if _has_slope(fit, level, variance, error):
            return fit
    free = [_A] if proportional and level.min() > 10 * math.sqrt(np.median(variance)) else [_B]
    return replace(_descend(planes, free, pedestal=False), covariance=None)


def _has_slope(fit: Fit, level: Levels, variance: Levels, error: Levels) -> bool:
    """Whether the levels lie far enough apart that the slope between them means something."""
    run, top = float(np.ptp(level)), fit.a * level.max() + fit.b
    rise, rise_error = fit.a * run, (fit.errors[_A] or 0) * run
    if rise > 0.7 * top + 3 * rise_error and abs(fit.b) < 0.3 * top:
        return True  # Shot noise shows even where all levels lie within one photon.
    # Noise alone spreads the means of a flat's blocks by an eighth of a deviation.
    sigma = math.sqrt(np.median(variance))
    spread = math.sqrt(np.cov(level, aweights=error**-2, ddof=0))
    is_spread = spread > 0.3 * sigma or run > 4 * sigma
    is_wide = run > 0.4 * np.abs(level).max() or rise > 0.3 * top + 3 * rise_error
    return bool(is_spread and is_wide and (rise_error < top or len(level) > 8))


def _descend(planes: Sequence[Points], free: list[int], *, pedestal: bool) -> Fit:
    """Reweighted Gauss-Newton steps. Only with `pedestal` may b be negative."""
    level, variance, error, doubt = _joined(planes)
    now = _start(level, variance, error, doubt, free, pedestal)
    for _ in range(30):
        expected, signal, gain = _linearise(planes, Fit(*now))
        excess = np.log(variance / expected)
        spread = np.hypot(error, doubt * (excess > 0))
        scatter = max(1.0, 1.48 * float(np.median(np.abs(excess) / spread)))
        trust = 1 / (1 + (excess / (spread * scatter)) ** 2 / _tail(excess))
        weight = np.sqrt(trust) / spread
        design = _terms(signal) * (weight * gain / expected)[:, None]
        step = _solve(design, design @ now + weight * excess, free, pedestal) - now
        # A step is cut short before it halves the variance anywhere.
        change = _terms(level) @ step / np.maximum(_terms(level) @ now, expected)
        now = now + step * 0.5 / max(-change.min(), 0.5)
        if np.abs(change).max() < 1e-3:
            break

    # What texture leaves in the points does not average out, so it moves the curve as one.
    inverse = _pseudo_inverse(design, free)
    shift = inverse @ (weight * doubt / 2)
    covariance = scatter**2 * inverse @ inverse.T + np.outer(shift, shift)
    return Fit(float(now[_A]), float(now[_B]), float(now[_QUADRATIC]), covariance, scatter)


def _start(
    level: Levels, variance: Levels, error: Levels, doubt: Levels, free: list[int], pedestal: bool
) -> Levels:
    """The best of the lines through one point or two, with clipping ignored."""
    anchors = np.argsort(level)[np.unique(np.linspace(0, len(level) - 1, 32).astype(int))]
    first, second = (anchors[index] for index in np.triu_indices(len(anchors)))
    run = level[second] - level[first]
    a = np.maximum(variance[second] - variance[first], 0) / np.where(run > 0, run, np.inf) * (_A in free)
    b = variance[first] - a * level[first]
    through_zero = ((b < 0) & (not pedestal)) | (_B not in free)
    a[through_zero], b[through_zero] = variance[first][through_zero] / level[first][through_zero], 0
    lines = np.maximum(a[:, None] * level + b[:, None], 1e-6 * variance)
    best = np.argmin(_loss(np.log(variance / lines), np.hypot(error, 0.03), doubt).sum(axis=1))
    lift = max(0.1 * variance.min() - a[best] * level.min() - b[best], 0) * (_B in free)
    return np.array([a[best], b[best] + lift, 0])


def _linearise(planes: Sequence[Points], fit: Fit) -> Levels:
    """Each point's expected variance, its true level, and how the former follows the unclipped variance."""
    parts = []
    for points in planes:
        expected, signal = fit.unclip(points, points.level)
        gain = np.ones_like(expected)
        if (signal != points.level).any():
            more = Fit(1.02 * fit.a, 1.02 * fit.b, 1.02 * fit.quadratic).expected(points)
            gain = (more - expected) / (0.02 * np.maximum(fit.a * signal + fit.b, expected))
        parts.append((expected, signal, np.clip(gain, 0.02, 1.0)))
    return np.hstack(parts)


def _solve(design: Levels, target: Levels, free: list[int], pedestal: bool) -> Levels:
    """Least squares over the free terms, of which those that would turn negative are held at zero."""
    solution = _pseudo_inverse(design, free) @ target
    for term in reversed(free):
        if solution[term] < 0 and len(free) > 1 and not (term == _B and pedestal):
            return _solve(design, target, [other for other in free if other != term], pedestal)
    return solution


def _pseudo_inverse(design: Levels, free: list[int]) -> Levels:
    """With rows of zeros for the terms that are not free. Scaled, so that the data's units do not matter."""
    norms = np.linalg.norm(design[:, free], axis=0)
    inverse = np.zeros(design.T.shape)
    inverse[free] = np.linalg.pinv(design[:, free] / norms) / norms[:, None]
    return inverse


def _terms(level: Levels) -> Levels:
    return np.c_[level, np.ones_like(level), level**2]


def _tail(excess: Levels) -> Levels:
    return np.where(excess > 0, TAIL_ABOVE, TAIL_BELOW)


def _loss(excess: Levels, error: Levels, doubt: Levels) -> Levels:
    return _tail(excess) * np.log1p(excess**2 / (error**2 + doubt**2 * (excess > 0)) / _tail(excess))


def _joined(planes: Sequence[Points]) -> Levels:
    return np.hstack([np.broadcast_arrays(p.level, p.variance, p.error, p.doubt) for p in planes])
