"""A bounded sample of a frame, for measurements that must not cost more on a large one."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from clipdenoise.frame import Indices


@dataclass(frozen=True, eq=False)
class PatchGrid:
    """Evenly spread squares that begin with the colour pattern, and do not overlap."""

    tops: Indices
    lefts: Indices
    side: int

    @classmethod
    def lattice(cls, shape: tuple[int, ...], period: int, side: int, down: int, across: int) -> "PatchGrid":
        """Of so many rows and columns, or as many as fit."""
        side = min(side, *shape[:2])
        rows, columns = ((length - side) // (math.ceil(side / period) * period) + 1 for length in shape[:2])
        tops = _starts(shape[0], side, min(down, rows), period)
        return cls(tops, _starts(shape[1], side, min(across, columns), period), side)

    @classmethod
    def over(cls, shape: tuple[int, ...], period: int, side: int = 24, most: int = 400) -> "PatchGrid":
        down = max(min(round(math.sqrt(most * shape[0] / shape[1])), shape[0] // side, most), 1)
        return cls.lattice(shape, period, side, down, most // down)

    def of(self, data: NDArray[Any]) -> NDArray[Any]:
        """A copy, as [square, row, column], and the channel if there are any."""
        windows = sliding_window_view(data, (self.side, self.side), (0, 1))[self.tops[:, None], self.lefts]
        return np.moveaxis(windows.reshape(-1, *windows.shape[2:]), (-2, -1), (1, 2))


def sampled_runs(length: int, run: int, share: float, period: int = 1) -> Indices:
    """About that share of the places along an axis, in evenly spread runs."""
    count = max(round(length * share / run), 1)
    if count * run >= length or share >= 1:
        return np.arange(length)
    return (_starts(length, run, count, period)[:, None] + np.arange(run)).ravel()


def dct_matrix(side: int) -> NDArray[np.float64]:
    """The orthonormal DCT-II, a basis function to a row. Coefficient k has k / (2 * side) cycles a sample."""
    index = np.arange(side)
    return (
        np.cos(np.pi * np.outer(index, index + 0.5) / side) * np.sqrt(np.where(index, 2, 1) / side)[:, None]
    )


def _starts(length: int, side: int, count: int, period: int) -> Indices:
    return np.linspace(0, (length - side) // period, count).astype(np.int64) * period
