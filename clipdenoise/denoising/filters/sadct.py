"""The pointwise shape-adaptive DCT for signal-dependent noise (Foi, Katkovnik and Egiazarian 2007).

Around a pixel, eight rays grow while the picture along them stays smooth. The polygon through
their ends is transformed, shrunk and added into a weighted mean: first by a hard threshold, then
by a Wiener filter that the first result guides. The samples are not stabilised, so each shape is
shrunk by the variance at its own level (Foi 2009, section 3.2.1).

Departures from the published method: rays end at 8 pixels, so that a line fits one vector; a pixel
that enough shapes already cover gets none of its own; a row of coefficients joins equal indices
of the columns; and a shape's weight falls with the root of its area, which measured better.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter

from clipdenoise.denoising.filters.interface import Context, Filter, in_tiles
from clipdenoise.denoising.filters.variance import Values, VarianceCurve, variance_curve
from clipdenoise.frame import Image
from clipdenoise.frame.patches import dct_matrix
from clipdenoise.runtime.compiled import kernel
from clipdenoise.runtime.lanes import LANES, Memory, Value, vector_code

Integers = NDArray[np.int64]
Indices = NDArray[np.uint32]
Floats = NDArray[np.float32]

DIRECTIONS = np.array([(0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1)])
#: The lengths that a ray may have, its own pixel included.
SCALES = (1, 2, 3, 4, 6, 8)
MAX_RAY_STEPS = SCALES[-1] - 1
WIDTH = 2 * MAX_RAY_STEPS + 1
#: The half width of a ray's confidence intervals, in sigmas: on the samples, and on the first result.
NOISY_CONFIDENCE, GUIDED_CONFIDENCE = 2.0, 0.3
#: A ray estimates its first pixel by its mean and, with this share, by a fitted line.
LINE_SHARE = 0.25
#: As a share of the universal threshold.
THRESHOLD = 0.8
ENOUGH_SHAPES = 50
#: Pixels are visited on interleaved 4 x 4 lattices, so that those which get a shape are evenly spread.
PHASES = np.argsort([0, 8, 2, 10, 12, 4, 14, 6, 3, 11, 1, 9, 15, 7, 13, 5])


class Shape(NamedTuple):
    #: Flat indices into the tile, column after column.
    pixels: Indices
    #: The lengths of the columns, and of the rows that their coefficients form.
    columns: Integers
    rows: Integers
    #: Where each of the columns' coefficients stands in the rows.
    order: Indices


def _apply(image: Image, context: Context) -> Image:
    work = partial(_filter_tile, variance_curve(image, context))
    result = in_tiles(work, image, context, side=384, margin=2 * MAX_RAY_STEPS)
    return np.clip(result, context.model.clip_low, context.model.clip_high, out=result)


def _filter_tile(variance_at: VarianceCurve, tile: Image) -> Values:
    noisy = tile.astype(np.float64)
    tables = _ray_weights(), _sectors(), _cosines()
    first = _shrink_shapes(noisy, noisy, variance_at(uniform_filter(noisy, 3)), False, *tables)
    return _shrink_shapes(noisy, first, variance_at(first), True, *tables)


@cache
def _ray_weights() -> Values:
    """By a ray's length, the weights of its pixels."""
    weights = np.zeros((MAX_RAY_STEPS + 2, MAX_RAY_STEPS + 1))
    for length in SCALES:
        line = np.linalg.pinv(np.vander(np.arange(length), 2))[1]
        weights[length, :length] = (1 - LINE_SHARE) / length + LINE_SHARE * line
    return weights


@cache
def _sectors() -> Integers:
    """By direction and two reaches, the triangle between that ray and the next: a bit mask per column."""
    masks = np.zeros((8, MAX_RAY_STEPS + 1, MAX_RAY_STEPS + 1, WIDTH), np.int64)
    first, second = np.ogrid[: MAX_RAY_STEPS + 1, : MAX_RAY_STEPS + 1]
    for direction, i, j in np.ndindex(masks.shape[:3]):
        if i + j <= MAX_RAY_STEPS:
            y, x = MAX_RAY_STEPS + i * DIRECTIONS[direction] + j * DIRECTIONS[(direction + 1) % 8]
            inside = (i <= first) & (j <= second) & (i * second + j * first <= first * second)
            masks[direction, :, :, x] |= inside.astype(np.int64) << y
    return masks


@cache
def _cosines() -> Floats:
    """The orthonormal DCT of each length, and then its inverse, padded with zeros."""
    bases = np.zeros((2, WIDTH + 1, LANES, LANES), np.float32)
    for length in range(1, WIDTH + 1):
        bases[:, length, :length, :length] = dct_matrix(length).T, dct_matrix(length)
    return bases


