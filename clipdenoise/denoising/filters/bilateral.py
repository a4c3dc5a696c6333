"""The bilateral filter with fixed parameters, which stabilised noise allows (Talbot et al. 2009, eq. 8).

The paper calls h a standard deviation, but prints its Gaussian without the 1/2. We follow the words:
only then does the fixed filter match a tuned plain one, as the paper reports.
"""

from functools import partial

import numpy as np

from clipdenoise.denoising.filters.interface import Context, Filter, in_tiles
from clipdenoise.frame import Image

WINDOW = 7
RADIUS = WINDOW // 2
#: The paper's rho, in pixels, and its h, in sigmas of the noise.
SPATIAL_WIDTH = WINDOW / 4
RANGE_SIGMAS = 2.5


def _apply(image: Image, context: Context) -> Image:
    work = partial(_filter_tile, RANGE_SIGMAS * context.strength)
    return in_tiles(work, image, context, side=256, margin=RADIUS)


def _filter_tile(range_sigma: float, tile: Image) -> Image:
    height, width = tile.shape
    change, weights = np.zeros_like(tile), np.ones_like(tile)
    for dy in range(min(RADIUS + 1, height)):
        for dx in range(-min(RADIUS, width - 1), min(RADIUS + 1, width)):
            # Two pixels weigh each other alike, so half the window serves both.
            if (dy, dx) <= (0, 0):
                continue
            here = np.s_[: height - dy, max(-dx, 0) : width - max(dx, 0)]
            there = np.s_[dy:, max(dx, 0) : width - max(-dx, 0)]
            step = tile[there] - tile[here]
            weight = np.exp(-(dy**2 + dx**2) / SPATIAL_WIDTH**2 - 0.5 * (step / range_sigma) ** 2)
            weights[here] += weight
            weights[there] += weight
            step *= weight
            change[here] += step
            change[there] -= step
    return tile + change / weights


FILTER = Filter(_apply, remaining_error=0.31)
