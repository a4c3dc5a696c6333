"""What surrounds a sample in any layout: its neighbours, their noise, and what they predict for it.

Channels count as columns, so every frame is 2-D here, and a place is a pair of arrays (y, x).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from clipdenoise.frame import Frame, Image, Indices, Layout
from clipdenoise.frame.layout import nearest_of_own_colour, neighbours
from clipdenoise.frame.patches import PatchGrid
from clipdenoise.frame.tiles import mirror
from clipdenoise.noise.profile import Profile
from clipdenoise.runtime.compiled import kernel

#: How many of the nearest samples make a ring (of one colour), a window (of any), and touch.
RING, WINDOW, TOUCHING = 8, 24, 8
TRAINING_SAMPLES = 30_000


class Neighbours:
    """A frame's samples, and tables with an entry for each site of its pattern."""

    def __init__(self, frame: Frame, profile: Profile) -> None:
        self.data = np.ascontiguousarray(frame.data).reshape(len(frame.data), -1)
        layout, self._colours = frame.layout, frame.layout.colour_table
        self.period = self._colours.shape
        #: (a, b, floor, clip level): the variance at level y is a*y + b, and never under the floor.
        self.noise = layout.table({name: _noise(frame, profile, name) for name in layout.names})
        #: Steps, nearest first.
        self.rings = nearest_of_own_colour(layout, RING)
        self.windows = neighbours(layout)[0][:, :, 1 : WINDOW + 1]
        self.touching, self.backgrounds = self.windows[:, :, :TOUCHING], _backgrounds(layout)
        # Tables from places on either side of the frame, too, to those inside it.
        rows, self._columns = (
            mirror(np.r_[: length + 32 * period, -32 * period : 0], length, period)
            for length, period in zip(self.data.shape, self.period, strict=True)
        )
        self._starts = rows * self.data.shape[1]
        squares = PatchGrid.over(frame.data.shape, layout.period).of(frame.data)
        #: Of each plane over the frame, and no less than its noise at black.
        self.means = layout.table(
            {name: np.nan_to_num(squares[:, *at]).mean() for name, at in layout.sites()}
        )
        self.means = np.maximum(self.means, np.sqrt(self.noise[..., 2]) + 1e-30)
        self.weights = np.reshape([self._fit(*site) for site in np.ndindex(self.period)], (*self.period, -1))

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

    def predict(self, y: Indices, x: Indices, instead: tuple[Indices, Indices, Image] | None = None) -> Image:
        """From each place's window. `instead` has a place and its value for each row of `y` and `x`."""
        result = np.empty(y.shape, np.float32)
        v, u, values = instead or (np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.float32))
        tables = self._starts, self._columns, self.windows.copy(), self.weights
        _predict(self.data.reshape(-1), *tables, y.ravel(), x.ravel(), v, u, values, result.reshape(-1))
        return result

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


@kernel
def _predict(
    data: Image,
    starts: Indices,
    columns: Indices,
    windows: Indices,
    weights: Image,
    ys: Indices,
    xs: Indices,
    rows_replaced: Indices,
    columns_replaced: Indices,
    values: Image,
    result: Image,
) -> None:
    for at in range(len(ys)):
        y, x, group = ys[at], xs[at], at * len(values) // len(ys)
        row, column, total = y % weights.shape[0], x % weights.shape[1], 0.0
        for k in range(WINDOW):
            v, u = y + windows[row, column, k, 0], x + windows[row, column, k, 1]
            is_replaced = len(values) > 0 and v == rows_replaced[group] and u == columns_replaced[group]
            total += weights[row, column, k] * (
                values[group] if is_replaced else data[starts[v] + columns[u]]
            )
        result[at] = total


def _noise(frame: Frame, profile: Profile, name: str) -> tuple[float, float, float, float]:
    """Rounding moves a sample by up to half a DN, and a dark one can still catch a photon."""
    plane = profile.planes[name]
    rounding = (0.5 / frame.span(name)) ** 2 if frame.quantized else 0
    floor = max(plane.b, 0) + rounding + plane.a**2
    return plane.a, plane.b + rounding, floor, plane.clip_high * (1 - 1e-6)


def _backgrounds(layout: Layout) -> Indices:
    """For each sample that touches a site, the steps to its own ring outside all the touching ones."""
    steps, colours = neighbours(layout)
    touching, outside = np.s_[:, :, 1 : TOUCHING + 1, None], np.s_[:, :, None, TOUCHING + 1 :]
    depth = 1 if layout.pattern else len(layout.names)
    distances = np.sum(((steps[outside] - steps[touching]) / (1, depth)) ** 2, -1)
    order = np.argsort(np.where(colours[outside] == colours[touching], distances, np.inf), kind="stable")
    return np.take_along_axis(steps[outside], order[..., :RING, None], 3)
