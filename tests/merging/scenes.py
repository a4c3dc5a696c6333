from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter

from benchmarks.cases import SENSITIVITY


@cache
def landscape(seed=0):
    """Discs of many sizes and colours, 400 x 400, between 0.03 and 0.7."""
    random, (y, x), light = np.random.default_rng(seed), np.indices((400, 400)), np.full((400, 400, 3), 0.2)
    for radius in np.sort(4 / random.uniform(0.005, 1, 500) ** 0.5)[::-1]:
        colour = random.uniform(0.05, 0.6) * random.uniform(0.7, 1.15, 3)
        light[np.hypot(y - random.uniform(0, 400), x - random.uniform(0, 400)) < radius] = colour
    light = gaussian_filter(light, (0.9, 0.9, 0)) * SENSITIVITY
    light.flags.writeable = False  # The tests share it.
    return light


def star_field():
    """Nine stars."""
    random, light = np.random.default_rng(0), np.zeros((400, 400))
    light[*random.integers(70, 330, (2, 9))] = random.uniform(0.5, 5, 9)
    return (0.03 + gaussian_filter(light, 1.6))[..., None] * SENSITIVITY
