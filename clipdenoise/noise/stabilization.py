"""Giving clipped noise a deviation of 1 at every level, and the unbiased way back (Foi 2009, 3.2.2)."""

import math
from dataclasses import replace

import numpy as np

from clipdenoise.noise.curves import Curve, Ruler, Span
from clipdenoise.noise.distribution import PER_DEVIATION, Distribution, distribution
from clipdenoise.noise.model import Levels, NoiseModel

ROUNDS = 30
#: Under this many photons' worth of variance no transform can hold the deviation up.
FEWEST_PHOTONS = 1.0


class Stabilizer:
    """`forward` is the paper's f. `inverse` is h^-1 and then f^-1: from a filtered value to the clipped mean."""

    def __init__(self, model: NoiseModel) -> None:
        law = distribution(model)
        knots = law.span.grid(PER_DEVIATION)
        stabilized = _flatten(law, model, knots)
        #: Where the clip levels land.
        self.limits = (
            float(stabilized[0]) if math.isfinite(law.limits[0]) else -math.inf,
            float(stabilized[-1]) if math.isfinite(law.limits[1]) else math.inf,
        )
        self.forward = Curve(law.ruler, Ruler(), law.span, stabilized - knots, self.limits)

        # Far from the ends, the square root's bias is a quarter of a photon.
        ruler = replace(law.ruler, origin=law.ruler.origin + model.a / 4)
        means = np.maximum.accumulate(law.weights @ stabilized)
        corrections = ruler.to_deviations(law.weights @ law.values) - means
        span = Span(stabilized[0], stabilized[-1], law.span.gap)
        table = np.interp(span.grid(64), means, corrections)
        self.inverse = Curve(Ruler(), ruler, span, table, law.limits)


def _flatten(law: Distribution, model: NoiseModel, knots: Levels) -> Levels:
    """The transform at `law.values`.

    The paper's first-order f leaves deviations of up to 1.3. Here each step of the transform is
    stretched or shrunk, again and again, by the error at the levels whose deviation it affects.
    """
    low, high = law.limits
    enough = model.deviation(law.levels) ** 2 >= FEWEST_PHOTONS * model.a**2
    weights = law.weights[(law.levels >= low) & (law.levels <= high) & enough]
    steps = np.diff(knots)
    for _ in range(ROUNDS if len(weights) else 0):
        heights = np.concatenate([[0], np.cumsum(steps)])
        departures = heights - (weights @ heights)[:, None]
        moments = weights * departures
        variances = np.maximum(np.sum(moments * departures, 1), 1e-12)
        # How much of each level's variance each step makes.
        influence = np.abs(np.cumsum(moments, 1)[:, :-1]) / variances[:, None]
        steps = steps * np.exp(-0.5 * np.log(variances) @ influence / (influence.sum(0) + 0.3))
    heights = np.concatenate([[0], np.cumsum(steps)])
    middle = len(knots) // 2
    return heights + knots[middle] - heights[middle]
