"""What surrounds a sample in any layout: its neighbours, their noise, and what they predict for it.

Channels count as columns, so every frame is 2-D here, and a place is a pair of arrays (y, x).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from clipdenoise.frame import Frame, Image, colour_of
from clipdenoise.noise.profile import Profile

Indices = NDArray[np.int64]

#: How many of the nearest samples make a ring (of one colour), a window (of any), and touch.
RING, WINDOW, TOUCHING = 8, 24, 8
TRAINING_SAMPLES = 30_000


class Neighbours:
    """A frame's samples, and tables with an entry for each site of its pattern."""

    def __init__(self, frame: Frame, profile: Profile) -> None:
        self.data = np.ascontiguousarray(frame.data).reshape(len(frame.data), -1)
        names = frame.layout.pattern or (frame.layout.names,)
        self._colours = np.array([[colour_of(name) for name in row] for row in names])
        self._channels = 1 if frame.layout.pattern else self._colours.size
        self.period = self._colours.shape
        #: (a, b, floor, clip level): the variance at level y is a*y + b, and never under the floor.
        self.noise = np.array([[_noise(frame, profile, name) for name in row] for row in names], np.float32)
        sites = list(np.ndindex(self.period))
        #: Offsets, nearest first. A background is a touching sample's ring outside all the touching ones.
        self.rings, self.windows, self.backgrounds = (
            np.reshape(table, self.period + table[0].shape)
            for table in zip(*(self._offsets(*site) for site in sites), strict=True)
        )
        self.touching = self.windows[:, :, :TOUCHING]
        rows, self._columns = map(_mirrored, self.data.shape, self.period)
        self._starts = rows * self.data.shape[1]
        self.weights = np.reshape([self._fit(*site) for site in sites], (*self.period, WINDOW))

    def at(self, table: NDArray[Any], y: Indices, x: Indices) -> NDArray[Any]:
        site = y % self.period[0] * self.period[1] + x % self.period[1]
        return table.reshape(-1, *table.shape[2:]).take(site, 0)

    def around(self, table: Indices, y: Indices, x: Indices) -> tuple[Indices, Indices]:
        """The places at each sample's offsets, along new last axes."""
        offsets = self.at(table, y, x)
        shape = y.shape + (1,) * (table.ndim - 3)
        return y.reshape(shape) + offsets[..., 0], x.reshape(shape) + offsets[..., 1]

    def read(self, y: Indices, x: Indices) -> Image:
        return self.data.take(self._starts.take(y) + self._columns.take(x))

    def quartiles(self, rings: Indices, y: Indices, x: Indices) -> tuple[Image, Image, Image]:
        """The second lowest, the median and the second highest of each ring."""
        ring = np.sort(self.read(*self.around(rings, y, x)))
        return ring[..., 1], (ring[..., RING // 2 - 1] + ring[..., RING // 2]) / 2, ring[..., -2]

    def sigma(self, y: Indices, x: Indices, level: Image, rise: Image | float = 0) -> Image:
        """A third of a rise counts as level (Bernstein's inequality), for a few photons' long tail."""
        a, b, floor, _ = np.moveaxis(self.at(self.noise, y, x), -1, 0)
        return np.sqrt(np.maximum(a * level + b, floor) + a * np.maximum(rise, 0) / 3)

    def clip(self, y: Indices, x: Indices) -> Image:
        return self.at(self.noise, y, x)[..., 3]

    def is_saturated(self, y: Indices, x: Indices) -> NDArray[np.bool_]:
        return self.read(y, x) >= self.clip(y, x)

    def _offsets(self, y: int, x: int) -> tuple[Indices, Indices, Indices]:
        reach, own = 3 + self.period[0], x % self._channels
        dy, dx, channel = np.mgrid[-reach : reach + 1, -reach : reach + 1, : self._channels].reshape(3, -1)
        order = np.argsort(dy**2 + dx**2 + 0.5 * (channel != own), kind="stable")
        offsets = np.stack([dy, dx * self._channels + channel - own], -1)[order[1:]]
        colours = self.at(self._colours, y + offsets[:, 0], x + offsets[:, 1])
        backgrounds = []
        for offset, colour in zip(offsets[:TOUCHING], colours, strict=False):
            alike = offsets[TOUCHING:][colours[TOUCHING:] == colour]
            distance = np.sum(((alike - offset) / (1, self._channels)) ** 2, 1)
            backgrounds.append(alike[np.argsort(distance, kind="stable")[:RING]])
        return offsets[colours == self._colours[y, x]][:RING], offsets[:WINDOW], np.array(backgrounds)

    def _fit(self, row: int, column: int) -> Image:
        """The weights of the window that predict one site best all over this picture.

        They add up to 1 on the site's own colour and to 0 on each other, so a flat colour comes out exact.
        """
        random, count = np.random.default_rng(0), TRAINING_SAMPLES // self._colours.size
        y = row + self.period[0] * random.integers(self.data.shape[0] // self.period[0], size=count)
        x = column + self.period[1] * random.integers(self.data.shape[1] // self.period[1], size=count)
        v, u = self.around(self.windows, y, x)
        colours = self.at(self._colours, v[0], u[0])
        means = (colours == colours[:, None]) / np.sum(colours == colours[:, None], 0)
        own_mean = means[np.argmax(colours == self._colours[row, column])]
        window, value, centring = self.read(v, u), self.read(y, x), np.eye(WINDOW) - means
        whole = ~np.isnan(window.sum(1) + value)
        window, value, y, x = window[whole], value[whole], y[whole], x[whole]
        detail = window @ centring
        # Resampled pictures predict almost exactly, with weights so large that one defect would upset them.
        ridge = 0.1 * np.sum(self.sigma(y, x, value) ** 2) * np.eye(WINDOW)
        weights = np.linalg.lstsq(detail.T @ detail + ridge, detail.T @ (value - window @ own_mean))[0]
        return (own_mean + centring @ weights).astype(np.float32)


def _noise(frame: Frame, profile: Profile, name: str) -> tuple[float, float, float, float]:
    """Rounding moves a sample by up to half a DN, and a dark one can still catch a photon."""
    plane = profile.planes[name]
    rounding = (0.5 / frame.span(name)) ** 2 if frame.quantized else 0
    floor = max(plane.b, 0) + rounding + plane.a**2
    return plane.a, plane.b + rounding, floor, plane.clip_high * (1 - 1e-6)


def _mirrored(size: int, period: int) -> Indices:
    """A table from positions on either side, too, to ones inside that have the same site."""
    margin = 32 * period
    index = np.r_[: size + margin, -margin:0]
    under, over = np.minimum(index // period, 0), np.minimum((size - 1 - index) // period, 0)
    mirror = index + 2 * period * (over - under)
    return np.where((mirror >= 0) & (mirror < size), mirror, index % period)
