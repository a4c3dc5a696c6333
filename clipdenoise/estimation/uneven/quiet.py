"""The patches of a frame that look like noise alone, with their places. No model of the noise is needed.

A mosaic is taken at full resolution with its colours scaled to one brightness, as in `cross_channel.py`:
there texture falls with frequency, where in a single plane it would look as white as noise.
"""

import math
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from clipdenoise.estimation.spectrum.patches import DCT, INNER, PATCH, RADIUS, carrier_distance
from clipdenoise.frame import Frame, Mask, colour_of
from clipdenoise.frame.patches import PatchGrid
from clipdenoise.noise.model import Levels
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.shading import places, row_places

#: Patches measured in a frame, however large it is.
BUDGET = 2000
#: The shares of a patch's samples that may lie at the lower and at the upper clip level.
MOST_CRUSHED, MOST_BLOWN = 0.25, 0.05


@dataclass(frozen=True)
class PatchPowers:
    """A row for each patch."""

    #: From -1 to 1.
    down: Levels
    across: Levels
    #: By colour: its mean, and its share in the power.
    levels: Levels
    shares: Levels
    #: The logarithm of the power at fine scales, and by how much that of middle and coarse ones exceeds it.
    power: Levels
    middle: Levels
    coarse: Levels

    def __len__(self) -> int:
        return len(self.power)

    def where(self, chosen: Mask) -> "PatchPowers":
        return PatchPowers(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def level(self) -> Levels:
        return np.sum(self.levels * self.shares, axis=1)


def measure_patch_powers(frame: Frame, profile: Profile) -> PatchPowers:
    """Of the patches that are whole, hardly clipped, and not flat. Only the profile's clip levels count."""
    layout, grid = frame.layout, PatchGrid.over(frame.data.shape, frame.layout.period, PATCH, BUDGET)
    # (patch, channel, row, column), and then each patch in one row
    samples = np.moveaxis(grid.of(np.atleast_3d(frame.data)), 3, 1)
    samples = np.ascontiguousarray(samples, np.float32).reshape(len(samples), -1)
    if layout.pattern:
        names = np.tile(layout.pattern, (PATCH, PATCH))[:PATCH, :PATCH].ravel().tolist()
    else:
        names = [name for name in layout.names for _ in range(PATCH**2)]
    low, high = np.array([(profile.planes[n].clip_low, profile.planes[n].clip_high) for n in names], "f").T
    crushed, blown = np.mean(samples <= low, axis=1), np.mean(samples >= high, axis=1)
    usable = (crushed < MOST_CRUSHED) & (blown < MOST_BLOWN) & ~np.isnan(samples.sum(axis=1))
    samples = samples[usable]

    members = np.array([[colour_of(name) == colour for name in names] for colour in layout.colours], "f")
    sizes = members.sum(axis=1)
    levels = samples @ members.T / sizes
    samples -= levels @ members
    unit = np.sqrt(np.mean(np.square(samples, dtype=np.float64), axis=1, keepdims=True)) + 1e-30
    gains = 1 / (np.maximum(levels, 0) + unit) if layout.pattern else np.ones(levels.shape)
    gains /= np.sqrt(gains**2 @ sizes / len(names))[:, None]
    samples *= (gains / unit).astype(np.float32) @ members
    dct = DCT.astype(np.float32)
    squares = np.square(dct @ samples.reshape(-1, PATCH, PATCH) @ dct.T.copy()).reshape(-1, PATCH**2)
    bands = (squares @ _bands(frame)).reshape(len(samples), len(names) // PATCH**2, 3).mean(axis=1)
    # Clipping a share p of normal noise leaves about exp(-1.8 p) of its variance.
    fine, middle, coarse = np.log(np.maximum(bands, 1e-30) * unit**2).T + 1.8 * (crushed + blown)[usable]

    middles = row_places(frame)[grid.tops + PATCH // 2], places(frame.data.shape[1])[grid.lefts + PATCH // 2]
    down, across = np.meshgrid(*middles, indexing="ij")
    where = down.ravel()[usable], across.ravel()[usable]
    shares = gains**2 * sizes / len(names)
    found = PatchPowers(*where, levels.astype(float), shares, fine, middle - fine, coarse - fine)
    return found.where(np.exp(fine) > 1e-12 * found.level**2 + 1e-70)


def log_power_sigma(frame: Frame) -> float:
    """The sigma of the logarithm of a patch's fine power. A little of it is the sensor's."""
    return math.hypot(math.sqrt(2 / np.count_nonzero(_bands(frame)[:, 0]) / frame.data[0, 0].size), 0.05)


def _bands(frame: Frame) -> NDArray[np.float32]:
    """Columns that average the fine, the middle and the coarse coefficients."""
    distance = carrier_distance(frame.layout)
    high = INNER & (RADIUS > 10)
    fine = high & (distance >= min(np.quantile(distance[high], 0.4), 8))
    coarse = INNER & (RADIUS > 3) & (RADIUS < 6.5)  # Under that, a smooth scene's curvature shows.
    middle = INNER & ~fine & (RADIUS > 6.5) & (distance > 1.5)
    return np.array([band.ravel() / band.sum() for band in (fine, middle, coarse)], np.float32).T
