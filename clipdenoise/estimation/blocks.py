"""8 x 8 blocks of a plane, reduced to their mean and their power in a few bands of frequency."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from clipdenoise.frame import Frame, Image
from clipdenoise.frame.patches import dct_matrix, sampled_runs
from clipdenoise.noise.model import Levels

BLOCK = 8
#: Blocks measured in a frame, however large it is.
BUDGET = 80_000
#: A large frame is sampled in patches of so many blocks a side, so that each block has neighbours.
RUN = 4
#: How many times over the blocks of four half-shifted lattices count the same noise.
OVERLAP = 2.7

_U, _V = np.indices((BLOCK, BLOCK))
_INNER = (_U > 0) & (_V > 0)
#: The DCT coefficients in which noise is measured, from the middle of the spectrum to its corner.
BANDS = np.array(
    [_INNER & (low <= _U + _V) & (high >= _U + _V) for low, high in ((5, 7), (8, 9), (10, 11), (12, 14))]
)
BAND_SIZES = BANDS.sum(axis=(1, 2))
BAND_SHARES = BAND_SIZES / BAND_SIZES.sum()
#: The others, without the mean and the slope. White noise in them is independent of that in the bands.
_COARSE = ~BANDS.any(axis=0) & (_U + _V > 1)

_DCT = np.kron(dct_matrix(BLOCK), dct_matrix(BLOCK)).T.astype(np.float32)
_AVERAGES = np.array([band.ravel() / band.sum() for band in (_COARSE, *BANDS)], np.float32).T

#: From (blocks, samples) to what `band_powers` gives.
Reduction = Callable[[Image], tuple[Levels, Levels]]


@dataclass(frozen=True)
class Blocks:
    level: Levels
    #: The mean power of the coarse coefficients, and (blocks, bands) that of each band.
    coarse: Levels
    bands: Levels
    #: The mean power in the bands of the blocks around, which share no sample with this one.
    around: Levels
    #: How many times over the blocks count the same noise.
    overlap: float = 1.0

    def __len__(self) -> int:
        return len(self.level)

    def where(self, chosen: NDArray[np.bool_]) -> "Blocks":
        level, coarse, bands, around = (v[chosen] for v in (self.level, self.coarse, self.bands, self.around))
        return Blocks(level, coarse, bands, around, self.overlap)

    @property
    def fine(self) -> Levels:
        """The mean power in all bands."""
        return self.bands @ BAND_SHARES

    @property
    def power(self) -> Levels:
        """The variance that is left once the mean and the slope are taken out."""
        return (_COARSE.sum() * self.coarse + self.bands @ BAND_SIZES) / (_COARSE.sum() + BAND_SIZES.sum())


def measure_blocks(frame: Frame, name: str) -> Blocks:
    return sample_blocks(frame.grids(name), BUDGET * BLOCK**2 / frame.data.size, BLOCK, band_powers)


def sample_blocks(grids: list[Image], share: float, stride: int, reduce: Reduction) -> Blocks:
    """About that share of a lattice of blocks. From a share of 4, three shifted lattices are added."""
    shifts = (0, stride // 2) if share >= 4 else (0,)
    views = (grid[top:, left:] for grid, top, left in itertools.product(grids, shifts, shifts))
    windows = (sliding_window_view(view, (BLOCK, BLOCK)) for view in views if min(view.shape) >= BLOCK)
    parts = [_sample(each[::stride, ::stride], min(share, 1.0), reduce) for each in windows]
    table = np.vstack([np.empty((0, len(BANDS) + 3)), *parts])
    return Blocks(table[:, 0], table[:, 2], table[:, 3:], table[:, 1], OVERLAP if share >= 4 else 1.0)


def band_powers(blocks: Image) -> tuple[Levels, Levels]:
    """Each block's level, and its coarse power followed by that of its bands. The blocks are overwritten."""
    # Single precision suffices once the level is out and each block's units are near 1.
    corner = blocks[:, 0].copy()
    blocks -= corner[:, None]
    level = corner + blocks.mean(axis=1).astype(np.float64)
    unit = np.maximum(np.abs(blocks).max(1, keepdims=True), np.float32(1e-30))
    blocks /= unit
    coefficients = blocks @ _DCT
    powers = np.square(coefficients, out=coefficients) @ _AVERAGES
    return level, powers.astype(np.float64) * np.square(unit, dtype=float)


def _sample(lattice: Image, share: float, reduce: Reduction) -> Levels:
    """A row for each block: its level, the power around it, its coarse power and its bands."""
    height, width = lattice.shape[:2]
    ys = sampled_runs(height, RUN, math.sqrt(share))
    xs = sampled_runs(width, RUN, share * height / len(ys))
    blocks = lattice[ys[:, None], xs].reshape(-1, BLOCK**2)
    whole = ~np.isnan(blocks.sum(axis=1))
    blocks[~whole] = 0  # One with a missing sample is left out, and is no neighbour to the others.
    level, power = reduce(blocks)
    fine = (power[:, 1:] @ BAND_SHARES).reshape(len(ys), len(xs))
    # A geometric mean, so that one hot pixel does not taint eight blocks. Constant blocks tell nothing.
    varies = fine > 0
    total, count = (
        _sum_touching(_sum_touching(table, ys).T, xs).T - table
        for table in (np.log(np.where(varies, fine, 1)), varies.astype(np.float64))
    )
    around = np.where(count > 0, np.exp(total / np.maximum(count, 1) + 1 / BAND_SIZES.sum()), fine)
    return np.c_[level, around.ravel(), power][whole]


def _sum_touching(table: Levels, positions: NDArray[np.int64]) -> Levels:
    """Each row plus the rows that lie next to it in the frame."""
    touching = (np.diff(positions) == 1)[:, None]
    total = table.copy()
    total[1:] += touching * table[:-1]
    total[:-1] += touching * table[1:]
    return total