@kernel
def _shrink_shapes(
    noisy: Values,
    guide: Values,
    variance: Values,
    wiener: bool,
    ray_weights: Values,
    sectors: Integers,
    cosines: Floats,
) -> Values:
    """One pass. `guide` decides the shapes and, for the Wiener pass, the gains."""
    height, width = noisy.shape
    samples, guides, variances = noisy.ravel(), guide.ravel(), variance.ravel()
    dct, inverse_dct = cosines[0], cosines[1]
    confidence = GUIDED_CONFIDENCE if wiener else NOISY_CONFIDENCE
    total, weights, covered = np.zeros(noisy.size), np.zeros(noisy.size), np.zeros(noisy.size)
    reaches, room = np.zeros(8, np.int64), LANES**2
    pixels, order = np.zeros(room, np.uint32), np.zeros(room, np.uint32)
    shape = Shape(pixels, np.zeros(WIDTH, np.int64), np.zeros(WIDTH, np.int64), order)
    values, pilot, spare = np.zeros(room, np.float32), np.zeros(room, np.float32), np.zeros(room, np.float32)
    for phase in PHASES:
        for y in range(phase // 4, height, 4):
            for x in range(phase % 4, width, 4):
                if covered[y * width + x] >= ENOUGH_SHAPES:
                    continue
                _grow_rays(guide, variance, y, x, confidence, ray_weights, reaches)
                area = _outline(reaches, sectors, y * width + x, width, shape)
                noise = _mean(variances, pixels, area)
                mean = _forward(samples, shape, area, dct, values, spare)
                if wiener:
                    _forward(guides, shape, area, dct, pilot, spare)
                    kept = _wiener(values, pilot, area, noise)
                else:
                    kept = _threshold(values, area, noise)
                _inverse(values, shape, area, inverse_dct, spare)
                weight = 1 / (noise * (1 + kept) * math.sqrt(area))
                for i in range(area):
                    total[pixels[i]] += weight * (mean + values[i])
                    weights[pixels[i]] += weight
                    covered[pixels[i]] += 1
    return (total / weights).reshape(noisy.shape)


@kernel
def _grow_rays(
    guide: Values, variance: Values, y: int, x: int, confidence: float, ray_weights: Values, reaches: Integers
) -> None:
    """Each ray grows while the confidence intervals of all its estimates so far share a point."""
    height, width = guide.shape
    for direction in range(8):
        dy, dx = DIRECTIONS[direction, 0], DIRECTIONS[direction, 1]
        low, high = -math.inf, math.inf
        for length in SCALES:
            if not (0 <= y + dy * (length - 1) < height and 0 <= x + dx * (length - 1) < width):
                break
            estimate = spread = 0.0
            for i in range(length):
                estimate += ray_weights[length, i] * (guide[y + dy * i, x + dx * i] - guide[y, x])
                spread += ray_weights[length, i] ** 2 * variance[y + dy * i, x + dx * i]
            spread = confidence * math.sqrt(spread)
            low, high = max(low, estimate - spread), min(high, estimate + spread)
            if low > high:
                break
            reaches[direction] = length - 1


@kernel
def _outline(reaches: Integers, sectors: Integers, centre: int, width: int, shape: Shape) -> int:
    """Fill `shape` with the polygon through the rays' ends, and return its area."""
    pixels, columns, rows, order = shape
    area = 0
    for column in range(WIDTH):
        mask = 0
        for direction in range(8):
            mask |= sectors[direction, reaches[direction], reaches[(direction + 1) % 8], column]
        start, pixel = area, centre - MAX_RAY_STEPS * width + column - MAX_RAY_STEPS
        while mask:
            pixels[area] = pixel
            area += mask & 1
            mask >>= 1
            pixel += width
        columns[column] = area - start
    placed = 0
    for row in range(WIDTH):
        first, index = placed, row
        for length in columns:
            if row < length:
                order[index] = placed
                placed += 1
            index += length
        rows[row] = placed - first
    return area


@kernel
def _mean(image: Values, pixels: Indices, area: int) -> float:
    total = 0.0
    for i in range(area):
        total += image[pixels[i]]
    return total / area


@kernel
def _forward(image: Values, shape: Shape, area: int, dct: Floats, values: Floats, spare: Floats) -> float:
    """Transform into `values`, but for the mean, which is returned: no one coefficient would hold it."""
    pixels, columns, rows, order = shape
    mean = _mean(image, pixels, area)
    for i in range(area):
        values[i] = image[pixels[i]] - mean
    _transform_lines(values, columns, dct, spare)
    for i in range(area):
        values[order[i]] = spare[i]
    _transform_lines(values, rows, dct, spare)
    for i in range(area):
        values[i] = spare[i]
    return mean


@kernel
def _inverse(values: Floats, shape: Shape, area: int, inverse_dct: Floats, spare: Floats) -> None:
    _, columns, rows, order = shape
    _transform_lines(values, rows, inverse_dct, spare)
    for i in range(area):
        values[i] = spare[order[i]]
    _transform_lines(values, columns, inverse_dct, spare)
    for i in range(area):
        values[i] = spare[i]


@kernel
def _transform_lines(source: Floats, lengths: Integers, matrices: Floats, target: Floats) -> None:
    start = 0
    for length in lengths:
        if length:
            _multiply(source, start, matrices, length, target)
        start += length


@vector_code
def _multiply(source: Memory, start: Value, matrices: Memory, length: Value, target: Memory) -> None:
    """One line times its matrix. The zeros that it writes past the line's end give way to the next line."""
    matrix = matrices + length * LANES**2
    terms = [matrix.load(LANES * i) * (source + start)[i] for i in range(WIDTH)]
    while len(terms) > 1:
        terms = [*terms[2:], terms[0] + terms[1]]
    target.store(start, terms[0])


@kernel
def _threshold(values: Floats, area: int, noise: float) -> float:
    """Like `_wiener`, it shrinks in place and returns how many coefficients' worth of noise is kept."""
    limit = THRESHOLD * math.sqrt(noise * (2 * math.log(area) + 1))
    kept = 0
    for i in range(area):
        keep = abs(values[i]) > limit
        values[i] *= keep
        kept += keep
    return float(kept)


@kernel
def _wiener(values: Floats, pilot: Floats, area: int, noise: float) -> float:
    kept = 0.0
    for i in range(area):
        power = np.float64(pilot[i]) ** 2
        gain = power / (power + noise)
        values[i] *= gain
        kept += gain**2
    return kept


FILTER = Filter(_apply, stabilized=False, remaining_error=0.06)
