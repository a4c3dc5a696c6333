"""Collaborative filtering: transform each group, shrink it, and add its blocks back."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clipdenoise.compiled import kernel
from clipdenoise.filters.bm3d.lanes import LANES, Memory, Value, vector_code
from clipdenoise.filters.bm3d.matching import CANDIDATES, STEP, STRIP, UNIT_DISTANCE, aligned
from clipdenoise.filters.bm3d.transforms import BLOCK, DCT, WAVELET, Basis, haar, inverse_haar, transpose_pair
from clipdenoise.frame import Image

PAIR = BLOCK * LANES
LARGEST_GROUP = 32
WHITEN, SCALE, SHARE, NOT_MEAN, TOTAL = (PAIR * k for k in range(5))
OTHER_HALF = [lane ^ BLOCK for lane in range(LANES)]


class Shrinkage:
    def __init__(self, stage, covariance, *, wiener):
        self.stage, self.wiener = stage, wiener
        self.tables = coefficient_tables(DCT if wiener else WAVELET, covariance)
        self.taper = np.kaiser(8, stage.taper).astype(np.float32)
        self.constants = np.array(stage.constants, np.float32)

    def filter(self, noisy, pilot, groups):
        sums = np.zeros((2, *noisy.shape), np.float32)
        stack = aligned(LARGEST_GROUP * PAIR + LANES, np.float32)
        places = groups.offsets[:, 0] * noisy.shape[1] + groups.offsets[:, 1]
        window = np.tile(np.outer(self.taper, self.taper), 2)
        limit = int(self.stage.limit * UNIT_DISTANCE) * CANDIDATES
        _shrink_groups(
            noisy,
            pilot,
            self.wiener,
            groups.margin,
            groups.columns,
            groups.keys,
            places,
            limit,
            self.stage.group,
            self.tables,
            self.constants,
            window,
            stack,
            sums[0],
            sums[1].ravel(),
        )
        _spread(sums[1], self.taper)
        return sums


def coefficient_tables(basis: Basis, correlation):
    variances = basis.variances(correlation)
    white = basis.variances(np.pad([[1.0]], BLOCK - 1))
    tables = [variances**-0.5, basis.scales(), variances / white, np.arange(64).reshape(8, 8) > 0]
    memory = aligned(4 * PAIR, np.float32)
    memory[:] = np.tile(tables, 2).ravel()
    return memory


@kernel
def _shrink_groups(
    noisy,
    pilot,
    wiener,
    margin,
    columns,
    keys,
    places,
    limit,
    largest,
    tables,
    constants,
    window,
    stack,
    values,
    weights,
):
    line = noisy.shape[1]
    group = np.empty(LARGEST_GROUP, np.int64)
    guide, energy = LARGEST_GROUP // 2 * PAIR, LARGEST_GROUP * PAIR
    for strip in range(keys.shape[1]):
        for row in range(keys.shape[0]):
            for lane in range(min(STRIP, columns - STRIP * strip)):
                size = largest
                while size > 2 and keys[row, strip, size - 1, lane] > limit:
                    size //= 2
                corner = (margin + STEP * row) * line + margin + STEP * (STRIP * strip + lane)
                for k in range(size):
                    group[k] = corner + places[keys[row, strip, k, lane] & (CANDIDATES - 1)]
                half = size // 2
                for k in range(half):
                    if wiener:
                        _analyse_dct(noisy, group[k], group[k + half], line, stack, k * PAIR)
                        _analyse_dct(pilot, group[k], group[k + half], line, stack, guide + k * PAIR)
                    else:
                        _analyse_wavelet(noisy, group[k], group[k + half], line, stack, k * PAIR)
                for k in range(LANES):
                    stack[energy + k] = 0
                for at in range(0, PAIR, LANES):
                    if wiener:
                        if size == 32:
                            W32(stack, at, tables, constants)
                        elif size == 16:
                            W16(stack, at, tables, constants)
                        elif size == 8:
                            W8(stack, at, tables, constants)
                        elif size == 4:
                            W4(stack, at, tables, constants)
                        else:
                            W2(stack, at, tables, constants)
                    else:
                        if size == 32:
                            H32(stack, at, tables, constants)
                        elif size == 16:
                            H16(stack, at, tables, constants)
                        elif size == 8:
                            H8(stack, at, tables, constants)
                        elif size == 4:
                            H4(stack, at, tables, constants)
                        else:
                            H2(stack, at, tables, constants)
                _total(stack, energy)
                weight = np.float32(
                    (stack[energy] + constants[4]) ** -constants[5] * np.float32(size) ** constants[7]
                )
                for k in range(half):
                    w0 = np.float32(weight / (1 + constants[6] * (keys[row, strip, k, lane] / limit)))
                    w1 = np.float32(weight / (1 + constants[6] * (keys[row, strip, k + half, lane] / limit)))
                    if wiener:
                        _restore_dct(stack, k * PAIR, window, w0, w1, values, group[k], group[k + half], line)
                    else:
                        _restore_wavelet(
                            stack, k * PAIR, window, w0, w1, values, group[k], group[k + half], line
                        )
                    weights[group[k]] += w0
                    weights[group[k + half]] += w1


@vector_code
def _total(stack, at):
    stack.store(at, stack.load(at).total())


def _analyse(basis: Basis, image: Memory, left: Value, right: Value, line: Value, stack: Memory, at: Value):
    rows = [
        (image + line * y).load(left, BLOCK).pick(range(LANES), (image + line * y).load(right, BLOCK))
        for y in range(BLOCK)
    ]
    for k, row in enumerate(basis.forward(transpose_pair(basis.forward(rows)))):
        stack.store(at + LANES * k, row)


def _restore(basis, stack, at, window, w0, w1, values, left, right, line):
    rows = [stack.load(at + LANES * k) for k in range(BLOCK)]
    rows = [
        row * window.load(LANES * y)
        for y, row in enumerate(basis.inverse(transpose_pair(basis.inverse(rows))))
    ]
    for corner, lanes, w in (left, range(BLOCK), w0), (right, range(BLOCK, LANES), w1):
        for y, row in enumerate(rows):
            place = values + line * y + corner
            place.store(0, place.load(0, BLOCK) + row.pick(lanes) * w)


def _across(stack: Memory, half: int) -> list[Value]:
    top, *details = haar([stack.load(PAIR * k) for k in range(half)])
    return [top * ([1.0] * BLOCK + [-1.0] * BLOCK) + top.pick(OTHER_HALF), *details]


def _shrink(wiener: bool, size: int, stack: Memory, at: Value, tables: Memory, constants: Memory):
    half = size // 2
    spans = [size] + [half >> (k.bit_length() - 1) for k in range(1, half)]
    coefficients = _across(stack + at, half)
    guide = _across(stack + at + LARGEST_GROUP // 2 * PAIR, half) if wiener else coefficients
    whiten = tables.load(at + WHITEN)
    powers = [(c * (whiten * span**-0.5)) for c, span in zip(guide, spans)]
    powers = [p * p for p in powers]
    not_mean = tables.load(at + NOT_MEAN)
    is_first = [1.0] * BLOCK + [0.0] * BLOCK
    is_second = [0.0] * BLOCK + [1.0] * BLOCK
    context = sum(powers[1:], powers[0] * is_second)
    context = (context + context.pick(OTHER_HALF)) * (1 / (size - 1))
    parent = (powers[0] * not_mean).pick([*range(BLOCK)] * 2).minimum(constants[9])
    extra = context.minimum(constants[8]) * constants[1] + parent * constants[2]
    first = powers[0] * constants[3] + (not_mean * -1e9 + 1e9)
    top = (first + context.minimum(constants[8]) * constants[10]).pick(
        [*range(BLOCK), *range(24, 32)], powers[0] + extra
    )
    powers = [top] + [p + extra for p in powers[1:]]
    gains = []
    for k, (p, c, span) in enumerate(zip(powers, coefficients, spans)):
        if wiener:
            x = c * (whiten * span**-0.5)
            p = p * (x * x * constants[11] + 1.0) * (p * constants[12] + 1.0)
            p = p.minimum(1e9)
            gains.append(p / (p + constants[0]))
        else:
            q = ((p - constants[0]).maximum(0.0) * constants[11]).minimum(1e9)
            gains.append((q / (q * constants[12] + 1.0)).minimum(1.0))
    energy = stack + LARGEST_GROUP * PAIR
    squares = [g * g for g in gains]
    energy.store(0, energy.load() + sum(squares[1:], squares[0]) * tables.load(at + SHARE))
    scale = tables.load(at + SCALE)
    top, *details = [c * g * (scale * (1 / span)) for c, g, span in zip(coefficients, gains, spans)]
    top = top * ([1.0] * BLOCK + [-1.0] * BLOCK) + top.pick(OTHER_HALF)
    for k, row in enumerate(inverse_haar([top, *details])):
        stack.store(at + PAIR * k, row)


_analyse_dct, _analyse_wavelet = (vector_code(partial(_analyse, basis)) for basis in (DCT, WAVELET))
_restore_dct, _restore_wavelet = (vector_code(partial(_restore, basis)) for basis in (DCT, WAVELET))
W2, W4, W8, W16, W32 = (vector_code(partial(_shrink, True, size)) for size in (2, 4, 8, 16, 32))
H2, H4, H8, H16, H32 = (vector_code(partial(_shrink, False, size)) for size in (2, 4, 8, 16, 32))


@kernel
def _spread(weights: Image, taper: Image) -> None:
    """Turn the weights at the blocks' corners into the sum of their windows, in place."""
    height, width = weights.shape
    row = np.zeros(width + BLOCK, np.float32)
    for y in range(height - 1, -1, -1):
        row[:] = 0
        for k in range(min(BLOCK, y + 1)):
            _accumulate(row[BLOCK:], weights[y - k], taper[k])
        weights[y] = 0
        for k in range(BLOCK):
            _accumulate(weights[y], row[BLOCK - k :], taper[k])


@kernel
def _accumulate(target, source, factor):
    for x in range(len(target)):
        target[x] += source[x] * factor
