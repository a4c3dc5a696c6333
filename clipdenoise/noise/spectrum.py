"""How the noise of neighbouring samples is related."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Spectrum:
    """The noise's power spectrum, held as its autocorrelation on the frame's own grid of samples.

    The correlation at lag (dy, dx) is `nearby` there, plus `rows` if dy is 0, plus `columns` if
    dx is 0. At lag (0, 0) the three add up to 1, since a and b describe the whole variance.
    """

    #: A square of odd side, with lag (0, 0) at its centre.
    nearby: tuple[tuple[float, ...], ...] = ((1.0,),)
    #: The shares of the variance that are common to a whole row, and to a whole column.
    rows: float = 0.0
    columns: float = 0.0

    def correlation(self, radius: int) -> NDArray[np.float64]:
        """At all lags up to `radius`, with lag (0, 0) at the centre."""
        nearby = np.array(self.nearby)
        middle = len(nearby) // 2 + radius
        window = slice(middle - radius, middle + radius + 1)
        lags = np.pad(nearby, radius)[window, window]
        lags[radius, :] += self.rows
        lags[:, radius] += self.columns
        return lags
