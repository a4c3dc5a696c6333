"""Following drift and shake from page to page."""

import numpy as np
from numpy.typing import NDArray

from clipdenoise.frame import Image, Layout
from clipdenoise.frame.cells import Cells
from clipdenoise.merging.alignment import find_drift
from clipdenoise.noise.spectrum import Spectrum

#: The share of each new page in the template.
RENEWAL = 0.2
#: The share of the noise's sigma that a denoised page is taken to have. In random movies of the training
#: photographs, more hid the drift of dim scenes, and less made still ones move.
NOISE_LEFT = 0.18


class Tracker:
    """Each page's own result is aligned with a running mean of those before it.

    So drift that is too slow to show between two pages adds up until it does, and one stray page breaks
    nothing.
    """

    def __init__(self, layout: Layout, spectrum: Spectrum) -> None:
        self._cells = Cells.of(layout, 2)
        variance = spectrum.gain_of_mean(self._cells.side) / float(self._cells.counts.sum())
        self._unit = np.float32(variance**-0.5 / NOISE_LEFT)
        self._template: Image | None = None

    def step(self, stabilized: Image) -> NDArray[np.float64]:
        """The homography from this page to the last."""
        cells, template = self._cells, self._template
        self._template = page = cells.grey(cells.means(stabilized)) * self._unit
        if template is None:
            return np.eye(3)
        motion = find_drift(page, template, cells.side)
        (moved,), inside = motion.moved(template[None], cells.side)
        self._template = page + (1 - RENEWAL) * inside * (moved - page)
        return motion.matrix
