"""A bounded sample of a frame, for decisions that must not cost more on a large one."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class PatchGrid:
    """Evenly spread squares that begin with the colour pattern."""

    tops: NDArray[np.int64]
    lefts: NDArray[np.int64]
    side: int

    @classmethod
    def over(cls, shape: tuple[int, ...], period: int, side: int = 24, most: int = 400) -> "PatchGrid":
        side = min(-(-side // period), min(shape[:2]) // period) * period
        down = min(max(round(math.sqrt(most * shape[0] / shape[1])), 1), shape[0] // side, most)
        across = min(most // down, shape[1] // side)
        tops, lefts = (
            np.linspace(0, length - side, count).astype(np.int64) // period * period
            for length, count in ((shape[0], down), (shape[1], across))
        )
        return cls(np.repeat(tops, across), np.tile(lefts, down), side)

    def of(self, data: NDArray[Any]) -> NDArray[Any]:
        """[square, row, column], and the channel if there are any."""
        windows = sliding_window_view(data, (self.side, self.side), (0, 1))
        return np.moveaxis(windows[self.tops, self.lefts], (-2, -1), (1, 2))
