"""How the noise of neighbouring samples is related."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class Spectrum:
    """The noise's power spectrum, held as its autocovariance on the frame's own grid of samples.

    The unit is the model's variance, a*y + b. At lag (dy, dx) the covariance is `nearby` there, plus
    `rows` if dy is 0, plus `columns` if dx is 0. Banding comes on top of a and b, because it is
    taken out first and the model has to describe what is left.
    """

    #: A square of odd side, with 1 for lag (0, 0) at its centre.
    nearby: tuple[tuple[float, ...], ...] = ((1.0,),)
    #: The variance of the offset that is common to a whole row, and to a whole column, at a typical level.
    rows: float = 0.0
    columns: float = 0.0

    @classmethod
    def from_lags(cls, lags: ArrayLike, rows: float = 0.0, columns: float = 0.0) -> "Spectrum":
        return cls(tuple(map(tuple, np.asarray(lags, np.float64).tolist())), float(rows), float(columns))

    def correlation(self, radius: int) -> NDArray[np.float64]:
        """At all lags up to `radius`, with lag (0, 0) at the centre."""
        nearby = np.array(self.nearby)
        middle = len(nearby) // 2 + radius
        window = slice(middle - radius, middle + radius + 1)
        lags = np.pad(nearby, radius)[window, window]
        lags[radius, :] += self.rows
        lags[:, radius] += self.columns
        return lags

    def power(self, vertical: ArrayLike, horizontal: ArrayLike) -> NDArray[np.float64]:
        """Without the banding, on a grid of frequencies in cycles a sample. White noise has 1 everywhere."""
        lags = np.arange(len(self.nearby)) - len(self.nearby) // 2
        down, across = (np.exp(2j * np.pi * np.outer(axis, lags)) for axis in (vertical, horizontal))
        return (down @ np.array(self.nearby) @ across.T).real
