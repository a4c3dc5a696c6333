"""Collaborative filtering: transform each group, shrink it, and add its blocks back.

A vector holds one row of two blocks, one from each half of the group. So the Haar transform across
the group is plain arithmetic on vectors, until its last step joins the two halves of a vector.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import product

import numpy as np
from numpy.typing import NDArray

from clipdenoise.denoising.filters.bm3d.chroma import add_chroma, chroma_tables, sum_coefficients
from clipdenoise.denoising.filters.bm3d.matching import (
    CANDIDATES,
    STEP,
    STRIP,
    UNIT_DISTANCE,
    Groups,
    mean_factor,
)
from clipdenoise.denoising.filters.bm3d.presets import ShrinkStage
from clipdenoise.denoising.filters.bm3d.transforms import (
    BASES,
    BLOCK,
    PAIR,
    Basis,
    haar,
    inverse_haar,
    transpose,
)
from clipdenoise.frame import Image, Indices
from clipdenoise.frame.blur import blur
from clipdenoise.runtime.compiled import kernel
from clipdenoise.runtime.lanes import LANES, Memory, Value, aligned, areas, vector_code

SIZES = (2, 4, 8, 16, 32)
#: A group's scratch memory. All from `sums` on is cleared for each group.
SCRATCH = areas(
    group=PAIR * SIZES[-1] // 2,
    pilot=PAIR * SIZES[-1] // 2,
    window=PAIR,
    sums=PAIR,
    chroma=PAIR,
    energy=LANES,
)
#: A basis's table. Precisions come by the span of the Haar function: first for the differences, then for
#: the last step, which holds the mean in its first half. The group's level is kept whole, by a vast power.
TABLE = areas(
    differences=PAIR * len(SIZES), last_steps=PAIR * len(SIZES), kept=PAIR, scales=PAIR, shares=PAIR
)
FIRST_HALF, SECOND_HALF = [1.0] * BLOCK + [0.0] * BLOCK, [0.0] * BLOCK + [1.0] * BLOCK
SIGNS = [1.0] * BLOCK + [-1.0] * BLOCK
OTHER_HALF = [lane ^ BLOCK for lane in range(LANES)]

_kaiser = cache(np.kaiser)


class Shrinkage:
    """Thresholding, or Wiener filtering by a pilot, for noise of one covariance."""

    def __init__(self, stage: ShrinkStage, covariance: NDArray[np.float64], pattern: Indices) -> None:
        self.stage = stage
        self.chroma_shapes = chroma_tables(pattern)
        self.bases = np.array([list(BASES).index(name) for name in stage.bases])
        self.tables = aligned(len(BASES) * TABLE.size, np.float32)
        for table, (name, basis) in zip(self.tables.reshape(len(BASES), -1), BASES.items(), strict=True):
            if name in stage.bases:
                table[:] = _table(basis, covariance, stage).ravel()
        self.taper = _kaiser(BLOCK, stage.taper).astype(np.float32)
        self.window = np.tile(np.outer(self.taper, self.taper), 2)

    def filter(self, noisy: Image, pilot: Image, groups: Groups, sums: Image) -> None:
        """Fill `sums`, which starts as zeros, with the weighted sum of the estimates and of their weights."""
        _filter_groups(
            noisy,
            pilot,
            self.stage.wiener,
            groups.keys,
            groups.columns,
            groups.places(noisy.shape[1]),
            groups.factors,
            int(self.stage.limit * UNIT_DISTANCE) * CANDIDATES / groups.unit,
            self.stage.group,
            self.bases,
            self.tables,
            self.chroma_shapes,
            *groups.corner,
            np.float32(self.stage.context),
            self.window,
            aligned(SCRATCH.size, np.float32),
            sums[0],
            sums[1].reshape(-1)[(BLOCK // 2 - 1) * (noisy.shape[1] + 1) :],
        )
        sums[1] = blur(sums[1], self.taper)  # From each block's weight, left at its middle, to its window.


def _table(basis: Basis, covariance: NDArray[np.float64], stage: ShrinkStage) -> NDArray[np.float64]:
    """A precision turns a squared coefficient into its power, as a multiple of the cutoff."""
    variances = basis.variances(covariance)
    variances = np.maximum(variances, 1e-4 * variances.mean())
    frequencies = np.array(basis.frequencies) / 5
    radial, diagonal = np.hypot.outer(frequencies, frequencies), np.minimum.outer(frequencies, frequencies)
    growth = np.exp(stage.tilt * (radial - 1) + stage.diagonal * diagonal)
    precisions = 1 / (variances * stage.cutoff * growth)
    is_level = radial == 0
    means = [np.where(is_level, 0, precisions / span) for span in SIZES]
    precisions[is_level] /= stage.levels
    differences = [precisions / (span + 2 * stage.pairs) for span in SIZES]
    shares = variances / basis.variances(np.pad([[covariance[BLOCK - 1, BLOCK - 1]]], BLOCK - 1))
    halves = [
        *zip(differences, differences, strict=True),
        *zip(means, differences, strict=True),
        (is_level * 1e9, 0 * radial),
        (basis.scales, basis.scales),
        (shares, shares),
    ]
    return np.array(halves).swapaxes(1, 2)


@kernel
def _filter_groups(
    noisy: Image,
    pilot: Image,
    wiener: bool,
    keys: NDArray[np.uint32],
    columns: int,
    places: NDArray[np.int64],
    factors: Image,
    limit: float,
    largest: int,
    bases: NDArray[np.int64],
    tables: Image,
    chroma_shapes: Image,
    top: int,
    left: int,
    context: np.float32,
    window: Image,
    scratch: Image,
    values: Image,
    weights: Image,
) -> None:
    line, period, differences = noisy.shape[1], chroma_shapes.shape[1], chroma_shapes.shape[3]
    group = np.empty(largest, np.int64)
    guide = SCRATCH.pilot if wiener else SCRATCH.group
    for strip in range(keys.shape[1]):
        for row in range(keys.shape[0]):
            for lane in range(min(STRIP, columns - STRIP * strip)):
                column = STRIP * strip + lane
                basis = bases[(row + column) & 1]
                size, group[0] = largest, STEP * (row * line + column) + places[0]
                furthest = limit * mean_factor(factors, group, 1)
                while size > 2 and keys[row, strip, size - 1, lane] > furthest:
                    size //= 2
                for k in range(size):
                    candidate = keys[row, strip, k, lane] & (CANDIDATES - 1)
                    group[k] = STEP * (row * line + column) + places[candidate]
                half, factor = size // 2, mean_factor(factors, group, size)

                for k in range(half):
                    _analyse(basis, noisy, group[k], group[k + half], line, scratch, _pair(SCRATCH.group, k))
                for k in range(half if wiener else 0):
                    _analyse(basis, pilot, group[k], group[k + half], line, scratch, _pair(SCRATCH.pilot, k))
                _clear(scratch)
                for k in range(half if differences else 0):
                    sum_coefficients(scratch, _pair(guide, k), scratch, SCRATCH.sums)
                for k in range(differences):
                    y, x = (top + STEP * row) % period, (left + STEP * column) % period
                    table = (((basis * period + y) * period + x) * differences + k) * 2 * PAIR
                    add_chroma(scratch, SCRATCH.sums, chroma_shapes, table, SCRATCH.chroma)
                own, slope = basis * TABLE.size, np.float32(2) / factor
                for at in range(0, PAIR, LANES):
                    if wiener:
                        _wiener(size, scratch, at, tables, own, context, factor, slope)
                    else:
                        _threshold(size, scratch, at, tables, own, context, factor, slope)
                _weigh(scratch, window, factor)
                for k in range(half):
                    _restore(basis, scratch, _pair(SCRATCH.group, k), values, group[k], group[k + half], line)
                for k in range(size):
                    weights[np.uint64(group[k])] += scratch[SCRATCH.energy]


@kernel
def _pair(area: int, number: int) -> int:
    return area + number * PAIR


@vector_code
def _analyse(
    which: Value, image: Memory, left: Value, right: Value, line: Value, scratch: Memory, at: Value
) -> None:
    for number, basis in enumerate(BASES.values()):
        with which.when(number):
            for lane, corners in _at_once(left, right):
                loads = [[(image + line * y).load(corner, BLOCK) for corner in corners] for y in range(BLOCK)]
                rows = [row[0].pick(range(BLOCK * len(row)), row[-1]) for row in loads]
                for k, row in enumerate(basis.forward(transpose(basis.forward(rows)))):
                    scratch.store(at + (LANES * k + lane), row)


@vector_code
def _restore(
    which: Value, scratch: Memory, at: Value, values: Memory, left: Value, right: Value, line: Value
) -> None:
    for number, basis in enumerate(BASES.values()):
        with which.when(number):
            for lane, corners in _at_once(left, right):
                lanes = BLOCK * len(corners)
                rows = [scratch.load(at + (LANES * k + lane), lanes) for k in range(BLOCK)]
                rows = basis.inverse(transpose(basis.inverse(rows)))
                rows = [row * scratch.load(SCRATCH.window + LANES * y, lanes) for y, row in enumerate(rows)]
                for (block, corner), (y, row) in product(enumerate(corners), enumerate(rows)):
                    place = values + line * y + corner
                    place.store(0, place.load(0, BLOCK) + row.pick(np.arange(BLOCK) + BLOCK * block))


def _at_once(left: Value, right: Value) -> list[tuple[int, list[Value]]]:
    """The blocks that fit the registers together, and their first lane. The result is the same."""
    from clipdenoise.runtime.compiler import has_wide_vectors

    return [(0, [left, right])] if has_wide_vectors() else [(0, [left]), (BLOCK, [right])]


def _shrink(
    gain: Callable[[Value, Value, Value], Value],
    guide: int,
    size: Value,
    scratch: Memory,
    at: Value,
    tables: Memory,
    table: Value,
    context: Value,
    factor: Value,
    slope: Value,
) -> None:
    """One row of coefficients, through the whole group. `guide` is where those that set the gains lie.

    `factor` is the group's variance factor, and `slope` is 2 over that.
    """
    group, own = scratch + at, tables + table + at
    for index, count in enumerate(SIZES):
        with size.when(count):
            spans = [count] + [count >> k.bit_length() for k in range(1, count // 2)]
            places = [TABLE.last_steps + PAIR * index]
            places += [TABLE.differences + PAIR * SIZES.index(n) for n in spans[1:]]
            chroma = group.load(SCRATCH.chroma) * FIRST_HALF
            coefficients = _across(group, count, chroma)
            guides = _across(group + guide, count, chroma) if guide != SCRATCH.group else coefficients
            powers = [c * c * own.load(place) for c, place in zip(guides, places, strict=True)]
            # Where the blocks differ in a coefficient, their mean is likely to hold signal there too.
            spread = sum(powers[1:], powers[0] * SECOND_HALF)
            spread = (spread + spread.pick(OTHER_HALF)) * (1 / (count - 1))
            spread = spread.minimum(spread.filled(4) * factor)
            powers[0] = powers[0] + spread * context * FIRST_HALF + own.load(TABLE.kept)

            gains = [gain(power, factor, slope) for power in powers]
            energy = sum(gains[1:], gains[0]) * own.load(TABLE.shares)
            scratch.store(SCRATCH.energy, scratch.load(SCRATCH.energy) + energy)
            scale = own.load(TABLE.scales)
            top, *rest = (
                c * g * (scale * (1 / n)) for c, g, n in zip(coefficients, gains, spans, strict=True)
            )
            top = top + chroma * (scale * (1 / count))
            for k, row in enumerate(inverse_haar([top * SIGNS + top.pick(OTHER_HALF), *rest])):
                group.store(PAIR * k, row)


_threshold = vector_code(
    partial(_shrink, lambda power, _, slope: (power * slope - 1.5).maximum(0.0).minimum(1.0), SCRATCH.group)
)
_wiener = vector_code(partial(_shrink, lambda power, factor, _: power / (power + factor), SCRATCH.pilot))


def _across(group: Memory, count: int, chroma: Value) -> list[Value]:
    top, *details = haar([group.load(PAIR * k) for k in range(count // 2)])
    return [top * SIGNS + top.pick(OTHER_HALF) - chroma, *details]


@vector_code
def _clear(scratch: Memory) -> None:
    for at in range(SCRATCH.sums, SCRATCH.size, LANES):
        scratch.store(at, scratch.load(at).filled(0))


@vector_code
def _weigh(scratch: Memory, window: Memory, factor: Value) -> None:
    """A group counts for less the more noise it let through. Its weight replaces its energy."""
    energy = (scratch.load(SCRATCH.energy).total() + 1.0) * factor
    weight = energy.filled(1) / energy
    scratch.store(SCRATCH.energy, weight)
    for at in range(0, PAIR, LANES):
        scratch.store(SCRATCH.window + at, window.load(at) * weight)
