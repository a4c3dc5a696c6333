"""A bounded sample of a frame, as the DCT of patches whose noise has been scaled to the model's."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from clipdenoise.estimation.points import clipped_curve
from clipdenoise.frame import Image, Layout
from clipdenoise.frame.patches import PatchGrid, dct_matrix
from clipdenoise.noise.model import Levels, NoiseModel

PATCH = 16
#: At most this many patches along a side of the frame.
LATTICE = 40
#: A patch with more of its samples at a clip level says little about the noise.
MOST_CLIPPED = 0.6

_INDEX = np.arange(PATCH)
DCT = dct_matrix(PATCH)
_FAST_DCT = DCT.astype(np.float32)
#: Each coefficient's distance from the constant one.
RADIUS = np.hypot(_INDEX[:, None], _INDEX)
#: The coefficients that level and upright edges, and banding, leave alone.
INNER = np.outer(_INDEX, _INDEX) > 0


@dataclass(frozen=True)
class Patches:
    """A lattice of patches. The first two arrays start with (channel, lattice row, lattice column)."""

    #: (..., PATCH, PATCH), in sigmas of the model.
    coefficients: Image
    usable: NDArray[np.bool_]
    #: By plane: its channel, and across the lattice the mean of its samples and the model's sigma there.
    planes: dict[str, tuple[int, Image, Image]]
    #: (PATCH, PATCH): how far each coefficient lies from the nearest one that holds a plane's mean.
    #: Scenes have their power near those: the constant one and, in a mosaic, the carriers of colour.
    distance: Levels

    def pooled(self) -> "Patches":
        """For a mosaic whose planes lie on one curve, which their mean level and variance then follow too."""
        _, levels, sigmas = zip(*self.planes.values(), strict=True)
        plane = 0, np.mean(levels, 0), np.sqrt(np.mean(np.square(sigmas), 0))
        return replace(self, planes=dict.fromkeys(self.planes, plane))

    def transposed(self) -> "Patches":
        planes = {name: (c, level.T, sigma.T) for name, (c, level, sigma) in self.planes.items()}
        coefficients = self.coefficients.transpose(0, 2, 1, 4, 3)
        return Patches(coefficients, self.usable.transpose(0, 2, 1), planes, self.distance.T)

    def by_channel(self) -> Levels:
        """The level and the sigma, each shaped as `usable`. A mosaic's are the means of its planes'."""
        channels = [
            np.mean([plane[1:] for plane in self.planes.values() if plane[0] == channel], 0)
            for channel in range(len(self.usable))
        ]
        return np.stack(channels, 1)

    def opponents(self) -> tuple["Patches", "Patches"]:
        """What the channels share, and how each differs from that. Independent noise keeps its variance."""
        count, mean = len(self.coefficients), self.coefficients.mean(0, keepdims=True)
        usable = np.all(self.usable, 0)[None]
        differences = (self.coefficients - mean) * math.sqrt(count / (count - 1))
        return (
            replace(self, coefficients=mean * math.sqrt(count), usable=usable),
            replace(self, coefficients=differences, usable=usable.repeat(count, 0)),
        )


def sample_patches(
    data: Image, layout: Layout, models: Mapping[str, NoiseModel], grid: PatchGrid | None = None
) -> Patches:
    grid = grid or PatchGrid.lattice(data.shape, layout.period, PATCH, LATTICE, LATTICE)
    lattice = len(grid.tops), len(grid.lefts)
    images = np.moveaxis(np.atleast_3d(data), 2, 0)
    coefficients = np.empty((len(images), *lattice, PATCH, PATCH), np.float32)
    usable = np.empty(coefficients.shape[:3], bool)
    planes: dict[str, tuple[int, Image, Image]] = {}
    for channel, image in enumerate(images):
        samples = grid.of(image).astype(np.float32, copy=False).reshape(*lattice, PATCH, PATCH)
        pattern = np.array(layout.pattern or [[layout.names[channel]]])
        names, owner = np.unique(pattern[np.ix_(*[_INDEX % len(pattern)] * 2)].ravel(), return_inverse=True)
        flat = samples.reshape(*samples.shape[:2], -1)
        flat[np.isnan(flat.sum(-1))] = 0  # A patch with a missing sample shows no noise.
        usable[channel], levels, sigmas = _standardise(flat, owner, [models[name] for name in names])
        shapes = _shapes(owner)
        if layout.period > 1:  # Each colour has its own slope, which would leak far from its carrier.
            flat -= flat @ shapes.T @ shapes
        np.matmul(_FAST_DCT @ flat.reshape(samples.shape), _FAST_DCT.T.copy(), out=coefficients[channel])
        if layout.period > 1:  # That took some of the noise with it.
            taken = np.sum(np.square(DCT @ shapes.reshape(-1, PATCH, PATCH) @ DCT.T), 0)
            coefficients[channel] /= np.sqrt(np.maximum(1 - taken, 0.1), dtype=np.float32)
        planes |= {str(name): (channel, levels[..., i], sigmas[..., i]) for i, name in enumerate(names)}
    return Patches(coefficients, usable, planes, _carrier_distance(layout))


def _standardise(
    samples: Image, owner: NDArray[np.intp], models: list[NoiseModel]
) -> tuple[NDArray[np.bool_], Image, Image]:
    """In place, by each plane's mean and sigma. Return the patches that show noise, and those two."""
    members = (owner == np.arange(len(models))[:, None]).astype(np.float32)
    average = members.T / members.sum(1)

    def spread(by_plane: Image) -> Image:
        return by_plane @ members if len(models) > 1 else by_plane

    low, high = np.array([(model.clip_low, model.clip_high) for model in models], np.float32)[owner].T.copy()
    clipped = ((samples <= low) | (samples >= high)).astype(np.float32) @ average
    levels = samples @ average
    sigmas = np.stack([_clipped_sigma(model, levels[..., i]) for i, model in enumerate(models)], -1)
    samples -= spread(levels)
    usable = (clipped < MOST_CLIPPED) & (sigmas > 1e-20) & (samples**2 @ average > 1e-11 * levels**2)
    samples *= spread(usable / np.maximum(sigmas, 1e-20))
    return usable.all(-1), levels, sigmas


def _shapes(owner: NDArray[np.intp]) -> Image:
    """Orthonormal rows, which span each plane's level and its two slopes."""
    terms = np.array([np.ones((PATCH, PATCH)), *np.indices((PATCH, PATCH))]).reshape(3, 1, -1)
    by_plane = terms * (owner == np.unique(owner)[:, None])
    return np.linalg.qr(by_plane.reshape(-1, PATCH**2).T)[0].T.astype(np.float32)


def _clipped_sigma(model: NoiseModel, mean: Image) -> Image:
    """Of clipped samples with this mean."""
    knots = mean.min() + np.ptp(mean) * np.linspace(0, 1, 64) ** 2
    return np.sqrt(np.interp(mean, knots, clipped_curve(model, knots))).astype(np.float32)


def _carrier_distance(layout: Layout) -> Levels:
    if layout.pattern is None:
        return RADIUS
    names = np.array(layout.pattern)
    strength = np.abs(np.fft.fft2([names == name for name in layout.names])).sum(0)
    frequency = 2 * PATCH * np.abs(np.fft.fftfreq(layout.period))
    down, across = (frequency[axis][:, None, None] for axis in np.nonzero(strength > 1e-6))
    return np.hypot(_INDEX[:, None] - down, _INDEX - across).min(0)
