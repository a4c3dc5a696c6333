"""The noise that a filter of unstabilised samples has to expect."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from clipdenoise.denoising.filters.interface import Context
from clipdenoise.frame import Image

Values = NDArray[np.float64]
VarianceCurve = Callable[[Values], Values]

#: In sigmas from a clip level: close together where the curve bends, and on out to where it is straight.
OFFSETS = np.sinh(np.linspace(-4.5, 4.5, 361))


def variance_curve(image: Image, context: Context) -> VarianceCurve:
    """A clipped sample's variance as a function of its mean, over the range of `image`. It is never zero."""
    model = context.model
    no_light = -model.b / model.a if model.a else -math.inf
    corners = [model.clip_low, model.clip_high, no_light]
    levels = [np.array([image.min(), image.max()], np.float64)]
    levels += [
        level + OFFSETS * max(model.sigma(level).item(), model.a) for level in corners if math.isfinite(level)
    ]
    means, variances = model.clipped_moments(np.unique(np.concatenate(levels)))
    means = np.maximum.accumulate(means)
    if model.a:
        # At a photon or two, the model's Gaussian loses a tail to the lower clip that real counts never had.
        darkest = min(max(model.clip_low, no_light), model.clip_high)
        light = means - darkest
        counted = model.a * light * (1 - light / max(model.clip_high - darkest, 1e-100))
        variances = np.maximum(variances, counted)
    variances = context.strength**2 * np.maximum(variances, max(1e-9 * variances.max(), 1e-100))
    return lambda mean: np.interp(mean, means, variances)
