"""What the measured colours of a place say of its clipped ones, given a palette of likely colours.

In logarithms, a place is a palette colour plus a brightness. Each palette colour is weighed by how common it
is nearby, by how well it fits the measured colours, and by whether it puts the clipped ones past their
bounds. The likelihood has heavy tails, so that a colour that the palette lacks takes after its nearest.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clipdenoise.frame import Image
from clipdenoise.runtime.compiled import kernel
from clipdenoise.runtime.lanes import LANES, Memory, Value, aligned, areas, vector_code

#: The colours of a palette, which fill one vector.
SIZE = LANES
#: The weight of falling short of a bound, against missing a measured colour by as much.
SHORTFALL = 0.6
#: A palette colour loses odds by this power of the brightness that it implies beyond what was measured.
PRIOR_EXPONENT = 3.0
#: Light runs from orange to blue. Where two of three colours are clipped, a palette colour that lies this far
#: toward green or magenta, in logarithms, has half the odds: it is more likely a neighbour's.
TINT_SCALE = 0.14
#: Caps on those two penalties, without which a strongly coloured lamp would lose its colour.
MOST_CLAIM, MOST_TINT = 0.6, 3.0
#: A vector each: two that hold for the palette, four that hold for one place, and its summed moments.
SCRATCH = areas(peaks=SIZE, tints=SIZE, brightness=SIZE, least=SIZE, misfit=SIZE, weights=SIZE, sums=4 * SIZE)


@dataclass(frozen=True, eq=False)
class ColourSamples:
    #: [place, 2]: row and column, in cells of the maps.
    at: Image
    #: [place, colour]: the logarithm of the white-balanced level, and that logarithm's variance.
    logs: Image
    variances: Image
    #: [place, colour]: from 1 where the level is measured to 0 where it is only a bound.
    measured: Image

    @property
    def blown(self) -> Image:
        """From 0 where some colour is measured to 1 where none is."""
        return 1 - over_colours(np.maximum, self.measured)

    def __getitem__(self, which: NDArray[np.bool_]) -> "ColourSamples":
        numbers = np.flatnonzero(which)  # Many times quicker than indexing rows by the mask.
        return ColourSamples(*(each.take(numbers, 0) for each in vars(self).values()))


def over_colours(combine: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
    """As `combine.reduce(values, 1)`, which is ten times slower over so short an axis."""
    return reduce(combine, values.T)


def shares(places: ColourSamples, palette: Image, odds: Image) -> Image:
    """[place, palette colour]: the posterior, from a map of prior `odds`, [row, column, palette colour]."""
    posterior = np.empty((len(places.at), palette.shape[1]), np.float32)
    nothing = np.zeros(len(places.at), np.int64)
    _infer(*vars(places).values(), palette, odds, nothing, _scratch(palette), posterior, posterior[:0])
    return posterior


def expected(places: ColourSamples, palette: Image, odds: Image, colours: NDArray[np.int64]) -> Image:
    """Of one colour at each place, the logarithm's mean and variance; and the brightest colour's mean."""
    moments = np.empty((3, len(places.at)), np.float32)
    _infer(*vars(places).values(), palette, odds, colours, _scratch(palette), moments[:0], moments)
    return moments


def _scratch(palette: Image) -> Image:
    assert palette.shape[1] == SIZE
    scratch = aligned(SCRATCH.size, np.float32)
    scratch[SCRATCH.peaks :][:SIZE] = palette.max(0)
    if len(palette) == 3:  # Green is the middle colour, and they sum to zero.
        scratch[SCRATCH.tints :][:SIZE] = np.minimum((1.5 * palette[1] / TINT_SCALE) ** 2, MOST_TINT)
    return scratch


def read_map(grid: Image, at: Image, channels: NDArray[np.int64]) -> Image:
    """One channel at each place of a map, [row, column, channel], between its cells' centres."""
    values = np.empty(len(at), np.float32)
    _read_map(grid, at, channels, values)
    return values


@kernel
def _read_map(grid: Image, at: Image, channels: NDArray[np.int64], values: Image) -> None:
    for place in range(len(at)):
        y, below, down = _between(at[place, 0], grid.shape[0])
        x, right, across = _between(at[place, 1], grid.shape[1])
        k = channels[place]
        upper = grid[y, x, k] + (grid[y, right, k] - grid[y, x, k]) * across
        lower = grid[below, x, k] + (grid[below, right, k] - grid[below, x, k]) * across
        values[place] = upper + (lower - upper) * down


@kernel
def _between(place: float, cells: int) -> tuple[int, int, np.float32]:
    inside = min(max(place - 0.5, 0.0), cells - 1.0)
    return int(inside), min(int(inside) + 1, cells - 1), np.float32(inside - int(inside))


