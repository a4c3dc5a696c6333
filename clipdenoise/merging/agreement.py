"""Whether two frames differ by more than their noise, cell by cell and at several scales."""

import numpy as np

from clipdenoise.frame import Derived, Sliceable
from clipdenoise.frame.blur import Planes, blur
from clipdenoise.frame.cells import Cells
from clipdenoise.frame.pyramid import doubled, halved
from clipdenoise.noise.spectrum import Spectrum

#: Differences are tested sample by sample, and as means over cells of so many doubling sizes.
SCALES = 4
#: The power that noise seldom reaches in a cell's surroundings, over its mean: of samples, and of means.
#: They were set on bursts of the training photographs.
SAMPLE_MARGIN, MEAN_MARGIN = 1.6, 2.0
#: Frames may differ by this share of the level, as uneven flicker makes them.
LEVEL_TOLERANCE = 0.004
#: In sigmas: a larger difference is held to this for the next scale, so that it does not spread.
HELD = 3.0


def agreement(gap: Sliceable, levels: Planes, variances: Planes, cells: Cells, spectrum: Spectrum) -> Planes:
    """From 0 to 1. `levels` and the `variances` of one sample's `gap` are by colour and cell."""
    powers = cells.means(Derived(gap.shape, lambda window: np.square(gap[window]))) / variances
    finest = np.maximum(blur(blur(cells.grey(powers))) - SAMPLE_MARGIN, 0)
    variances = variances / cells.counts
    scores, tolerated = cells.means(gap) / np.sqrt(variances), np.square(LEVEL_TOLERANCE * levels) / variances

    def cost(scores: Planes, tolerated: Planes, scale: int) -> Planes:
        expected = np.float32(spectrum.gain_of_mean(cells.side * 2**scale)) + tolerated
        own = np.maximum(blur((np.square(scores) / expected).mean(0)) - MEAN_MARGIN, 0)
        if scale + 1 == SCALES or min(own.shape) < 4:
            return own
        limit = HELD * np.sqrt(expected)
        coarser = cost(2 * halved(np.clip(scores, -limit, limit)), 4 * halved(tolerated), scale + 1)
        return own + doubled(coarser[None], own.shape)[0]

    return 1 / np.square(1 + blur(finest + cost(scores, tolerated, 0)))
