"""Giving clipped noise a sigma of 1 at every level, and the unbiased way back (Foi 2009, 3.2.2).

Under about one photon no transform can do so, and the sigma falls short of 1.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from clipdenoise.frame import Image
from clipdenoise.noise.curves import Anscombe, Curve, Span
from clipdenoise.noise.distribution import PER_SIGMA, distribution
from clipdenoise.noise.model import Levels, NoiseModel
from clipdenoise.runtime.compiled import kernel

ROUNDS = 40
#: Under this many photons' worth of variance no transform can hold the sigma up.
FEWEST_PHOTONS = 1.0


class Stabilizer:
    """`forward` is the paper's f. `inverse` is h^-1 and then f^-1, which ends at the clipped mean."""

    def __init__(self, model: NoiseModel) -> None:
        pmf = distribution(model)
        knots = pmf.span.grid(PER_SIGMA)
        stabilized = _optimized_transform(model)
        #: Where the clip levels land.
        self.limits = (
            float(stabilized[0]) if math.isfinite(pmf.limits[0]) else -math.inf,
            float(stabilized[-1]) if math.isfinite(pmf.limits[1]) else math.inf,
        )
        self.forward = Curve(pmf.anscombe, Anscombe(), pmf.span, stabilized - knots, self.limits)

        # Far from the ends, the square root's bias is a quarter of a photon.
        anscombe = replace(pmf.anscombe, origin=pmf.anscombe.origin + model.a / 4)
        means, self._variances = pmf.moments(stabilized)
        self._means = means = np.maximum.accumulate(means)
        corrections = anscombe.to_sigmas(pmf.weights @ pmf.values) - means
        span = Span(stabilized[0], stabilized[-1], pmf.span.gap)
        table = np.interp(span.grid(64), means, corrections)
        self.inverse = Curve(Anscombe(), anscombe, span, table, pmf.limits)

        low, high = anscombe.to_sigmas(pmf.values[[0, -1]])
        span = Span(low, high, pmf.span.gap)
        table = np.interp(span.grid(64), np.maximum.accumulate(means + corrections), -corrections)
        #: Undoes `inverse`: from a clipped sample's mean to that of the stabilised sample.
        self.expectation = Curve(anscombe, Anscombe(), span, table, self.limits)

    def variance(self, means: Image) -> Levels:
        """Of stabilised samples with these means. It falls from 1 at few photons and past a clip level."""
        return np.interp(means, self._means, self._variances)


#: The pages of a stack share their models.
stabilizer = lru_cache(16)(Stabilizer)


def _optimized_transform(model: NoiseModel) -> Levels:
    """The transform at the distribution's values.

    The paper's first-order f leaves sigmas of up to 1.3. Here each step of the transform is
    stretched or shrunk, again and again, by the error at the levels whose sigma it affects.
    """
    pmf = distribution(model)
    knots = pmf.span.grid(PER_SIGMA)
    # Far under black the model's variance runs out, but a sample there is only read noise from black.
    least = max(FEWEST_PHOTONS * model.a**2, 0.9 * pmf.anscombe.sigma**2)
    enough = model.sigma(pmf.levels) ** 2 >= least
    weights = pmf.weights[(pmf.levels >= pmf.limits[0]) & (pmf.levels <= pmf.limits[1]) & enough]
    # A clip level is the hardest to reach, and has levels on one side only to pull for it.
    importance = 1 + 4 * (np.maximum(weights[:, 0], weights[:, -1]) > 0.47)
    heights, weights = knots, np.ascontiguousarray(weights.T)
    variances, influence = np.empty(weights.shape[1]), np.empty((len(knots) - 1, weights.shape[1]))
    for _ in range(ROUNDS if weights.size else 0):
        _apportion(weights, heights, heights @ weights, variances, influence)
        pull = importance / np.maximum(variances, 1e-12, out=variances)
        stretch = np.exp(-0.9 * (influence @ (pull * np.log(variances))) / (influence @ pull + 0.3))
        heights = np.concatenate([[0], np.cumsum(np.diff(heights) * stretch)])
    middle = len(knots) // 2
    return heights + knots[middle] - heights[middle]


@kernel
def _apportion(weights: Levels, heights: Levels, means: Levels, variances: Levels, influence: Levels) -> None:
    """From [value, level], each level's variance; and as [step, level], how much of it each step makes."""
    moments = np.empty(len(means))
    for level in range(len(means)):
        moments[level] = variances[level] = 0
    for value in range(len(heights)):
        probabilities, into = weights[value], influence[min(value, len(influence) - 1)]
        for level in range(len(means)):
            departure = heights[value] - means[level]
            moments[level] += probabilities[level] * departure
            variances[level] += probabilities[level] * departure * departure
        for level in range(len(means) if value < len(influence) else 0):
            into[level] = abs(moments[level])
