"""Every colour at a sample's place, from the nearest samples that have it, in any layout."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from clipdenoise.frame import Image, Indices, Layout
from clipdenoise.frame.layout import at_steps, neighbours
from clipdenoise.runtime.compiled import kernel

#: The most samples from which one colour is interpolated.
TAPS = 6


@dataclass(frozen=True, eq=False)
class Sites:
    """A layout as a rectangle that repeats over a 2-D array. A pixel's channels lie side by side in it."""

    #: By row and column of the rectangle, the colour's number.
    colours: Indices
    #: By row, column, colour and tap: the step down and across to a sample, and that sample's weight.
    steps: Indices
    weights: Image
    #: Samples in a pixel.
    depth: int

    @property
    def count(self) -> int:
        """Of colours."""
        return self.weights.shape[2]

    def around(self, data: Image, ys: Indices, xs: Indices, unreliable: Image, bounds: Image) -> Image:
        """At each place and for each colour: [level, contrast, how far it is measured], each [place, colour].

        A sample is measured up to its level in the table `unreliable`, and not at all from that in `bounds`.
        """
        # A TIFF of Bayer planes lacks an odd last row or column, and must give the same result.
        height, width = (side - side % 2 * (self.colours.shape == (2, 2)) for side in data.shape)
        found = np.empty((3, len(ys), self.count), np.float32)
        levels = (np.ascontiguousarray(at_steps(table, self.steps)) for table in (unreliable, bounds))
        _gather(data, height, width, ys, xs, self.steps, self.weights, *levels, found)
        return found


@cache
def sites_of(layout: Layout) -> Sites:
    colours, (around, their_colours) = layout.colour_table, neighbours(layout)
    steps = np.zeros((*colours.shape, len(layout.colours), TAPS, 2), np.int64)
    weights = np.zeros(steps.shape[:-1], np.float32)
    for y, x, colour in np.ndindex(steps.shape[:3]):
        near, shares = around[y, x, their_colours[y, x] == colour], np.ones(1)
        if layout.pattern is None or colour == colours[y, x]:
            near = near[:1]
        else:
            near, shares = _centred(near[np.abs(near).max(1) <= layout.period])
        steps[y, x, colour, : len(near)], weights[y, x, colour, : len(near)] = near, shares
    return Sites(colours, steps, weights, 1 if layout.pattern else len(layout.names))


def _centred(steps: Indices) -> tuple[Indices, NDArray[np.float64]]:
    """The nearest of these samples, with positive weights that reproduce a slope: bilinear, for Bayer."""
    tilt, squares = np.zeros(2), (steps**2).sum(axis=1)
    for _ in range(40):
        weights = np.exp(steps @ tilt - 1.5 * (squares - squares.min()))
        weights /= weights.sum()
        tilt -= 0.5 * weights @ steps
    kept = [tap for tap in np.argsort(-weights, kind="stable")[:TAPS] if weights[tap] > 0.02]
    return steps[kept], weights[kept] / weights[kept].sum()


@kernel
def _gather(
    data: Image,
    height: int,
    width: int,
    ys: Indices,
    xs: Indices,
    steps: Indices,
    weights: Image,
    unreliable: Image,
    bounds: Image,
    found: Image,
) -> None:
    down, across, count = weights.shape[:3]
    zero, one = np.float32(0), np.float32(1)
    for place in range(len(ys)):
        row, column = np.uint32(ys[place]) % np.uint32(down), np.uint32(xs[place]) % np.uint32(across)
        for colour in range(count):
            level, measured, total = zero, zero, zero
            least, most = np.float32(np.inf), zero
            for tap in range(TAPS):
                weight = weights[row, column, colour, tap]
                if weight == 0:
                    break
                y = ys[place] + steps[row, column, colour, tap, 0]
                x = xs[place] + steps[row, column, colour, tap, 1]
                while y < 0 or y >= height:
                    y += down if y < 0 else -down
                while x < 0 or x >= width:
                    x += across if x < 0 else -across
                value = data[np.uint64(y), np.uint64(x)]
                if value == value:  # Or else it is missing.
                    share, low = one, unreliable[row, column, colour, tap]
                    if value > low:
                        high = bounds[row, column, colour, tap]
                        share = (high - value) / (high - low) if value < high else zero
                    level, measured, total = level + weight * value, measured + weight * share, total + weight
                    least, most = min(least, value), max(most, value)
            found[0, place, colour] = level / total if total else zero
            found[1, place, colour] = (most - max(least, zero)) / most if most > 0 else zero
            found[2, place, colour] = measured / total if total else zero
