"""Reducing low-frequency chroma noise in a filtered mosaic, by wavelet-like shrinkage.

What the filter leaves in a smooth area is far weaker than the noise was. So in each octave, chroma detail
that weak is dropped, unless luma has detail there too. Real colour that is as faint goes with it.
"""

import numpy as np

from clipdenoise.frame import Image
from clipdenoise.frame.blur import blur
from clipdenoise.frame.cells import Cells, opponent_basis
from clipdenoise.frame.pyramid import doubled, halved
from clipdenoise.work import Work

#: The side of the finest cells, and the number of octaves from there up.
CELL, OCTAVES = 8, 3
#: The power at which detail is halved, in variances of the noise of a cell's mean.
CUTOFF = 0.25
#: How much the power of luma counts.
LUMA_WEIGHT = 0.5


def reduce_chroma_noise(work: Work) -> None:
    clean, cells = work.clean, Cells.of(work.layout, CELL, work.threads)
    if min(clean.shape) < 8 * CELL:
        return
    roots = np.sqrt(cells.counts)
    basis = opponent_basis(roots.ravel()).astype(np.float32)
    opponents = np.einsum("oc,cyx->oyx", basis * roots.ravel(), cells.means(clean))
    noise = _chroma_noise(opponents, CUTOFF * work.settings.strength**2, OCTAVES)
    cells.add(np.einsum("oc,oyx->cyx", -basis[1:] / roots.ravel(), noise), clean)


def _chroma_noise(opponents: Image, cutoff: float, octaves: int) -> Image:
    coarser = blur(halved(opponents))
    detail = opponents - doubled(coarser, opponents.shape)
    power = blur(blur(LUMA_WEIGHT * np.square(detail[0]) + np.square(detail[1:]).sum(0)))
    noise = detail[1:] / (1 + np.square(power / cutoff))
    if octaves > 1 and min(coarser.shape[1:]) >= 4:
        noise += doubled(_chroma_noise(coarser, cutoff / 4, octaves - 1), noise.shape)
    return noise
