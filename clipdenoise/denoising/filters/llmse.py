"""Local linear least-squares filters, merged by an edge map and by level (Faraji and MacLean, section 2).

The paper's noise is a power law with a floor, and its Wiener filter stands in where the floor rules.
Here the variance is that of the clipped model, floor included. So eq. 8 loses its denominator, as it
does for a power of 1/2, and the Wiener filter only joins the others in the shadows instead of
replacing them, which measured better.
"""

import math
from functools import partial

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter
from scipy.special import expit

from clipdenoise.denoising.filters.interface import Context, Filter, in_tiles
from clipdenoise.denoising.filters.variance import Values, VarianceCurve, variance_curve
from clipdenoise.frame import Image
from clipdenoise.noise.model import NoiseModel

SMALL, MIDDLE, LARGE = 3, 5, 9
#: An edge is where more than this share of the large window's variance is signal.
EDGE = 0.4
#: The Wiener filter's weight in the deepest shadows.
SHADOW_SHARE = 0.2


def _apply(image: Image, context: Context) -> Image:
    work = partial(_filter_tile, variance_curve(image, context), context.model)
    # The edge map is measured in the large window, then dilated, then smoothed.
    return in_tiles(work, image, context, side=256, margin=LARGE // 2 + SMALL // 2 + MIDDLE // 2)


def _filter_tile(variance_at: VarianceCurve, model: NoiseModel, tile: Image) -> Values:
    small, _ = local_estimate(tile, SMALL, variance_at)
    large, signal_share = local_estimate(tile, LARGE, variance_at)
    edges = uniform_filter(maximum_filter(signal_share > EDGE, SMALL), MIDDLE, np.float64)
    merged = large + edges * (small - large)
    if model.b <= 0:  # The noise has no floor.
        return merged
    shadows = expit(4 * (1 - large * model.a / model.b))
    return merged + SHADOW_SHARE * shadows * (shadow_estimate(tile, variance_at, model) - merged)


def local_estimate(image: Image, window: int, variance_at: VarianceCurve) -> tuple[Values, Values]:
    """Eq. 4, and its gain: the share of the window's variance that is not noise."""
    offset = image.mean(dtype=np.float64)
    centred = image.astype(np.float64) - offset
    mean = uniform_filter(centred, window)
    noise = variance_at(offset + mean)
    gain = 1 - noise / np.maximum(uniform_filter(centred**2, window) - mean**2, noise)
    return offset + mean + gain * (centred - mean), gain


def shadow_estimate(image: Image, variance_at: VarianceCurve, model: NoiseModel) -> Values:
    """Eq. 9, for noise that grows no further than the level where shot noise overtakes the floor."""
    knee = model.b / model.a if model.a else math.inf
    return local_estimate(image, MIDDLE, lambda mean: variance_at(np.minimum(mean, knee)))[0]


FILTER = Filter(_apply, stabilized=False, remaining_error=0.16)
