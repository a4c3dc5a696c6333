"""The transforms of a group, as butterflies on lists of rows: vectors in a kernel, or NumPy arrays.

None is normalised. `Basis` derives the scales from the butterflies, and shrinkage folds them in.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

BLOCK = 8
#: The floats in two blocks, which the kernels hold side by side.
PAIR = 2 * BLOCK * BLOCK
Rows = list[Any]

COS_4 = math.cos(math.pi / 4)
COS_2, SIN_2 = math.cos(math.pi / 8), math.sin(math.pi / 8)
#: All that is left of the bior1.5 analysis filter's long taps on a periodic row of eight.
LIFT = 22 / 128


def dct(x: Rows) -> Rows:
    """The scaled DCT of Arai, Agui and Nakajima."""
    s0, s1, s2, s3 = (x[k] + x[7 - k] for k in range(4))
    d0, d1, d2, d3 = (x[k] - x[7 - k] for k in range(4))
    outer, inner, slope = s0 + s3, s1 + s2, s0 - s3
    bend = (s1 - s2 + slope) * COS_4
    low, middle, high = d3 + d2, (d2 + d1) * COS_4, d1 + d0
    p, q = low * COS_2 - high * SIN_2, high * COS_2 + low * SIN_2
    u, v = d0 + middle, d0 - middle
    return [outer + inner, u + q, slope + bend, v - p, outer - inner, v + p, slope - bend, u - q]


def inverse_dct(y: Rows) -> Rows:
    """The transpose of `dct`, which undoes it up to a scale per coefficient."""
    outer, inner, bend = y[0] + y[4], y[0] - y[4], (y[2] - y[6]) * COS_4
    slope = y[2] + y[6] + bend
    sums = [outer + slope, inner + bend, inner - bend, outer - slope]
    u, q, v, p = y[1] + y[7], y[1] - y[7], y[5] + y[3], y[5] - y[3]
    low, middle, high = p * COS_2 + q * SIN_2, (u - v) * COS_4, q * COS_2 - p * SIN_2
    pairs = list(zip(sums, [u + v + high, middle + high, middle + low, low], strict=True))
    return [s + d for s, d in pairs] + [s - d for s, d in reversed(pairs)]


def haar(x: Rows) -> Rows:
    """The sum, then the differences from coarse to fine."""
    if len(x) == 1:
        return x
    sums, differences = _split(x)
    return haar(sums) + differences


def inverse_haar(y: Rows) -> Rows:
    half = len(y) // 2
    return _merge(inverse_haar(y[:half]), y[half:]) if half else y


def wavelet(x: Rows) -> Rows:
    """Three levels of the periodic bior1.5 wavelet: Haar, with one lifting step."""
    s, d = _split(x)
    even, odd = (d[1] - d[3]) * LIFT, (d[2] - d[0]) * LIFT
    return haar([s[0] + even, s[1] + odd, s[2] - even, s[3] - odd]) + d


def inverse_wavelet(y: Rows) -> Rows:
    s, d = inverse_haar(y[:4]), y[4:]
    even, odd = (d[1] - d[3]) * LIFT, (d[2] - d[0]) * LIFT
    return _merge([s[0] - even, s[1] - odd, s[2] + even, s[3] + odd], d)


def _split(x: Rows) -> tuple[Rows, Rows]:
    pairs = list(zip(x[::2], x[1::2], strict=True))
    return [u + v for u, v in pairs], [u - v for u, v in pairs]


def _merge(sums: Rows, differences: Rows) -> Rows:
    return [value for s, d in zip(sums, differences, strict=True) for value in (s + d, s - d)]


def transpose(rows: Rows) -> Rows:
    """Transpose the 8 x 8 blocks that lie side by side in eight vectors. Each step is one instruction."""
    count = rows[0].lanes

    def weave(u: Any, v: Any, run: int, span: int) -> Rows:
        """Runs of lanes from each in turn: from the first half of every span, and from the second."""
        lanes = np.arange(2 * count).reshape(2, -1, 2, span // 2 // run, run)
        return [u.pick(half.ravel(), v) for half in lanes.transpose(2, 1, 3, 0, 4)]

    a = [row for k in (0, 2, 4, 6) for row in weave(rows[k], rows[k + 1], 1, 4)]
    b = [row for k in (0, 1, 4, 5) for row in weave(a[k], a[k + 2], 2, 4)]
    c = [weave(b[k], b[k + 4], 4, 8) for k in range(4)]
    return [pair[half] for half in (0, 1) for pair in c]


@dataclass(frozen=True)
class Basis:
    forward: Callable[[Rows], Rows]
    inverse: Callable[[Rows], Rows]
    #: About where each function's spectrum peaks, in half cycles a block.
    frequencies: tuple[float, ...]

    @cached_property
    def matrix(self) -> NDArray[np.float64]:
        return np.array(self.forward(list(np.eye(BLOCK))))

    @cached_property
    def scales(self) -> NDArray[np.float64]:
        """What each coefficient of a block is multiplied by, so that `inverse` undoes `forward`."""
        scale = 1 / np.diag(self.forward(self.inverse(list(np.eye(BLOCK)))))
        return np.outer(scale, scale)

    @cached_property
    def _overlaps(self) -> NDArray[np.float64]:
        return np.array([np.correlate(row, row, "full") for row in self.matrix])

    def variances(self, correlation: NDArray[np.float64]) -> NDArray[np.float64]:
        """Of a block's coefficients, [horizontal, vertical], given the noise's covariance at lags to 7."""
        return self._overlaps @ correlation.T @ self._overlaps.T


BASES = {
    "dct": Basis(dct, inverse_dct, tuple(range(BLOCK))),
    "wavelet": Basis(wavelet, inverse_wavelet, (0, 1, 2.5, 2.5, 5.5, 5.5, 5.5, 5.5)),
}
