"""A few places by which a run can tell that its frames show one field."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from clipdenoise.frame import Frame
from clipdenoise.frame.blur import blur, box
from clipdenoise.frame.cells import Cells

#: The cells along the longer side, at most; a landmark's reach in cells; and how many are taken.
CELLS, REACH, COUNT = 256, 3, 16


def landmarks(frame: Frame) -> list[list[int]]:
    """The row and column, in cells, of the brightest peaks: in a sky, its stars."""
    cells, side = Cells.of(frame.layout, max(-(-max(frame.data.shape) // CELLS), 2)), 2 * REACH + 1
    grey = cells.grey(cells.means(frame.data))
    detail = np.nan_to_num(blur(grey) - blur(grey, box(side)))
    around = sliding_window_view(np.pad(detail, REACH, constant_values=np.inf), (side, side))
    peaks = np.argwhere((detail == around.max((2, 3))) & (detail > 0))
    return list(peaks[np.argsort(-detail[*peaks.T])[:COUNT]].tolist())
