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
    """Three taps at a time, which spares most of the stores."""
    count, height, width = planes.shape
    line = np.empty(width + len(across) + 2, planes.dtype)
    inner, zero = line[len(across) // 2 :], down[0] - down[0]
    for plane in range(count):
        for y in range(height):
            top, into = y - len(down) // 2, result[plane, y]
            for x in range(width):
                inner[x] = into[x] = zero
            for k in range(0, len(down), 3):
                p, q = planes[plane, _held(top + k, height)], planes[plane, _held(top + k + 1, height)]
                _add_three(p, q, planes[plane, _held(top + k + 2, height)], down, k, inner, width)
            line[: len(across) // 2], inner[width:] = inner[0], inner[width - 1]
            for k in range(0, len(across), 3):
                _add_three(line[k:], line[k + 1 :], line[k + 2 :], across, k, into, width)


@kernel
def _held(place: int, length: int) -> int:
    return min(max(place, 0), length - 1)


@kernel
def _add_three(p: Planes, q: Planes, r: Planes, taps: Planes, k: int, into: Planes, width: int) -> None:
    zero = taps[0] - taps[0]
    u, v, w = taps[k], taps[k + 1] if k + 1 < len(taps) else zero, taps[k + 2] if k + 2 < len(taps) else zero
    for x in range(width):
        into[x] += (u * p[x] + w * r[x]) + v * q[x]
