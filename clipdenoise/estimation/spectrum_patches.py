"""A bounded sample of a frame, as the DCT of patches whose noise has been scaled to the model's."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from clipdenoise.frame import Image, Layout
from clipdenoise.noise.model import Levels, NoiseModel

SIDE = 16
#: At most this many patches along a side of the frame.
LATTICE = 40
#: A patch with more of its samples at a clip level says little about the noise.
MOST_CLIPPED = 0.6

_INDEX = np.arange(SIDE)
#: The orthonormal DCT-II, a basis function to a row. Coefficient k has k / (2 * SIDE) cycles a sample.
DCT = np.cos(np.pi * np.outer(_INDEX, _INDEX + 0.5) / SIDE) * np.sqrt(np.where(_INDEX, 2, 1) / SIDE)[:, None]
#: Each coefficient's distance from the constant one.
RADIUS = np.hypot(_INDEX[:, None], _INDEX)
#: The coefficients that level and upright edges, and banding, leave alone.
INNER = np.outer(_INDEX, _INDEX) > 0


@dataclass(frozen=True)
class Patches:
    """A lattice of patches. The first two arrays start with (channel, lattice row, lattice column)."""

    #: (..., SIDE, SIDE), in deviations of the model.
    coefficients: Image
    usable: NDArray[np.bool_]
    #: By plane: its channel, and across the lattice the mean of its samples and the model's deviation there.
    planes: dict[str, tuple[int, Image, Image]]
    #: (SIDE, SIDE): how far each coefficient lies from the nearest one that holds a plane's mean.
    #: Scenes have their power near those: the constant one and, in a mosaic, the carriers of colour.
    distance: Levels

    def opponents(self) -> tuple["Patches", "Patches"]:
        """What the channels share, and how each differs from that. Independent noise keeps its variance."""
        count, mean = len(self.coefficients), self.coefficients.mean(0, keepdims=True)
        usable = self.usable.all(0, keepdims=True)
        differences = (self.coefficients - mean) * math.sqrt(count / (count - 1))
        return (
            replace(self, coefficients=mean * math.sqrt(count), usable=usable),
            replace(self, coefficients=differences, usable=usable.repeat(count, 0)),
        )


def sample_patches(data: Image, layout: Layout, models: Mapping[str, NoiseModel]) -> Patches:
    channels = data[None] if data.ndim == 2 else np.moveaxis(data, 2, 0)
    rows, columns = (_starts(side, layout.period)[:, None] + _INDEX for side in data.shape[:2])
    samples = channels[:, rows[:, None, :, None], columns[None, :, None, :]].astype(np.float32, copy=False)
    names = _plane_names(layout)
    planes = {}
    usable = np.ones(samples.shape[:3], bool)
    for channel, patches in enumerate(samples):
        for name in np.unique(names[channel]):
            where = names[channel] == name
            values, model = patches[..., where], models[name]
            at_clip = (values <= np.float32(model.clip_low)) | (values >= np.float32(model.clip_high))
            mean = values.mean(-1, keepdims=True)
            deviation = _clipped_deviation(model, mean)
            usable[channel] &= (at_clip.mean(-1) < MOST_CLIPPED) & (deviation[..., 0] > 0)
            usable[channel] &= np.ptp(values, axis=-1) > 0
            planes[str(name)] = channel, mean[..., 0], deviation[..., 0]
            patches[..., where] = (values - mean) / np.where(deviation > 0, deviation, 1)
    transform = DCT.astype(np.float32)
    return Patches(transform @ samples @ transform.T, usable, planes, _distance(layout))


def _plane_names(layout: Layout) -> NDArray[np.str_]:
    """(channel, SIDE, SIDE): the plane of each sample in a patch."""
    if layout.pattern is None:
        return np.broadcast_to(np.array(layout.names)[:, None, None], (len(layout.names), SIDE, SIDE))
    return np.array(layout.pattern)[np.ix_(_INDEX % layout.period, _INDEX % layout.period)][None]


def _clipped_deviation(model: NoiseModel, mean: Image) -> Image:
    """Of clipped samples with this mean."""
    low, high = float(mean.min()), float(mean.max())
    reach = 2 * float(model.deviation(high))
    means, variances = model.clipped_moments(np.linspace(low - reach, high + reach, 256))
    return np.sqrt(np.interp(mean, means, variances)).astype(np.float32)


def _starts(length: int, period: int) -> NDArray[np.intp]:
    """Evenly spread, not overlapping, and all in the same phase of the pattern."""
    count = min((length - SIDE) // (period * math.ceil(SIDE / period)) + 1, LATTICE)
    return np.linspace(0, (length - SIDE) // period, count).astype(np.intp) * period


def _distance(layout: Layout) -> Levels:
    if layout.pattern is None:
        return RADIUS
    names = np.array(layout.pattern)
    strength = sum(np.abs(np.fft.fft2(names == name)) for name in layout.names)
    frequency = 2 * SIDE * np.abs(np.fft.fftfreq(layout.period))
    down, across = (frequency[axis][:, None, None] for axis in np.nonzero(strength > 1e-6))
    return np.hypot(_INDEX[:, None] - down, _INDEX - across).min(0)
