"""Monotone 1-D maps, tabulated in float64 and applied to a picture in one pass.

Away from the clip levels every map is a closed form. So a map is a change of units into deviations,
a tabulated correction near the two ends of the range, and a change of units back.
"""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clipdenoise.frame import MONOCHROME, Image, Layout
from clipdenoise.noise.model import Levels, NoiseModel
from clipdenoise.runtime.compiled import in_bands, kernel


@dataclass(frozen=True)
class Ruler:
    """Levels counted in deviations: the generalised Anscombe transform, straight under its origin."""

    origin: float = 0.0
    #: At the origin.
    deviation: float = 1.0
    a: float = 0.0

    @classmethod
    def of(cls, model: NoiseModel) -> "Ruler":
        if model.a == 0:
            return cls(0.0, math.sqrt(model.b))
        least = 3 / 8 * model.a**2
        origin = -model.b / model.a
        if model.b > 0:  # Far under black there are no samples, and an origin there would cost precision.
            origin = max(origin / 2, -8 * math.sqrt(model.b))
        return cls(origin, math.sqrt(max(model.a * origin + model.b, 0) + least), model.a)

    def to_deviations(self, levels: ArrayLike) -> Levels:
        rise = np.asarray(levels, np.float64) - self.origin
        return 2 * rise / (np.sqrt(self.deviation**2 + self.a * np.maximum(rise, 0)) + self.deviation)

    def to_levels(self, deviations: ArrayLike) -> Levels:
        steps = np.asarray(deviations, np.float64)
        return self.origin + steps * (self.deviation + self.a / 4 * np.maximum(steps, 0))


@dataclass(frozen=True)
class Span:
    """A range in deviations whose middle, `gap` long, is left out because nothing happens there."""

    start: float
    stop: float
    gap: float

    @property
    def half(self) -> float:
        return (self.stop - self.start - self.gap) / 2

    def grid(self, per_deviation: int) -> Levels:
        """Even steps on both sides of the gap, from `start` to `stop` exactly."""
        count = max(math.ceil(self.half * per_deviation), 16)
        steps = np.linspace(0, self.half, count + 1)
        return np.concatenate([self.start + steps, self.stop - steps[-2::-1]])


@dataclass(frozen=True, eq=False)
class Curve:
    """level -> after.to_levels(t + correction(t)) with t = before.to_deviations(level), then `limits`."""

    before: Ruler
    after: Ruler
    span: Span
    #: On `span.grid`. The first and last hold for all that lies outside.
    corrections: Levels
    limits: tuple[float, float] = (-math.inf, math.inf)

    def __call__(self, levels: ArrayLike) -> Image:
        data = np.asarray(levels, np.float32)
        return apply_curves(data.reshape(1, -1), MONOCHROME, {"Y": self}).reshape(data.shape)


def apply_curves(
    data: Image, layout: Layout, curves: Mapping[str, Curve], *, threads: int = 1, in_place: bool = False
) -> Image:
    """Each plane through its own curve."""
    source = np.require(data, np.float32, ["C", "W"]).reshape(len(data), -1)
    target = source if in_place else np.empty_like(source)
    pattern = layout.pattern or (layout.names,)
    constants = {
        name: np.array(
            [*astuple(c.before), *astuple(c.after), c.span.start, c.span.half, c.span.gap, *c.limits]
        )
        for name, c in curves.items()
    }

    def band(top: int, bottom: int) -> None:
        for y, row in enumerate(pattern):
            for x, name in enumerate(row):
                rows = top + (y - top) % len(pattern), bottom, len(pattern)
                _apply(source, target, *rows, x, len(row), constants[name], curves[name].corrections)

    in_bands(band, source.shape, threads)
    return target.reshape(data.shape)


@kernel
def _apply(
    source: Image,
    target: Image,
    top: int,
    bottom: int,
    down: int,
    left: int,
    across: int,
    constants: Levels,
    table: NDArray[np.float64],
) -> None:
    origin, deviation, a = constants[0], constants[1], constants[2]
    new_origin, new_deviation, new_a = constants[3], constants[4], constants[5]
    start, half, gap, low, high = constants[6], constants[7], constants[8], constants[9], constants[10]
    last = len(table) - 1
    per_deviation, middle = last / (2 * half), table[last // 2]
    count = (source.shape[1] - left + across - 1) // across
    steps = np.empty(count)
    # Separate loops, so that all but the look-up can run as vector code.
    for y in range(top, bottom, down):
        for k in range(count):
            steps[k] = source[y, np.uint64(left + k * across)] - origin
        if a > 0:
            for k in range(count):
                steps[k] *= 2 / (math.sqrt(deviation * deviation + a * max(steps[k], 0.0)) + deviation)
        else:
            steps *= 1 / deviation
        for k in range(count):
            place = steps[k] - start
            if half <= place <= half + gap:
                steps[k] += middle
            else:
                place = min(max((place if place < half else place - gap) * per_deviation, 0.0), last - 1e-9)
                knot = np.int64(place)
                under, over = table[np.uint64(knot)], table[np.uint64(knot + 1)]
                steps[k] += under + (over - under) * (place - knot)
        for k in range(count):
            level = new_origin + steps[k] * (new_deviation + 0.25 * new_a * max(steps[k], 0.0))
            target[y, np.uint64(left + k * across)] = min(max(level, low), high)
