"""The exact distribution of a clipped sample near the ends of its range, as weights on a grid of values.

It is Poisson plus Gaussian where photons are few, and Gaussian (Foi 2009, eq. 6) where they are many.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.noise.curves import Anscombe, Span
from clipdenoise.noise.model import Levels, NoiseModel, normal_tail
from clipdenoise.noise.special import poisson_pmf

#: All in sigmas: the length kept at each end of the range, how far levels go past a clip level,
#: and the distance at which a sample no longer feels an end.
WINDOW, BEYOND, UNAFFECTED_SIGMAS = 22.0, 10.0, 6.0
PER_SIGMA = 8
#: With more photons than this at an end of the range, their skew no longer matters there.
MANY_PHOTONS = 400


@dataclass(frozen=True, eq=False)
class Distribution:
    anscombe: Anscombe
    span: Span
    #: The clip levels that matter: one far under the reach of the noise counts as none.
    limits: tuple[float, float]
    #: Rising true levels, and rising values that a sample can take.
    levels: Levels
    values: Levels
    #: [level, value]. `weights @ g(values)` is the exact mean of any g that is straight between the values.
    weights: Levels

    def moments(self, of: Levels) -> tuple[Levels, Levels]:
        """At each level, the mean and the variance of a function given at `values`."""
        mean = self.weights @ of
        return mean, np.sum(self.weights * (of - mean[:, None]) ** 2, 1)


@lru_cache(16)
def distribution(model: NoiseModel) -> Distribution:
    anscombe = Anscombe.of(model)
    low, high = model.clip_low, model.clip_high
    if anscombe.sigma < 20 * model.a and low < anscombe.to_levels(-10):
        low = -math.inf  # The low window is needed at black, where photons are few.
    stop = float(anscombe.to_sigmas(high)) if math.isfinite(high) else math.inf
    start = float(anscombe.to_sigmas(low)) if math.isfinite(low) else min(-10, stop - 2 * UNAFFECTED_SIGMAS)
    stop = stop if math.isfinite(high) else start + 2 * WINDOW
    if not (anscombe.sigma > 0 and max(abs(start), abs(stop)) < 1e9):
        raise ClipdenoiseError(f"noise {model.a:g},{model.b:g} is too small for float32 samples to hold")
    span = Span(start, stop, max(stop - start - 2 * WINDOW, 0))
    values = anscombe.to_levels(span.grid(PER_SIGMA))

    first = start - BEYOND if math.isfinite(low) else start + UNAFFECTED_SIGMAS
    last = stop + BEYOND if math.isfinite(high) else stop - UNAFFECTED_SIGMAS
    parts = [(first, last)]
    if span.gap:
        parts = [(first, start + WINDOW - UNAFFECTED_SIGMAS), (stop - WINDOW + UNAFFECTED_SIGMAS, last)]
    levels = [anscombe.to_levels(np.arange(begin, end, 1 / PER_SIGMA)) for begin, end in parts]
    if model.a > 0 and levels[0][0] < -model.b / model.a < levels[0][-1]:
        # The mean has a corner where the first photons arrive, so that level gets knots of its own. None may
        # lie past the window: the values skip the gap, so a level in it would be spread over all of it.
        dark = model.dark_level + model.a * np.array([0, 0.01, 0.03])
        levels[0] = np.union1d(levels[0], dark[dark < levels[0][-1]])
    weights = np.concatenate([_weights(model, part, values) for part in levels])
    return Distribution(anscombe, span, (low, high), np.concatenate(levels), values, weights)


def _weights(model: NoiseModel, levels: Levels, values: Levels) -> Levels:
    weights = _normal_weights(levels, model.sigma(levels), values)
    dark = model.dark_level if model.a > 0 else math.inf
    lit = levels > dark
    if not lit.any() or levels[lit][0] - dark > MANY_PHOTONS * model.a:
        return weights
    photons = (levels[lit, None] - dark) / model.a
    if photons.max() > 4 * MANY_PHOTONS:  # Read noise dwarfs a photon.
        return weights
    counts = np.arange(photons.max() + 8 * math.sqrt(photons.max()) + 12)
    probabilities = poisson_pmf(photons, len(counts))
    read_noise = np.full(len(counts), math.sqrt(max(model.b, 0)))
    weights[lit] = probabilities @ _normal_weights(dark + model.a * counts, read_noise, values)
    return weights


def _normal_weights(means: Levels, sigmas: Levels, values: Levels) -> Levels:
    """From the share of each step between two values that a normal sample climbs, on average."""
    sigmas = np.maximum(sigmas, 1e-9 * np.diff(values).min())[:, None]
    above = values - means[:, None]
    tails = sigmas * normal_tail(np.minimum(np.abs(above) / sigmas, 30))[0]
    steps = np.diff(values)
    climbed = np.clip(-above[:, :-1] / steps, 0, 1) - np.diff(tails) / steps
    return np.maximum(-np.diff(climbed, prepend=1, append=0), 0)
