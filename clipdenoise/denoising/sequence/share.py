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
#: The odds for the joint result are the first of these, times powers of two ratios: of the noise that the
#: page alone passes to what the joint result passes, and to all the noise.
ODDS, ADVANTAGE_POWER, PASSED_POWER = 0.45, 3, 0.8
#: The share of its noise that the denoised mean passes, over the share that a page alone passes.
MEAN_PASSES = 0.8
#: In variances of the noise: the loss of detail that divides the odds by e. It is what the joint result
#: removes more, less this share of the noise that it passes less.
LOSS, EXPLAINED = 0.07, 0.8

BLOCKS = Cells.of(MONOCHROME, BLOCK)


def joint_share(passed: Image, removed: Iterable[Image], variance: Image, counts: Image) -> Image:
    """From 0 to 1, as [page, row, column].

    passed: by block, the variance that the joint result and the page's own let through.
    removed: for each page, the square of what the joint result removed, less that of the page's own.
    variance, counts: of the noise, and of the pages in the mean.
    """
    (jointly, alone), noise = blur(passed, OVER_BLOCKS), _pooled(variance)
    # Judged page by page, so that a lone flash keeps its detail.
    loss = np.maximum(_pooled(removed) - EXPLAINED * (alone - jointly), 0) / noise
    jointly, alone, noise = (
        blur(each.reshape(len(each), -1), OVER_PAGES, IDENTITY).reshape(each.shape)
        for each in (jointly, alone + 1e-6 * noise, noise)
    )
    advantage = alone / (jointly + MEAN_PASSES * alone / _pooled([counts]))
    odds = ODDS * advantage**ADVANTAGE_POWER * (alone / noise) ** PASSED_POWER * np.exp(-loss / LOSS)
    share = np.zeros_like(variance)
    for coarse, fine in zip(odds / (1 + odds), share, strict=True):
        BLOCKS.add(coarse[None], fine)
    return share


def _pooled(pages: Iterable[Image]) -> Image:
    return blur(np.concatenate([BLOCKS.means(each) for each in pages]), OVER_BLOCKS)
