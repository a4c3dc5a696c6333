"""Drawing noise from the model."""

import numpy as np
from numpy.typing import ArrayLike

from clipdenoise.frame import Image
from clipdenoise.noise.model import NoiseModel


def add_noise(clean: ArrayLike, model: NoiseModel, seed: int = 0) -> Image:
    """Poisson and Gaussian noise, then clipping. A negative b is a pedestal under the photon count."""
    random = np.random.default_rng(seed)
    noisy = np.asarray(clean, np.float64)
    if model.a > 0:
        signal = np.maximum(noisy + min(model.b, 0) / model.a, 0)
        noisy = noisy - signal + model.a * random.poisson(signal / model.a)
    if model.b > 0:
        noisy = noisy + random.normal(0, model.b**0.5, noisy.shape)
    return np.clip(noisy, model.clip_low, model.clip_high).astype(np.float32)
