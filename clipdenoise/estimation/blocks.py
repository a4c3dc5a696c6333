"""8 x 8 blocks of a plane, reduced to their mean and their power in a few bands of frequency."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from clipdenoise.frame import Frame, Image
from clipdenoise.noise.model import Levels

SIDE = 8
#: Blocks measured in a frame, however large it is.
BUDGET = 100_000

_ORDER = np.add.outer(np.arange(SIDE), np.arange(SIDE)).ravel()
_BANDS = np.array([(low <= _ORDER) & (_ORDER < high) for low, high in ((1, 8), (8, 15))])
_COSINES = np.cos(np.outer(np.arange(SIDE), np.arange(SIDE) + 0.5) * np.pi / SIDE)
_COSINES /= np.linalg.norm(_COSINES, axis=1, keepdims=True)
_DCT = np.kron(_COSINES, _COSINES).astype(np.float32)


@dataclass(frozen=True)
class Blocks:
    level: Levels
    low: Levels
    high: Levels


def measure_blocks(frame: Frame, name: str) -> Blocks:
    parts = []
    for grid in frame.grids(name):
        if min(grid.shape) < SIDE:
            continue
        step = max(SIDE, int((frame.data.size / BUDGET) ** 0.5))
        blocks = sliding_window_view(grid, (SIDE, SIDE))[::step, ::step].reshape(-1, SIDE**2)
        power = (blocks @ _DCT.T) ** 2 @ (_BANDS / _BANDS.sum(axis=1, keepdims=True)).T
        parts.append(np.c_[blocks.mean(axis=1), power])
    return Blocks(*np.vstack(parts or [np.empty((0, 3))]).T)
