"""The variance and the skewness of a window's residual, level by level.

Among millions of places a slight fault of the model makes false spots: a variance that is a fifth too low
in bright parts, or the long tail of few photons or of a photomultiplier's gain.
"""

import math

import numpy as np

from clipdenoise.frame import Image, Layout
from clipdenoise.frame.cells import Cells
from clipdenoise.noise.model import Levels

#: The side of the cells that have one level; the cells for each level, at least; and the most levels.
SIDE, CELLS_A_LEVEL, MOST_LEVELS = 6, 500, 8
#: The tail is taken for that of a Poisson count of this many times the residual's skewness: the filter
#: keeps some of the highest samples, and a simulated photomultiplier's tail is longer still.
TAIL = 2.0


class ResidualStatistics:
    def __init__(self, clean: Image, noisy: Image, variance: Image, layout: Layout) -> None:
        self._cells = cells = Cells.of(layout, SIDE)
        self._channels, moments = np.atleast_3d(clean[0]).shape[2], []
        for samples, result, own in zip(noisy, clean, variance, strict=True):
            residual = (samples - result) / np.sqrt(own)
            square = residual * residual
            moments.append([cells.grey(cells.means(each)) for each in (result, square, square * residual)])
        self._means, *_ = by_cell = np.swapaxes(moments, 0, 1)
        count = min(self._means.size // CELLS_A_LEVEL + 1, MOST_LEVELS)
        groups = np.array_split(by_cell.reshape(3, -1)[:, np.argsort(self._means, None)], count, 1)
        self._levels, power, third = np.transpose([each.mean(1) for each in groups])
        self._excess, self._skewness = np.maximum(power, 1), TAIL * third / np.maximum(power, 0.5) ** 1.5

    def variance(self, modelled: Image) -> Image:
        """The model's, raised where the residual exceeds it."""
        excess = np.interp(self._means, self._levels, self._excess).astype(np.float32)
        fine = excess.repeat(self._cells.side, 1).repeat(self._cells.side, 2)
        return modelled * fine[:, : modelled.shape[1], : modelled.shape[2]].reshape(modelled.shape)

    def skewness(self, profile: Image, stars: Levels) -> Levels:
        """Of the match of these stars in the sum of the pages with these weights."""
        rows, columns = (stars[:, :2].T // self._cells.side).astype(int)
        by_page = np.interp(self._means[:, rows, columns], self._levels, self._skewness)
        # The sum of a Gaussian's cubed weights, over that of their squares to the power 1.5
        return profile**3 @ by_page * 2 / (3 * math.sqrt(math.pi * self._channels) * stars[:, 2])
