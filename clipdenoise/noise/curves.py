"""Monotone 1-D maps, tabulated in float64 and applied to each plane of a picture.

Away from the clip levels every map is a closed form. So a map is a change of units into sigmas,
a tabulated correction near the two ends of the range, and a change of units back.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clipdenoise.frame import MONOCHROME, Image, Layout
from clipdenoise.frame.layout import by_sample
from clipdenoise.frame.tiles import in_bands
from clipdenoise.noise.model import Levels, NoiseModel
from clipdenoise.runtime.compiled import kernel

#: Samples at a time, so that their intermediate values stay in the processor's nearest cache.
RUN = 512


@dataclass(frozen=True)
class Anscombe:
    """Levels counted in sigmas: the generalised Anscombe transform, straight under its origin."""

    origin: float = 0.0
    #: At the origin.
    sigma: float = 1.0
    a: float = 0.0

    @classmethod
    def of(cls, model: NoiseModel) -> "Anscombe":
        if model.a == 0:
            return cls(0.0, math.sqrt(model.b))
        least = 3 / 8 * model.a**2
        origin = -model.b / model.a
        if model.b > 0:  # Far under black there are no samples, and an origin there would cost precision.
            origin = max(origin / 2, -8 * math.sqrt(model.b))
        return cls(origin, math.sqrt(max(model.a * origin + model.b, 0) + least), model.a)

    def to_sigmas(self, levels: ArrayLike) -> Levels:
        rise = np.asarray(levels, np.float64) - self.origin
        return 2 * rise / (np.sqrt(self.sigma**2 + self.a * np.maximum(rise, 0)) + self.sigma)

    def to_levels(self, sigmas: ArrayLike) -> Levels:
        steps = np.asarray(sigmas, np.float64)
        return self.origin + steps * (self.sigma + self.a / 4 * np.maximum(steps, 0))


@dataclass(frozen=True)
class Span:
    """A range in sigmas whose middle, `gap` long, is left out because nothing happens there."""

    start: float
    stop: float
    gap: float

    @property
    def half(self) -> float:
        return (self.stop - self.start - self.gap) / 2

    def grid(self, per_sigma: int) -> Levels:
        """Even steps on both sides of the gap, from `start` to `stop` exactly."""
        count = max(math.ceil(self.half * per_sigma), 16)
        steps = np.linspace(0, self.half, count + 1)
        return np.concatenate([self.start + steps, self.stop - steps[-2::-1]])


@dataclass(frozen=True, eq=False)
class Curve:
    """level -> after.to_levels(t + correction(t)) with t = before.to_sigmas(level), then `limits`."""

    before: Anscombe
    after: Anscombe
    span: Span
    #: On `span.grid`. The first and last hold for all that lies outside.
    corrections: Levels
    limits: tuple[float, float] = (-math.inf, math.inf)

    def __call__(self, levels: ArrayLike) -> Image:
        data = np.asarray(levels, np.float32)
        return apply_curves(data.reshape(1, -1), MONOCHROME, {"Y": self}).reshape(data.shape)

    @cached_property
    def _constants(self) -> Levels:
        transforms = [*vars(self.before).values(), *vars(self.after).values()]
        return np.array([*transforms, self.span.start, self.span.half, self.span.gap, *self.limits])


class CurveView:
    """Each plane through its own curve, worked out for a rectangle when it is read. Channels are columns."""

    def __init__(self, data: Image, layout: Layout, curves: Mapping[str, Curve]) -> None:
        self._source = np.require(data, np.float32, ["C", "W"]).reshape(len(data), -1)
        self._curves = layout.table(curves, object)
        if len(set(curves.values())) == 1:
            self._curves = self._curves[:1, :1]
        self.shape = data.shape

    def __getitem__(self, window: tuple[slice, slice]) -> Image:
        rows, columns = (range(length)[part] for length, part in zip(self._source.shape, window, strict=True))
        return self._fill(np.empty((len(rows), len(columns)), np.float32), rows.start, columns.start)

    def whole(self, threads: int, *, in_place: bool = False) -> Image:
        target = self._source if in_place else np.empty_like(self._source)
        in_bands(lambda rows: self._fill(target[rows], rows.start, 0), self.shape, threads)
        return target

    def _fill(self, target: Image, top: int, left: int) -> Image:
        down, across = self._curves.shape
        for y, x in np.ndindex(down, across):
            curve = self._curves[(top + y) % down, (left + x) % across]
            _apply(self._source, top, left, target, y, x, down, across, curve._constants, curve.corrections)
        return target


def apply_curves(
    data: Image, layout: Layout, curves: Mapping[str, Curve], *, threads: int = 1, in_place: bool = False
) -> Image:
    """Each plane through its own curve."""
    return CurveView(data, layout, curves).whole(threads, in_place=in_place).reshape(data.shape)


def clip_planes(data: Image, layout: Layout, models: Mapping[str, NoiseModel], threads: int = 1) -> Image:
    """Each plane to its clip levels, in place."""
    lows = by_sample(layout, {name: model.clip_low for name, model in models.items()}, data.shape[1])
    highs = by_sample(layout, {name: model.clip_high for name, model in models.items()}, data.shape[1])

    def clip_band(band: slice) -> None:
        for y in range(layout.period):
            rows = data[band][y :: layout.period]
            np.minimum(np.maximum(rows, lows[y], out=rows), highs[y], out=rows)

    in_bands(clip_band, data.shape, threads, layout.period)
    return data


@kernel
def _apply(
    source: Image,
    top: int,
    left: int,
    target: Image,
    row: int,
    column: int,
    down: int,
    across: int,
    constants: Levels,
    table: NDArray[np.float64],
) -> None:
    """`target` lies at `top` and `left` in `source`. One grid of it is filled, from `row` and `column` on."""
    origin, sigma, a = constants[0], constants[1], constants[2]
    new_origin, new_sigma, new_a = constants[3], constants[4], constants[5]
    start, half, gap, low, high = constants[6], constants[7], constants[8], constants[9], constants[10]
    last = len(table) - 1
    per_sigma, per_level = last / (2 * half), 1 / sigma
    steps, shares, knots = np.empty(RUN), np.empty(RUN), np.empty(RUN, np.uint32)
    # Separate loops without a branch, so that all but the look-up run as vector code.
    for y in range(row, len(target), down):
        for first in range(column, target.shape[1], RUN * across):
            samples, results = source[top + y, left + first :], target[y, first:]
            count = min((len(results) + across - 1) // across, RUN)
            for k in range(count):
                steps[k] = samples[np.uint64(k * across)] - origin
            if a > 0:
                for k in range(count):
                    steps[k] *= 2 / (math.sqrt(sigma * sigma + a * max(steps[k], 0.0)) + sigma)
            else:
                for k in range(count):
                    steps[k] *= per_level
            for k in range(count):
                place = steps[k] - start
                place = min(place, max(place - gap, half)) * per_sigma
                place = min(place, last - 1e-9) if place > 0 else 0.0  # Even a NaN stays in the table.
                knot = np.int32(place)
                knots[k], shares[k] = knot, place - knot
            for k in range(count):
                under, over = table[knots[k]], table[knots[k] + np.uint32(1)]
                steps[k] += under + (over - under) * shares[k]
            for k in range(count):
                level = new_origin + steps[k] * (new_sigma + 0.25 * new_a * max(steps[k], 0.0))
                results[np.uint64(k * across)] = min(max(level, low), high)
