"""What chance does at a spot's scale, as the residual of a window shows it, level by level.

Among millions of places a slight fault of the model makes false spots: a variance that is a fifth too low
in bright parts, or the long tail of few photons or of a photomultiplier's gain.
"""

import math

import numpy as np

from clipdenoise.frame import Image, Layout
from clipdenoise.frame.cells import Cells
from clipdenoise.noise.model import Levels
from clipdenoise.noise.spectrum import Spectrum

#: A cell's side, about a spot's. And the cells for each level, which give a skewness to within 0.04.
SIDE, CELLS_A_LEVEL, MOST_LEVELS = 3, 4000, 8
#: A photomultiplier's tail is about that of a Poisson count of this many times its skewness.
TAIL = 2.0


class Chance:
    def __init__(
        self, clean: Image, noisy: Image, variance: Image, layout: Layout, spectrum: Spectrum
    ) -> None:
        self._cells = cells = Cells.of(layout, SIDE)
        unit = math.sqrt(float(cells.counts.sum()) / spectrum.gain_of_mean(cells.side))
        pages = zip(noisy, clean, variance, strict=True)
        residual = np.ravel([unit * cells.grey(cells.means((z - y) / np.sqrt(v))) for z, y, v in pages])
        self._means = np.array([cells.grey(cells.means(each)) for each in clean])
        count = min(residual.size // CELLS_A_LEVEL + 1, MOST_LEVELS)
        groups = np.array_split(np.argsort(self._means, None), count)
        self._levels = [self._means.ravel()[each].mean() for each in groups]
        power, third = (np.array([np.mean(residual[each] ** n) for each in groups]) for n in (2, 3))
        self._excess = np.maximum(power, 1)
        self._skewness = TAIL * third / self._excess**1.5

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
        return profile**3 @ by_page * self._cells.side * 2 / (3 * math.sqrt(math.pi) * stars[:, 2])
