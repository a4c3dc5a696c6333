"""Measured points, and the clipped curve on which a model expects them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from clipdenoise.noise.model import Levels, NoiseModel
from clipdenoise.runtime.compiled import kernel

#: Photon counts up to this mean are summed exactly, over so many terms.
EXACT_PHOTONS, COUNTS = 4.0, 18
#: In sigmas: a normal tail from here on is lost in rounding.
NO_TAIL = 9.0
#: In sigmas: a level further than this from a clip level does not feel it.
CLIP_RANGE_SIGMAS = 4.5
#: A point with a smaller relative uncertainty than this tells something about the noise.
RELIABLE_ERROR = 0.25


@dataclass(frozen=True)
class Points:
    """One plane's measured means and variances, of the samples as they were clipped."""

    level: Levels
    variance: Levels
    #: The relative standard error of each variance.
    error: Levels
    clip_low: float = -math.inf
    clip_high: float = math.inf
    #: By what further share texture may have raised each variance. Texture never lowers one.
    texture_error: Levels | float = 0.0
    #: From the plane's lowest value to the next. Without read noise, that is one photon.
    first_step: float = 0.0
    #: Another measurement shows that they are mostly texture.
    is_contradicted: bool = False

    def __len__(self) -> int:
        return len(self.level)

    @property
    def uncertainty(self) -> Levels:
        return np.hypot(self.error, self.texture_error)

    @property
    def table(self) -> Levels:
        return np.array(np.broadcast_arrays(self.level, self.variance, self.error, self.texture_error))

    def where(self, chosen: NDArray[np.bool_]) -> "Points":
        level, variance, error, texture_error = self.table[:, chosen]
        return replace(self, level=level, variance=variance, error=error, texture_error=texture_error)


NO_POINTS = Points(np.empty(0), np.empty(0), np.empty(0))


def clipped_curve(model: NoiseModel, level: Levels) -> Levels:
    """The variance of samples whose clipped mean is `level`."""
    sigma = model.sigma(level)
    variance = sigma**2
    near = {end: np.abs(level - end) < CLIP_RANGE_SIGMAS * sigma for end in (model.clip_low, model.clip_high)}
    affected = near[model.clip_low] | near[model.clip_high]
    if affected.any():
        ends = [bound + np.linspace(-4, 4, 41) * model.sigma(bound) for bound in near if near[bound].any()]
        grid = np.unique(np.concatenate([level[affected], *ends]))
        means, variances = sensor_moments(model, grid)
        means = np.maximum.accumulate(means)
        variance[affected] = np.interp(level[affected], means, variances)
    return variance


def sensor_moments(model: NoiseModel, signal: Levels) -> tuple[Levels, Levels]:
    """The clipped mean and variance with photons counted, since their skew changes what clips.

    Many photons are stood in for by a few larger ones with the same first three moments.
    """
    if model.a == 0:
        return model.clipped_moments(signal)
    means, variances = np.empty((2, len(signal)))
    terms = map(float, (model.a, model.b, model.clip_low, model.clip_high))
    _counted_moments(np.array(signal, np.float64), *terms, means, variances)
    return means, variances


@kernel
def _counted_moments(
    signals: Levels, a: float, b: float, low: float, high: float, means: Levels, variances: Levels
) -> None:
    for at in range(len(signals)):
        signal = signals[at]
        photons = max(signal + min(b, 0) / a, 0) / a + 1e-12
        counted = min(photons, EXACT_PHOTONS)
        size = a * (photons / counted) ** (1 / 3)
        blur = math.sqrt(max(max(b, 0) + a * a * photons - size * size * counted, 1e-12 * a * a))
        odds, total, shift, square = 1.0, 0.0, 0.0, 0.0
        for count in range(COUNTS):
            # Moments about `signal` for this count, less what lies past either clip level.
            offset = size * (count - counted)
            first, second = offset, offset * offset + blur * blur
            for sign in range(-1, 2, 2):
                room = high - signal if sign > 0 else signal - low
                start = (room - sign * offset) / blur
                if start < NO_TAIL:
                    mass = 0.5 * math.erfc(start / math.sqrt(2))
                    past = math.exp(-0.5 * start * start) / math.sqrt(2 * math.pi) - start * mass
                    first -= sign * blur * past
                    second -= blur * blur * (mass - start * past) + 2 * room * blur * past
            total, shift, square = total + odds, shift + odds * first, square + odds * second
            odds *= counted / (count + 1)
        means[at], variances[at] = signal + shift / total, max(square / total - (shift / total) ** 2, 0)
