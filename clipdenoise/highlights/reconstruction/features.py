"""A frame as reconstruction sees it: a coarse picture of whole colours, and what the network is shown of it.

Levels are natural logarithms of white-balanced light. Hue is their two differences: orange to blue, and
magenta to green.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from clipdenoise.frame import Image, Indices
from clipdenoise.frame.blur import blur
from clipdenoise.frame.cells import Cells
from clipdenoise.frame.pyramid import doubled, halved, push_pull
from clipdenoise.frame.tiles import in_bands, mirror
from clipdenoise.runtime.compiled import kernel

#: From red, green and blue to hue. Its rows are orthonormal.
TO_HUE = np.array([[-1, 0, 1], [-1, 2, -1]] / np.sqrt([[2], [6]]), np.float32)
#: As a share of the bound: darker cells are mostly noise, and all look alike.
DARKEST = 0.02
#: In logarithms, a step between cells that is more than a smooth surface's.
STEP = 0.05
#: And a step's departure from those around it that leaves an eighth of its smoothness.
BEND = 0.02
#: One colour is regressed on the ratio of the other two, in so many bins for each unit of its logarithm, out
#: to this many units.
BINS, WIDEST_RATIO = 25, 2.5
CHANNELS = 27


@dataclass(frozen=True, eq=False)
class CoarsePicture:
    #: [colour, row, column]
    levels: Image
    #: The share of each colour's samples that are measured, and not clipped.
    measured: Image
    #: [colour, 1, 1]: the levels at which the colours clip.
    clips: Image

    @cached_property
    def roughness(self) -> Image:
        """The mean square of the steps to the cells around, in the colour where that is largest."""
        return _mean_square_steps(self.levels)

    @cached_property
    def slopes(self) -> Image:
        """[down or right, row, column]: the steps of the measured colours."""
        weights = np.stack([weaker_end(each**4) for each in self.measured], 1) + np.float32(1e-9)
        return np.average(steps(self.levels), 1, weights)

    @cached_property
    def smoothness(self) -> Image:
        """From 0 to 1, for each link. An even slope is smooth: an edge is a step that its neighbours lack."""
        edges = np.square(self.slopes - blur(blur(self.slopes))) + np.square(self.slopes / 8)
        return 1 / (1 + edges / BEND**2) ** 3

    @cached_property
    def likeness(self) -> Image:
        """What a highlight is made of shows best in bright, smooth cells."""
        return np.exp(3 * (self.levels - self.clips).max(0)) / (1 + self.roughness / (3 * STEP) ** 2)

    @cached_property
    def regressions(self) -> Image:
        """[`_regressed`'s two planes, colour, row, column]"""
        return np.stack([self._regressed(colour) for colour in range(3)], 1)

    @cached_property
    def first_guess(self) -> Image:
        """The hue of the reliable cells nearby, at the least brightness that explains every colour."""
        gain, support = self.regressions
        known = self.measured + (1 - self.measured) * np.minimum(support, 1) / 2
        colour = from_hue(
            self._hue_nearby(self.levels + (1 - self.measured) * np.maximum(gain, 0), known, 0.25)
        )
        return colour + (self.levels - colour).max(0)

    def features(self) -> Image:
        """[CHANNELS, row, column], each of about unit size."""
        levels, hue, clipped = self.levels, to_hue(self.levels), 1 - self.measured
        edges = np.stack([self.roughness, _mean_square_steps(hue)])
        planes: list[Any] = [(levels - self.clips) / 2 + 0.5, 2 * hue, clipped, np.log1p(edges / STEP**2) / 3]
        planes += [3 * (self.first_guess - levels), 3 * to_hue(self.first_guess)]
        planes += [3 * self._hue_nearby(levels, self.measured, 10)]
        planes += [np.broadcast_to(2 * to_hue(self.clips), hue.shape)]
        planes += [3 * self.regressions[0], self.regressions[1]]
        exposure = np.stack([(levels - self.clips).max(0) + 1, 3 * clipped.min(0)])
        wide = nearby(exposure, np.ones_like(hue[0]), 3000)
        return np.concatenate([*planes, wide], dtype=np.float32)

    def _hue_nearby(self, levels: Image, known: Image, prior_weight: float) -> Image:
        return nearby(to_hue(levels), self.likeness * known.prod(0), prior_weight)

    def _regressed(self, colour: int) -> Image:
        """By how much the whole picture's cells with this ratio of the other colours exceed this one in
        `colour`, and how common they are. It finds a surface's colour where that has no rim.
        """
        first, second = np.delete(self.levels, colour, 0)
        excess, count = self.levels[colour] - (first + second) / 2, round(2 * BINS * WIDEST_RATIO)
        place = np.clip((first - second + WIDEST_RATIO) * BINS, 0, count - 1).ravel()
        lower = place.astype(np.intp)
        upper = place - lower.astype(np.float32)
        sums = np.zeros((2, 1, count + 1), np.float32)
        whole = self.likeness * self.measured.prod(0)
        for row, values in zip(sums, (whole, whole * excess), strict=True):
            row += np.bincount(lower, values.ravel() * (1 - upper), count + 1)
            row += np.bincount(lower + 1, values.ravel() * upper, count + 1)
        weights, totals = blur(blur(sums))[:, 0] / np.float32(sums[0].sum() + 1e-3)
        tables = np.stack([totals / (weights + 1e-4), np.log1p(weights * 1e3) / 5])
        found = tables.take(lower, 1) * (1 - upper) + tables.take(lower + 1, 1) * upper
        found = found.reshape(2, *excess.shape)
        found[0] -= excess
        return found * np.delete(self.measured, colour, 0).prod(0)


def to_hue(levels: Image) -> Image:
    return np.einsum("hc,c...->h...", TO_HUE, levels)


def from_hue(hue: Image) -> Image:
    return np.einsum("hc,h...->c...", TO_HUE, hue)


def steps(planes: Image) -> Image:
    """[down or right, ...]: to the next cell, and 0 at the border."""
    return np.stack([np.diff(planes, axis=axis, append=planes.take([-1], axis)) for axis in (-2, -1)])


def nearby(planes: Image, weights: Image, prior_weight: float) -> Image:
    """Local means, from the wider around the larger `prior_weight` is. With no weight at all they are 0."""
    sums = halved(np.concatenate([weights[None], weights * planes]))
    sums[0] += 1e-5
    return doubled(push_pull(sums, prior_weight), planes.shape)


def weaker_end(plane: Image) -> Image:
    """[down or right, row, column]: for each link, the lower value of its two cells."""
    return np.stack([np.minimum(plane, np.roll(plane, -1, axis)) for axis in (0, 1)])


def _mean_square_steps(planes: Image) -> Image:
    down, right = np.square(steps(planes)).max(1)
    return (down + np.roll(down, 1, 0) + right + np.roll(right, 1, 1)) / 2


def coarse_levels(
    data: Image, size: tuple[int, int], cells: Cells, reliable: Image, bounds: Image
) -> tuple[Image, Image]:
    """By colour and cell, the mean share of the bound, and how far the samples are measured.

    Of `data`, with channels as columns, only `size` counts. `reliable` and `bounds` are tables by site. The
    weights are tents, two cells wide: so all colours of a mosaic have one centre, and the means change little
    if the grid moves.
    """
    (side, pitch), count = cells.colours.shape, len(cells.counts)
    period, depth = len(bounds), pitch // side
    height, width = size[0], size[1] // depth
    ys, xs = (mirror(np.arange(-side // 2, n + 2 * side), n, period, True) for n in (height, width))
    xs = (xs[:, None] * depth + np.arange(depth)).ravel()
    tent = (1 - np.abs(np.arange(2 * side) + 0.5 - side) / side).astype(np.float32)
    by_site = np.stack([1 / bounds, bounds / (bounds - reliable)])
    scales = np.ascontiguousarray(by_site.take(np.arange(data.shape[1]) % bounds.shape[1], 2))
    sums = np.zeros((2, count, -(-height // side), -(-width // side)), np.float32)

    def gather(rows: slice) -> None:
        _gather(data, scales, cells.colours, ys, xs, tent, rows.start, rows.stop, sums)

    in_bands(gather, (sums.shape[2], side * data.shape[1]), cells.threads)
    sums /= cells.counts
    return np.maximum(sums[0], DARKEST), np.minimum(sums[1], 1)


@kernel
def _gather(
    data: Image,
    scales: Image,
    colours: Indices,
    ys: Indices,
    xs: Indices,
    tent: Image,
    top: int,
    bottom: int,
    sums: Image,
) -> None:
    (side, pitch), (period, width) = colours.shape, scales.shape[1:]
    levels, shares = np.empty(width, np.float32), np.empty(width, np.float32)
    for row in range(top, bottom):
        for first in range(period):
            phase = ys[row * side + first] % period
            for x in range(width):
                levels[x] = shares[x] = 0
            for k in range(first, 2 * side, period):
                samples, weight = data[ys[row * side + k]], tent[k]
                for x in range(width):
                    level = min(samples[x] * scales[0, phase, x], np.float32(1))
                    levels[x] += weight * level
                    shares[x] += weight * min((np.float32(1) - level) * scales[1, phase, x], np.float32(1))
            for k in range(2 * pitch):
                colour, weight = colours[phase, xs[k] % pitch], tent[k * side // pitch]
                for cell in range(sums.shape[3]):
                    at = np.uint64(xs[np.uint64(cell * pitch + k)])
                    sums[0, colour, row, cell] += weight * levels[at]
                    sums[1, colour, row, cell] += weight * shares[at]
