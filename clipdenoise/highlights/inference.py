"""What the measured colours of a place say of its clipped ones, given a palette of likely colours.

In logarithms, a place is a palette colour plus a brightness. Each palette colour is weighed by how common it
is nearby, by how well it fits the measured colours, and by whether it puts the clipped ones past their
bounds. The likelihood has heavy tails, so that a colour that the palette lacks takes after its nearest.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from clipdenoise.frame import Image
from clipdenoise.runtime.compiled import kernel

#: The weight of falling short of a bound, against missing a measured colour by as much.
SHORTFALL = 0.6
#: A palette colour loses odds by this power of the brightness that it claims beyond all that was seen.
MODESTY = 3.0
#: Light runs from orange to blue. Where two of three colours are clipped, a palette colour that lies this far
#: toward green or magenta, in logarithms, has half the odds: it is more likely a neighbour's.
TINT = 0.14
#: Neither counts past these, or a strongly coloured lamp could not keep its colour.
MOST_CLAIM, MOST_TINT = 0.6, 3.0


@dataclass(frozen=True, eq=False)
class Places:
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
        return 1 - np.maximum.reduce(list(self.measured.T))

    def __getitem__(self, which: NDArray[np.bool_] | slice) -> "Places":
        return Places(*(np.ascontiguousarray(each[which]) for each in vars(self).values()))


def shares(places: Places, palette: Image, odds: Image) -> Image:
    """[place, palette colour]: the posterior, from a map of prior `odds`, [row, column, palette colour]."""
    posterior = np.empty((len(places.at), palette.shape[1]), np.float32)
    _infer(
        *vars(places).values(), palette, odds, np.zeros(len(places.at), np.int64), posterior, posterior[:0]
    )
    return posterior


def expected(places: Places, palette: Image, odds: Image, colours: NDArray[np.int64]) -> Image:
    """Of one colour at each place, the logarithm's mean and variance; and the brightest colour's mean."""
    moments = np.empty((3, len(places.at)), np.float32)
    _infer(*vars(places).values(), palette, odds, colours, moments[:0], moments)
    return moments


@kernel
def read_map(grid: Image, at: Image, channels: NDArray[np.int64]) -> Image:
    """One channel at each place of a map, [row, column, channel], between its cells' centres."""
    values = np.empty(len(at), np.float32)
    for place in range(len(at)):
        y, below, down = _between(at[place, 0], grid.shape[0])
        x, right, across = _between(at[place, 1], grid.shape[1])
        k = channels[place]
        upper = grid[y, x, k] + (grid[y, right, k] - grid[y, x, k]) * across
        lower = grid[below, x, k] + (grid[below, right, k] - grid[below, x, k]) * across
        values[place] = upper + (lower - upper) * down
    return values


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
    posterior: Image,
    moments: Image,
) -> None:
    count, size = palette.shape
    zero, one, quarter = np.float32(0), np.float32(1), np.float32(0.25)
    brightness, least = np.empty(size, np.float32), np.empty(size, np.float32)
    misfit, weights = np.empty(size, np.float32), np.empty(size, np.float32)
    peaks = palette[0].copy()  # With `max` of an array, loading this kernel would import SciPy.
    for colour in range(count):
        for k in range(size):
            peaks[k] = max(peaks[k], palette[colour, k])
    tints = np.zeros(size, np.float32)
    for k in range(size if count == 3 else 0):
        # Green is the middle colour, and they sum to zero.
        tints[k] = min((1.5 * palette[1, k] / TINT) ** 2, MOST_TINT)
    for place in range(len(at)):
        lost = one + one
        precision, surest, seen = zero, zero, logs[place, 0]
        for k in range(size):
            brightness[k], least[k], misfit[k] = zero, np.float32(-np.inf), zero
        for colour in range(count):
            level, weight = logs[place, colour], measured[place, colour] / variances[place, colour]
            lost -= measured[place, colour]
            precision, surest, seen = (
                precision + weight,
                max(surest, measured[place, colour]),
                max(seen, level),
            )
            for k in range(size):
                brightness[k] += weight * (level - palette[colour, k])
                least[k] = max(least[k], level - palette[colour, k])
        # As the last colour clips, the brightness becomes the least that clips them all.
        scale = surest / precision if precision else zero
        for k in range(size):
            brightness[k] = brightness[k] * scale + least[k] * (one - surest)
        for colour in range(count):
            level, sure = logs[place, colour], measured[place, colour]
            both = sure / variances[place, colour]
            short = (one - sure) * np.float32(SHORTFALL) / variances[place, colour]
            for k in range(size):
                miss = level - palette[colour, k] - brightness[k]
                misfit[k] += miss * (both * miss + short * max(miss, zero))
        y, below, down = _between(at[place, 0], odds.shape[0])
        x, right, across = _between(at[place, 1], odds.shape[1])
        for k in range(size):
            upper = odds[y, x, k] + (odds[y, right, k] - odds[y, x, k]) * across
            lower = odds[below, x, k] + (odds[below, right, k] - odds[below, x, k]) * across
            tail = one + quarter * misfit[k]
            claim = one + np.float32(MODESTY / 4) * min(
                max(brightness[k] + peaks[k] - seen, zero), np.float32(MOST_CLAIM)
            )
            doubt = tail * tail * tail * (claim * claim) ** 2 * (one + tints[k] * max(lost, zero))
            weights[k] = (upper + (lower - upper) * down) / doubt
        total, mean, square, peak, wanted = zero, zero, zero, zero, colours[place]
        for k in range(size):
            weight, level = weights[k], brightness[k] + palette[wanted, k]
            total, mean, square = total + weight, mean + weight * level, square + weight * level * level
            peak += weight * (brightness[k] + peaks[k])
        if len(moments):
            moments[0, place], moments[2, place] = mean / total, peak / total
            moments[1, place] = max(square / total - (mean / total) ** 2, zero)
        else:
            for k in range(size):
                posterior[place, k] = weights[k] / total