@kernel
def _infer(
    at: Image,
    logs: Image,
    variances: Image,
    measured: Image,
    palette: Image,
    odds: Image,
    colours: NDArray[np.int64],
    scratch: Image,
    posterior: Image,
    moments: Image,
) -> None:
    zero, one = np.float32(0), np.float32(1)
    rows, columns = odds.shape[:2]
    for place in range(len(at)):
        lost = one + one
        precision, most_confident, seen = zero, zero, logs[place, 0]
        _begin(scratch)
        for colour in range(len(palette)):
            level, confidence = logs[place, colour], measured[place, colour]
            weight = confidence / variances[place, colour]
            lost = lost - confidence
            precision = precision + weight
            most_confident = max(most_confident, confidence)
            seen = max(seen, level)
            _add_brightness(scratch, palette, colour, level, weight)
        # As the last colour clips, the brightness becomes the least that clips them all.
        _blend_brightness(scratch, most_confident / precision if precision else zero, one - most_confident)
        for colour in range(len(palette)):
            confidence, variance = measured[place, colour], variances[place, colour]
            short = (one - confidence) * np.float32(SHORTFALL) / variance
            _add_misfit(scratch, palette, colour, logs[place, colour], confidence / variance, short)
        y, below, down = _between(at[place, 0], rows)
        x, right, across = _between(at[place, 1], columns)
        _weigh(scratch, odds, y * columns, below * columns, x, right, down, across, seen, max(lost, zero))
        _sum_moments(scratch, palette, colours[place])
        total = scratch[SCRATCH.sums]
        if len(moments):
            mean = scratch[SCRATCH.sums + SIZE] / total
            moments[0, place], moments[2, place] = mean, scratch[SCRATCH.sums + 3 * SIZE] / total
            moments[1, place] = max(scratch[SCRATCH.sums + 2 * SIZE] / total - mean * mean, zero)
        else:
            _share_out(scratch, posterior, place)


@vector_code
def _begin(scratch: Memory) -> None:
    for area, start in (SCRATCH.brightness, 0), (SCRATCH.least, -1e30), (SCRATCH.misfit, 0):
        scratch.store(area, scratch.load(area).filled(start))


@vector_code
def _add_brightness(scratch: Memory, palette: Memory, colour: Value, level: Value, weight: Value) -> None:
    own = palette.load(colour * SIZE) * -1.0 + level
    scratch.store(SCRATCH.brightness, scratch.load(SCRATCH.brightness) + own * weight)
    scratch.store(SCRATCH.least, scratch.load(SCRATCH.least).maximum(own))


@vector_code
def _blend_brightness(scratch: Memory, scale: Value, blend_share: Value) -> None:
    blend = scratch.load(SCRATCH.brightness) * scale + scratch.load(SCRATCH.least) * blend_share
    scratch.store(SCRATCH.brightness, blend)


@vector_code
def _add_misfit(
    scratch: Memory, palette: Memory, colour: Value, level: Value, both: Value, short: Value
) -> None:
    miss = palette.load(colour * SIZE) * -1.0 + level - scratch.load(SCRATCH.brightness)
    scratch.store(
        SCRATCH.misfit, scratch.load(SCRATCH.misfit) + miss * (miss * both + miss.maximum(0.0) * short)
    )


@vector_code
def _weigh(
    scratch: Memory,
    odds: Memory,
    above: Value,
    below: Value,
    left: Value,
    right: Value,
    down: Value,
    across: Value,
    seen: Value,
    lost: Value,
) -> None:
    """The odds between four cells of their map, over each palette colour's penalty."""

    def between(first: Value, second: Value, share: Value) -> Value:
        return first + (second - first) * share

    upper, lower = (
        between(odds.load((row + left) * SIZE), odds.load((row + right) * SIZE), across)
        for row in (above, below)
    )
    tail = scratch.load(SCRATCH.misfit) * 0.25 + 1.0
    unseen = scratch.load(SCRATCH.brightness) + scratch.load(SCRATCH.peaks) - seen
    claim = unseen.maximum(0.0).minimum(MOST_CLAIM) * (PRIOR_EXPONENT / 4) + 1.0
    claim = claim * claim
    penalty = tail * tail * tail * (claim * claim) * (scratch.load(SCRATCH.tints) * lost + 1.0)
    scratch.store(SCRATCH.weights, between(upper, lower, down) / penalty)


@vector_code
def _sum_moments(scratch: Memory, palette: Memory, wanted: Value) -> None:
    """The weights, and times them the wanted colour's level, its square, and the brightest colour's level."""
    weights, brightness = scratch.load(SCRATCH.weights), scratch.load(SCRATCH.brightness)
    level, peak = brightness + palette.load(wanted * SIZE), brightness + scratch.load(SCRATCH.peaks)
    for k, terms in enumerate([weights, weights * level, weights * level * level, weights * peak]):
        scratch.store(SCRATCH.sums + k * SIZE, terms.total())


@vector_code
def _share_out(scratch: Memory, posterior: Memory, place: Value) -> None:
    posterior.store(place * SIZE, scratch.load(SCRATCH.weights) / scratch.load(SCRATCH.sums))
