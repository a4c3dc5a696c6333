"""How much power a frame has over its model's, patch by patch, at fine, middle and coarse scales."""

import math
from dataclasses import dataclass, replace

import numpy as np

from clipdenoise.estimation.spectrum.patches import DCT, INNER, PATCH, RADIUS, sample_patches
from clipdenoise.estimation.spectrum.psd import FREQUENCIES, coefficient_variances
from clipdenoise.frame import Frame, Image, Mask
from clipdenoise.frame.patches import PatchGrid
from clipdenoise.noise.model import Levels
from clipdenoise.noise.special import ramp
from clipdenoise.noise.spectrum import Spectrum

#: The patches that show whether there is a factor, and those that map it. They lie at least STRIDE apart.
FEW_PATCHES, MANY_PATCHES, STRIDE = 1600, 40_000, 8
#: The normality of sparse light, and the least that noise has, with the longest tails.
NORMALITY = 0.58, 0.72
#: The noise's fine power over white noise's: under coarse grain, and under a mild correlation.
FINE_SHARE = 0.5, 0.65
#: A patch's whole power, but for its slope, over its fine power: at an edge, and under the strongest banding.
EDGE = 8.0, 4.0
#: How far a patch's middle and coarse power lie from its fine power: under texture, and in noise.
FLAT_MIDDLE, FLAT_COARSE = (0.55, 0.3), (1.1, 0.6)


@dataclass(frozen=True)
class Powers:
    """A patch in the middle of each cell of a grid."""

    stride: int
    level: Levels
    #: [band, row, column]: the logarithms of the fine, middle and coarse power. Pure noise has 0 in each.
    bands: Levels
    #: It shows noise: it is whole, and neither clipped nor constant.
    usable: Mask
    #: From 0 to 1: whether it looks like noise alone.
    flatness: Levels
    #: From 0 to 1. Coarse grain has so little fine power that these figures tell only of the scene.
    relevance: float

    @property
    def independence(self) -> float:
        """What a patch is worth, where it overlaps others."""
        return min(self.stride / PATCH, 1) ** 2


def measure_powers(frame: Frame, most: int) -> Powers:
    """In about so many patches, over the frame's model, spectrum and shading."""
    assert frame.noise is not None
    (height, width), period = frame.data.shape[:2], frame.layout.period
    stride = period * math.ceil(max(math.sqrt(height * width / most), STRIDE) / period)
    tops, lefts = (
        np.clip(np.arange(0, side, stride) + (stride - PATCH) // 2, 0, side - PATCH) // period * period
        for side in (height, width)
    )
    models = replace(frame.noise, trusted_share=1).models(frame.layout.names)
    patches = sample_patches(frame.data, frame.layout, models, PatchGrid(tops, lefts, PATCH))
    expected = coefficient_variances((frame.noise.spectrum or Spectrum()).power(FREQUENCIES, FREQUENCIES))
    bands = _bands(patches.distance) / np.maximum(expected, 1e-3, dtype=np.float32).reshape(-1, 1)
    flatness = ramp(_normality(patches.coefficients), *NORMALITY)  # A few stars have a flat spectrum too.
    squares = np.square(patches.coefficients, out=patches.coefficients)
    power, level = (squares.reshape(*squares.shape[:3], -1) @ bands).mean(0), patches.by_channel()[0].mean(0)
    # The bands miss level and upright edges, across which one level does not give the sigma.
    flatness *= ramp(squares[..., RADIUS > 1.5].mean((0, 3)) / (power[..., 0] + 1e-30), *EDGE)
    if frame.variance:
        power /= shading_variance(frame, level, np.ix_(tops + PATCH // 2, lefts + PATCH // 2))[..., None]
    relevance = float(ramp(expected[bands.reshape(PATCH, PATCH, 3)[..., 0] > 0].mean(), *FINE_SHARE))
    logs = np.log(np.maximum(np.moveaxis(power, 2, 0), 1e-6))
    flatness *= ramp(np.abs(logs[1] - logs[0]), *FLAT_MIDDLE) * ramp(np.abs(logs[2] - logs[0]), *FLAT_COARSE)
    return Powers(stride, level, logs, usable := np.all(patches.usable, 0), usable * flatness, relevance)


def _bands(distance: Levels) -> Image:
    """Columns that average the fine, the middle and the coarse coefficients."""
    high = INNER & (RADIUS > 10)
    fine = high & (distance >= min(np.quantile(distance[high], 0.4), 8))
    coarse = INNER & (RADIUS > 3) & (RADIUS < 6.5)  # Under that, a smooth scene's curvature shows.
    middle = INNER & ~fine & (RADIUS > 6.5) & (distance > 1.5)
    return np.array([band.ravel() / band.sum() for band in (fine, middle, coarse)], np.float32).T


def _normality(coefficients: Image) -> Levels:
    """The variance that the samples' mean distance from their mean suggests, over their true one."""
    dct = DCT.astype(np.float32)
    distances = np.abs(dct.T.copy() @ coefficients @ dct)
    return np.pi / 2 * distances.mean((0, 3, 4)) ** 2 / (np.square(distances).mean((0, 3, 4)) + 1e-30)


def shading_variance(frame: Frame, level: Levels | Image, index: tuple) -> Image:
    """The shading's factor at these rows and columns, for all colours alike."""
    assert frame.noise is not None and frame.variance is not None
    model, channel = frame.noise.pooled, (0,) * (frame.data.ndim - 2)
    return np.square(
        frame.variance.sigma_ratio(model, level.astype(np.float32, copy=False), (*index, *channel))
    )
