"""The clipped Poisson-Gaussian model and its exact moments (Foi 2009, eq. 7 and 8)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clipdenoise.noise.special import normal_cdf

Levels = NDArray[np.float64]

#: Past this many sigmas a normal tail is nothing in float64 sums.
NO_TAIL_SIGMAS = 30.0


@dataclass(frozen=True)
class NoiseModel:
    """A sample is clip(y + noise, clip_low, clip_high), and the noise's variance is a*y + b."""

    a: float
    b: float
    clip_low: float = -math.inf
    clip_high: float = math.inf

    @property
    def dark_level(self) -> float:
        """Of no photons: black, or the pedestal that a negative b stands for."""
        return max(-self.b / self.a, 0) if self.a else 0

    def sigma(self, signal: ArrayLike) -> Levels:
        """Of the noise before clipping; zero at and under the level -b/a."""
        return np.sqrt(np.maximum(self.a * np.asarray(signal, np.float64) + self.b, 0))

    def sigma_at_clip(self, clip: float) -> float:
        """The sigma of the noise that crosses a clip level: zero if it is less than one photon."""
        sigma = float(self.sigma(clip)) if math.isfinite(clip) else 0.0
        return sigma if sigma > self.a else 0.0

    def clipped_moments(self, signal: ArrayLike) -> tuple[Levels, Levels]:
        """The mean and the variance of a clipped sample whose true level is `signal`."""
        signal = np.asarray(signal, np.float64)
        sigma = np.maximum(self.sigma(signal), 1e-100)
        # Moments about the nearest unclipped value are sums of tails, which do not cancel.
        centre = np.clip(signal, self.clip_low, self.clip_high)
        shift = (centre - signal) / sigma
        up, up_squared = _band(shift, (self.clip_high - signal) / sigma)
        down, down_squared = _band(-shift, (signal - self.clip_low) / sigma)
        variance = np.maximum(up_squared + down_squared - (up - down) ** 2, 0)
        return centre + sigma * (up - down), sigma**2 * variance

    def clipped_mean(self, signal: ArrayLike) -> Levels:
        return self.clipped_moments(signal)[0]


def _band(start: Levels, stop: Levels) -> tuple[Levels, Levels]:
    """The first two moments of clip(x, start, stop) - start for a standard normal x."""
    start = np.clip(start, -NO_TAIL_SIGMAS, NO_TAIL_SIGMAS)
    stop = np.clip(stop, -NO_TAIL_SIGMAS, NO_TAIL_SIGMAS)
    first, second = normal_tail(start)
    cut_first, cut_second = normal_tail(stop)
    return first - cut_first, second - cut_second - 2 * (stop - start) * cut_first


def normal_tail(start: Levels) -> tuple[Levels, Levels]:
    """The first two moments of max(x - start, 0) for a standard normal x."""
    mass = normal_cdf(-start)
    first = np.exp(-0.5 * start**2) / math.sqrt(2 * math.pi) - start * mass
    return first, mass - start * first
