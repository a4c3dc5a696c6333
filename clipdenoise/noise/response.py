"""Camera curves: linearising a picture's codes, so that the noise model holds, and back.

Codes and linear values both reach 1 at white. Every curve goes on rising past 0 and 1, because
denoised and declipped values lie there.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clipdenoise.errors import UsageError
from clipdenoise.frame import Image

#: "srgb", a gamma, the light values of evenly spaced codes, or None for linear data.
Response = str | float | tuple[float, ...] | None
Values = NDArray[np.float64]
Function = Callable[[Values], Values]

CHUNK = 1 << 16


def linearize(data: ArrayLike, response: Response) -> Image:
    return _apply(_curves(response)[0], data) if response is not None else np.asarray(data, np.float32)


def apply_response(data: ArrayLike, response: Response) -> Image:
    return _apply(_curves(response)[1], data) if response is not None else np.asarray(data, np.float32)


def _apply(curve: Function, data: ArrayLike) -> Image:
    """In float64, a chunk at a time, so that memory holds no second large array."""
    data = np.asarray(data)
    flat, result = data.reshape(-1), np.empty(data.size, np.float32)
    for start in range(0, data.size, CHUNK):
        result[start : start + CHUNK] = curve(flat[start : start + CHUNK].astype(np.float64))
    return result.reshape(data.shape)


def _curves(response: str | float | tuple[float, ...]) -> tuple[Function, Function]:
    """The curve that linearises, and its inverse."""
    if isinstance(response, str):
        if response.lower() != "srgb":
            raise UsageError(f"response must be srgb, a gamma or a table, not {response!r}")
        return _decode_srgb, _encode_srgb
    if np.ndim(response) == 0:
        gamma = np.asarray(response, np.float64).item()
        if not (math.isfinite(gamma) and gamma > 0):
            raise UsageError(f"a response's gamma must be a positive number such as 2.2, not {gamma:g}")
        return partial(_power, gamma), partial(_power, 1 / gamma)
    codes, light = _knots(np.asarray(response, np.float64))
    return partial(_polyline, codes, light), partial(_polyline, light, codes)


# IEC 61966-2-1, with its straight foot continued under black.
def _decode_srgb(code: Values) -> Values:
    return np.where(code <= 0.04045, code / 12.92, _power(2.4, (code + 0.055) / 1.055))


def _encode_srgb(light: Values) -> Values:
    return np.where(light <= 0.04045 / 12.92, light * 12.92, 1.055 * _power(1 / 2.4, light) - 0.055)


def _power(exponent: float, values: Values) -> Values:
    return np.copysign(np.abs(values) ** exponent, values)


def _knots(table: Values) -> tuple[Values, Values]:
    """Codes and their light, both strictly rising, so that the curve has an inverse."""
    if table.ndim != 1 or len(table) < 2 or not np.isfinite(table).all():
        raise UsageError("a response table must be a list of two or more finite numbers")
    if (np.diff(table) < 0).any() or table[-1] <= max(table[0], 0):
        raise UsageError("a response table must rise from black to a positive white, and never fall")
    light, first, count = np.unique(table, return_index=True, return_counts=True)
    # A run of equal entries, as rounding leaves in a table's foot, becomes one knot.
    codes = (first + (count - 1) / 2) / (len(table) - 1)
    codes[0], codes[-1] = 0, 1
    return codes, light / light[-1]


def _polyline(xs: Values, ys: Values, values: Values) -> Values:
    """Through the knots, and straight on past the two ends."""
    under = np.minimum(values - xs[0], 0) * (ys[1] - ys[0]) / (xs[1] - xs[0])
    over = np.maximum(values - xs[-1], 0) * (ys[-1] - ys[-2]) / (xs[-1] - xs[-2])
    return np.interp(values, xs, ys) + under + over
