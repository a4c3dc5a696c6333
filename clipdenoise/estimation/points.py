"""Measured points, and the clipped curve on which a model expects them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from clipdenoise.noise.model import FAR, Levels, NoiseModel, normal_tail
from clipdenoise.noise.special import poisson_chances

#: Photon counts up to this mean are summed exactly.
EXACT_PHOTONS = 4.0
#: In deviations: a level further than this from a clip level does not feel it.
REACH = 4.5
#: A point with a smaller relative uncertainty than this tells something about the noise.
SOLID = 0.25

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
    #: By what further share texture may have raised each variance. Texture never lowers one.
    doubt: Levels | float = 0.0
    #: From the plane's lowest value to the next. Without read noise, that is one photon.
    first_step: float = 0.0
    #: Another measurement shows that they are mostly texture.
    is_contradicted: bool = False

    def __len__(self) -> int:
        return len(self.level)

    @property
    def uncertainty(self) -> Levels:
        return np.hypot(self.error, self.doubt)

    def where(self, chosen: NDArray[np.bool_]) -> "Points":
        return replace(
            self,
            level=self.level[chosen],
            variance=self.variance[chosen],
            error=self.error[chosen],
            doubt=np.broadcast_to(self.doubt, len(self))[chosen],
        )


NO_POINTS = Points(np.empty(0), np.empty(0), np.empty(0))


def clipped_curve(model: NoiseModel, level: Levels) -> Levels:
    """The variance of samples whose clipped mean is `level`."""
    sigma = model.deviation(level)
    variance = sigma**2
    near = {bound: np.abs(level - bound) < REACH * sigma for bound in (model.clip_low, model.clip_high)}
    felt = near[model.clip_low] | near[model.clip_high]
    if felt.any():
        ends = [
            bound + np.linspace(-4, 4, 41) * model.deviation(bound) for bound in near if near[bound].any()
        ]
        grid = np.unique(np.concatenate([level[felt], *ends]))
        means, variances = sensor_moments(model, grid)
        means = np.maximum.accumulate(means)
        variance[felt] = np.interp(level[felt], means, variances)
    return variance


def sensor_moments(model: NoiseModel, signal: Levels) -> tuple[Levels, Levels]:
    """The clipped mean and variance with photons counted, since their skew changes what clips.

    Many photons are stood in for by a few larger ones with the same first three moments.
    """
    if model.a == 0:
        return model.clipped_moments(signal)
    a, signal = model.a, signal[:, None]
    photons = np.maximum(signal + min(model.b, 0) / a, 0) / a + 1e-12
    counted = np.minimum(photons, EXACT_PHOTONS)
    size = a * np.cbrt(photons / counted)
    blur = np.sqrt(np.maximum(max(model.b, 0) + a**2 * photons - size**2 * counted, 1e-12 * a**2))
    chance = poisson_chances(counted, len(_COUNTS))
    chance /= chance.sum(axis=1, keepdims=True)

    # Moments about `signal` for each count, less what lies past either clip level.
    offset = size * (_COUNTS - counted)
    first, second = offset, offset**2 + blur**2
    for sign, bound in ((-1, model.clip_low), (1, model.clip_high)):
        if math.isfinite(bound):
            room = sign * (bound - signal)
            past, past_squared = normal_tail(np.minimum((room - sign * offset) / blur, FAR))
            first = first - sign * blur * past
            second = second - blur**2 * past_squared - 2 * room * blur * past
    shift = (chance * first).sum(axis=1)
    return signal[:, 0] + shift, np.maximum((chance * second).sum(axis=1) - shift**2, 0)
