"""The separable blur. Its sums run in one order, so that tiles agree and every CPU rounds alike."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clipdenoise.frame.tiles import cut_mirrored
from clipdenoise.runtime.compiled import kernel

#: Of float32 or of float64.
Planes = Any
BINOMIAL, IDENTITY = (0.25, 0.5, 0.25), (1.0,)


def blur(planes: Planes, down: ArrayLike = BINOMIAL, across: ArrayLike | None = None) -> Planes:
    """Correlate the last two axes with these taps, or both with the first. The edges are repeated."""
    dtype = np.result_type(planes, np.float32)
    stack = np.require(planes, dtype, ["C", "W"]).reshape(-1, *planes.shape[-2:])
    result = np.empty_like(stack)
    taps = (np.array(each, dtype) for each in (down, down if across is None else across))
    _correlate(stack, *taps, result)
    return result.reshape(planes.shape)


def blur_mosaic(image: Planes, taps: ArrayLike, period: int) -> Planes:
    """As `blur` for one picture, whose edges are mirrored so that the colour pattern goes on."""
    radius, (height, width) = np.size(taps) // 2, image.shape
    padded = cut_mirrored(image, np.s_[-radius : height + radius, -radius : width + radius], period, True)
    return blur(padded, taps)[radius : height + radius, radius : width + radius]


def box(side: int) -> NDArray[np.float64]:
    return np.full(side, 1 / side)


def dilated(mask: NDArray[np.bool_], radius: int) -> NDArray[np.bool_]:
    return blur(mask, np.ones(2 * radius + 1)) > 0


@kernel
def _correlate(planes: Planes, down: Planes, across: Planes, result: Planes) -> None:
    """Three taps at a time, which spares most of the stores. Views of rows would double a tile's time."""
    count, height, width = planes.shape
    line, half = np.empty(width + len(across) + 2, planes.dtype), np.uint64(len(across) // 2)
    one, two, end = np.uint64(1), np.uint64(2), np.uint64(width)  # Unsigned, so that no index is wrapped.
    for plane in range(count):
        for y in range(height):
            for x in range(end):
                line[half + x] = result[plane, y, x] = 0
            for k in range(0, len(down), 3):
                (u, v, w), top = _three_taps(down, k), y - len(down) // 2 + k
                p, q, r = _held(top, height), _held(top + 1, height), _held(top + 2, height)
                for x in range(end):
                    outer = u * planes[plane, p, x] + w * planes[plane, r, x]
                    line[half + x] += outer + v * planes[plane, q, x]
            for x in range(half):
                line[x] = line[half]
            for x in range(half + end, np.uint64(len(line))):
                line[x] = line[half + end - one]
            for k in range(0, len(across), 3):
                (u, v, w), left = _three_taps(across, k), np.uint64(k)
                for x in range(end):
                    at = left + x
                    result[plane, y, x] += (u * line[at] + w * line[at + two]) + v * line[at + one]


@kernel
def _held(place: int, length: int) -> int:
    return min(max(place, 0), length - 1)


@kernel
def _three_taps(taps: Planes, k: int) -> tuple[float, float, float]:
    zero = taps[0] - taps[0]
    return taps[k], taps[k + 1] if k + 1 < len(taps) else zero, taps[k + 2] if k + 2 < len(taps) else zero
