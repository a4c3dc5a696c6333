"""The robust likelihood fit of the clipped variance curve, shared by every way of measuring."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln

from clipdenoise.noise.model import Levels, NoiseModel

#: Degrees of freedom of the Student law that the points' errors are taken to follow.
TAILS = 4.0
#: Photon counts up to this mean are summed exactly.
EXACT_PHOTONS = 4.0
_COUNTS = np.arange(18.0)


@dataclass(frozen=True)
class Points:
    """One plane's measured means and variances, of the samples as they were clipped."""

    level: Levels
    variance: Levels
    #: The relative standard error of each variance.
    error: Levels
    clip_low: float = -math.inf
    clip_high: float = math.inf

    def __len__(self) -> int:
        return len(self.level)

    def scaled(self, factor: float) -> "Points":
        return replace(self, variance=self.variance * factor)


@dataclass(frozen=True)
class Fit:
    a: float
    b: float
    #: None where the points cannot tell a from b.
    a_error: float | None = None
    b_error: float | None = None
    #: How many times further the points scatter than their errors say.
    scatter: float = 1.0


def fit_curve(planes: Sequence[Points]) -> Fit:
    """The a >= 0 and b under which the planes' points are most likely, allowing for outliers."""
    level, variance, error = _joined(planes)
    a, b = _start(level, variance, error)
    for _ in range(30):
        predicted, signal, gain = _linearise(planes, a, b)
        residual = np.log(variance / predicted) / error
        scatter = max(1.0, 1.48 * float(np.median(np.abs(residual))))
        weight = (TAILS + 1) / (TAILS + (residual / scatter) ** 2) * (gain / (predicted * error)) ** 2
        target = a * signal + b + (variance - predicted) / gain
        new_a, new_b, a_error, b_error = _line(signal, target, weight)
        before, after = a * signal + b, new_a * signal + new_b
        # Steps are cut short so that the variance stays positive at every point.
        change = float(np.max(np.abs(after - before) * gain / predicted))
        share = 0.5 / max(float(np.max(np.where(before > 0, 1 - after / np.abs(before + 1e-300), 0))), 0.5)
        a, b = a + share * (new_a - a), b + share * (new_b - b)
        if change < 5e-4:
            break
    widen = scatter * math.sqrt((TAILS + 3) / (TAILS + 1))
    return Fit(a, b, a_error * widen, b_error * widen, scatter)


def expected_variance(a: float, b: float, points: Points, level: Levels | None = None) -> Levels:
    """The clipped curve: the variance of samples whose mean is `level`, by default the points'."""
    return _unclip(a, b, points, points.level if level is None else level)[0]


def misfit(a: float, b: float, points: Points) -> float:
    """Twice the negative log-likelihood of the points, up to a constant."""
    residual = np.log(points.variance / expected_variance(a, b, points)) / points.error
    return float(_loss(residual).sum())


def _loss(residual: Levels) -> Levels:
    return (TAILS + 1) * np.log1p(residual**2 / TAILS)


def _joined(planes: Sequence[Points]) -> tuple[Levels, Levels, Levels]:
    level, variance, error = np.hstack([(p.level, p.variance, p.error) for p in planes])
    return level, variance, error


def _start(level: Levels, variance: Levels, error: Levels) -> tuple[float, float]:
    """The best of the lines through one point or two, with clipping ignored."""
    anchors = np.argsort(level)[np.unique(np.linspace(0, len(level) - 1, 32).astype(int))]
    first, second = (anchors[index] for index in np.triu_indices(len(anchors)))
    run = level[second] - level[first]
    a = np.maximum(variance[second] - variance[first], 0) / np.where(run > 0, run, np.inf)
    b = variance[first] - a * level[first]
    lines = np.maximum(a[:, None] * level + b[:, None], 1e-9 * variance)
    best = np.argmin(_loss(np.log(variance / lines) / np.hypot(error, 0.03)).sum(axis=1))
    darkest = np.argmin(level)
    return float(a[best]), float(max(b[best], 0.1 * variance[darkest] - a[best] * level[darkest]))


