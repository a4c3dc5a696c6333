"""The variance of correlated noise at each level, measured at the frequencies where that noise is strong."""

from dataclasses import replace

import numpy as np

from clipdenoise.estimation.points import Points
from clipdenoise.estimation.spectrum.floor import PARITY, quietest, weigh
from clipdenoise.estimation.spectrum.patches import INNER, Patches
from clipdenoise.noise.model import Levels

MOST_LEVELS = 24
PATCHES_A_LEVEL = 24


def measure_levels(patches: Patches, plane: str, expected: Levels, points: Points) -> Points:
    """`points` measured anew. `expected` is each coefficient's variance for noise of variance 1.

    The planes of a mosaic share their patches, and so the factor by which each patch departs from the model.
    """
    channel, level, sigma = patches.planes[plane]
    usable = patches.usable[channel]
    if usable.sum() < 3 * PATCHES_A_LEVEL or not len(points):
        return points
    level = level[usable]
    relative = patches.coefficients[channel][usable] ** 2 / expected
    # About how far the noise stands over a scene's power.
    noise_dominance = INNER * expected * np.minimum(patches.distance, 12) ** 3
    weights = (noise_dominance / noise_dominance.max()) ** 2
    halves = np.array([PARITY[0] | PARITY[3], PARITY[1] | PARITY[2]])
    noise_power, scene_power = (
        weigh(relative, half / half.sum((1, 2), keepdims=True))
        for half in (halves * weights, halves * INNER * (1 - weights) * (patches.distance > 2))
    )
    freedom = weights.sum() ** 2 / np.sum(weights**2) / 2
    scale = sigma[usable].astype(np.float64) ** 2

    sharing = sum(other[0] == channel for other in patches.planes.values())

    found, total = [], noise_power + scene_power
    for group in np.array_split(np.argsort(level), min(len(level) // PATCHES_A_LEVEL, MOST_LEVELS)):
        # Each half of the coefficients chooses the patches in which the other half is measured.
        first, second = (group[quietest(total[half, group], len(group) // 4)] for half in (1, 0))
        noise, rest = (np.r_[part[0, first], part[1, second]] for part in (noise_power, scene_power))
        both = np.r_[first, second]
        inliers = noise <= 2.5 * np.median(noise)
        excess = max(np.median(rest) / np.median(noise) - 1, 0)
        error = np.sqrt(2 / (freedom * inliers.sum()) + 0.02**2) * sharing**0.5
        variance = np.mean((noise * scale[both])[inliers])
        found.append((level[both].mean(dtype=float), variance, error, 0.3 * excess))
    levels, variances, errors, texture_errors = np.transpose(found)
    return replace(points, level=levels, variance=variances, error=errors, texture_error=texture_errors)
