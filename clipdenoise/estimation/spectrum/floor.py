"""The power at each frequency in a frame's quietest patches."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from clipdenoise.estimation.spectrum.patches import INNER, PATCH, RADIUS, Patches
from clipdenoise.frame import Image
from clipdenoise.noise.model import Levels

#: Coefficients that are even or odd in different ways are uncorrelated under a symmetric spectrum.
#: So choosing patches by three of these four classes leaves the fourth unbiased.
PARITY = (np.arange(PATCH)[:, None] % 2 * 2 + np.arange(PATCH) % 2) == np.arange(4)[:, None, None]
#: The median of a squared normal sample, over its mean.
MEDIAN_SQUARE = 0.455
FEWEST_PATCHES = 24


@dataclass(frozen=True)
class NoiseFloor:
    #: (PATCH, PATCH): each coefficient's variance in the quietest patches.
    power: Levels
    #: How many patches that rests on.
    count: float
    #: In octaves, how far the power of the tenth quietest patch in a hundred exceeds the second's.
    #: By chance alone that is about 0.25.
    spread: float
    distance: Levels
    #: The same for the twenty-fifth.
    wide_spread: float = 0.0


def measure_noise_floor(patches: Patches) -> NoiseFloor:
    energy = patches.coefficients[patches.usable]
    energy *= energy
    few = min(len(energy), max(FEWEST_PATCHES, len(energy) // 20))
    # Scenes show most at low frequencies.
    weights = (INNER & (patches.distance > 1.4)) / np.maximum(patches.distance, 4)
    overall = energy.mean(0)
    tiny = 1e-9 * float(overall.mean()) + 1e-12
    flattest = np.argsort(weigh(energy, weights / (overall + tiny)))[: 3 * few]
    typical = np.sort(energy[flattest], 0)[len(flattest) // 2] / MEDIAN_SQUARE + tiny
    scores = weigh(energy, PARITY * weights / typical)
    total = scores.sum(0)
    # A drawn pattern can have all its power in one class.
    plausible = total <= 2 * np.sort(total)[few - 1]

    power, count = np.full((PATCH, PATCH), tiny), 0.0
    for members, own in zip(PARITY, scores, strict=True):
        quiet = quietest(np.where(plausible, total - own, np.inf), few)
        power += members * np.minimum(energy[quiet], 12 * typical).mean(0)
        count += quiet.sum() / len(PARITY)
    ranked = np.sort(weigh(energy, band(patches.distance, 3, 10) / power)) + 1e-20
    second, tenth, quarter = np.interp((0.02, 0.1, 0.25), np.linspace(0, 1, len(ranked)), ranked)
    spread, wide_spread = np.log2([tenth / second, quarter / second]).tolist()
    return NoiseFloor(power, count, spread, patches.distance, wide_spread)


def weigh(energy: Image, weights: Levels) -> NDArray[np.floating]:
    """Each patch's weighted sum, for one (PATCH, PATCH) table of weights or for each of several."""
    return weights.reshape(*weights.shape[:-2], -1).astype(np.float32) @ energy.reshape(len(energy), -1).T


def quietest(score: NDArray[np.floating], few: int) -> NDArray[np.bool_]:
    """The `few` of lowest score, and all that chance alone sets apart from them."""
    ranked = np.sort(score)
    return score <= max(ranked[few - 1], 1.25 * ranked[few // 2])


def band(distance: Levels, low: float, high: float) -> NDArray[np.bool_]:
    """A ring of frequencies, without those that straight edges, banding or a mosaic's colours fill."""
    return INNER & (low <= RADIUS) & (high > RADIUS) & (distance >= np.minimum(RADIUS, 3) - 1e-6)