def _line(x: Levels, y: Levels, weight: Levels) -> tuple[float, float, float, float]:
    """Weighted least squares with a slope that is not negative: slope, intercept and their errors."""
    total = float(weight.sum())
    x_mean, y_mean = float(weight @ x) / total, float(weight @ y) / total
    spread = float(weight @ (x - x_mean) ** 2)
    if np.ptp(x) == 0:
        return 0.0, y_mean, math.inf, math.inf
    slope = max(float(weight @ ((x - x_mean) * (y - y_mean))) / spread, 0.0)
    return slope, y_mean - slope * x_mean, spread**-0.5, math.sqrt(1 / total + x_mean**2 / spread)


def _linearise(planes: Sequence[Points], a: float, b: float) -> tuple[Levels, Levels, Levels]:
    """Each point's clipped variance, its true level, and how the first follows the unclipped variance."""
    parts = []
    for points in planes:
        predicted, signal = _unclip(a, b, points, points.level)
        gain = np.ones_like(predicted)
        if (signal != points.level).any():
            unclipped = np.maximum(a * signal + b, predicted)
            gain = (expected_variance(1.02 * a, 1.02 * b, points) - predicted) / (0.02 * unclipped)
        parts.append((predicted, signal, np.clip(gain, 0.02, 1.5)))
    predicted, signal, gain = np.hstack(parts)
    return predicted, signal, gain


def _unclip(a: float, b: float, points: Points, level: Levels) -> tuple[Levels, Levels]:
    """The variance and the true level of samples whose clipped mean is `level`."""
    model = NoiseModel(a, b, points.clip_low, points.clip_high)
    sigma = model.deviation(level)
    variance, signal = sigma**2, level.copy()
    near = np.minimum(level - model.clip_low, model.clip_high - level) < 4.5 * sigma
    if near.any():
        reach = [
            bound + np.linspace(-4, 4, 33) * model.deviation(bound)
            for bound in (model.clip_low, model.clip_high)
            if math.isfinite(bound)
        ]
        grid = np.unique(np.concatenate([level[near], *reach]))
        means, variances = sensor_moments(model, grid)
        means = np.maximum.accumulate(means)
        variance[near] = np.interp(level[near], means, variances)
        signal[near] = np.interp(level[near], means, grid)
    return np.maximum(variance, 1e-9 * points.variance.min(initial=1e30)), signal


def sensor_moments(model: NoiseModel, signal: Levels) -> tuple[Levels, Levels]:
    """The clipped mean and variance with photons counted, since their skew changes what clips.

    Many photons are stood in for by fewer, larger ones of the same third moment.
    """
    if model.a == 0:
        return model.clipped_moments(signal)
    photons = np.maximum(signal + min(model.b, 0) / model.a, 0)[:, None] / model.a + 1e-12
    counted = np.minimum(photons, EXACT_PHOTONS)
    size = model.a * np.cbrt(photons / counted)
    blur = np.sqrt(np.maximum(max(model.b, 0) + model.a**2 * photons - size**2 * counted, 1e-12 * model.a**2))
    chance = np.exp(_COUNTS * np.log(counted) - counted - gammaln(_COUNTS + 1))
    chance /= chance.sum(axis=1, keepdims=True)
    centres = signal[:, None] + size * (_COUNTS - counted)
    unit = NoiseModel(0, 1, 0, math.inf)
    # clip(x) = x + max(low - x, 0) - max(x - high, 0), and the two tails never meet.
    first, second = centres - signal[:, None], (centres - signal[:, None]) ** 2 + blur**2
    for sign, bound in ((-1, model.clip_low), (1, model.clip_high)):
        if math.isfinite(bound):
            mean, variance = unit.clipped_moments(sign * (centres - bound) / blur)
            first = first - sign * blur * mean
            second = second - blur**2 * (variance + mean**2) - 2 * sign * (bound - signal[:, None]) * blur * mean
    shift = (chance * first).sum(axis=1)
    return signal + shift, np.maximum((chance * second).sum(axis=1) - shift**2, 0)
