"""How far each page's own result should give way to the joint one.

The constants are a logistic fit to 300 random movies made from the training photographs, in which a movie
that lost counted far more than one that gained.
"""

from collections.abc import Iterable

import numpy as np

from clipdenoise.denoising.filters.bm3d.transforms import BLOCK
from clipdenoise.frame import MONOCHROME, Image
from clipdenoise.frame.blur import IDENTITY, blur
from clipdenoise.frame.cells import Cells

#: The evidence is pooled under these binomial taps, over blocks and over pages.
OVER_BLOCKS, OVER_PAGES = (np.poly(-np.ones(order)) / 2**order for order in (16, 4))
#: The odds for the joint result are this, times a power of the ratio of the two results' errors.
ODDS, EXPONENT = 0.05, 4.7
#: Besides the noise that it passes, the joint result has the error of the mean, which is this times a page's
#: over their number, and at least this share of the noise.
ERROR_OF_MEAN, LEAST_ERROR = 1.8, 0.001
#: In variances of the noise: the loss of detail that divides the odds by e. It is what the joint result
#: removes more, less this multiple of the noise that it passes less. Stein's lemma would give 2.
LOSS, EXPLAINED = 0.03, 1.4

BLOCKS = Cells.of(MONOCHROME, BLOCK)


def joint_share(
    passed: Image, removed: Iterable[Image], variance: Image, counts: Image, common: float
) -> Image:
    """From 0 to 1, as [page, row, column].

    passed: by block, the variance that the joint result and the page's own let through.
    removed: for each page, the square of what the joint result removed, less that of the page's own.
    variance, counts: of the noise, and of the pages in the mean.
    common: the share of the noise that all pages have alike, which no mean lessens.
    """
    (jointly, alone), noise = blur(passed, OVER_BLOCKS), _pooled(variance)
    # Judged page by page, so that a lone flash keeps its detail.
    loss = np.maximum(_pooled(removed) - EXPLAINED * (alone - jointly), 0) / noise
    jointly, alone, noise = (
        blur(each.reshape(len(each), -1), OVER_PAGES, IDENTITY).reshape(each.shape)
        for each in (jointly, alone, noise)
    )
    error = jointly + alone * (common + ERROR_OF_MEAN / _pooled([counts])) + LEAST_ERROR * noise
    odds = ODDS * (alone / error) ** EXPONENT * np.exp(-loss / LOSS)
    share = np.zeros_like(variance)
    for coarse, fine in zip(odds / (1 + odds), share, strict=True):
        BLOCKS.add(coarse[None], fine)
    return share


def _pooled(pages: Iterable[Image]) -> Image:
    return blur(np.concatenate([BLOCKS.means(each) for each in pages]), OVER_BLOCKS)
