"""Letting the outliers of long-tailed read noise weigh less, since a filter would keep them as specks.

A sample's distance from the mean of its neighbours is limited, as in Huber's estimator. The limit rises
where shot noise or texture outweighs the tails, and where the touching samples depart the same way, as they
do around a star. It takes a part of any faint light that falls on one sample alone, and leaves outliers
that happen to touch.
"""

import numpy as np

from clipdenoise.frame import Image
from clipdenoise.frame.blur import blur_mosaic
from clipdenoise.frame.tiles import Window, map_tiles, mirror
from clipdenoise.work import Work

#: In sigmas: the limit under the longest tails, and what is added to it at an excess kurtosis of 1.
LEAST_LIMIT, LIMIT_AT_UNIT_KURTOSIS = 1.5, 1.5
#: A star's peak is at most so many times the mean of the four nearest samples; which chance raises this far.
PEAK_RATIO, BY_CHANCE = 4.0, 0.9
#: The steps to the touching samples, the nearest four first.
DOWN, ACROSS = np.c_[[0, 0, 1, -1, 1, 1, -1, -1]], np.c_[[1, -1, 0, 0, 1, -1, 1, -1]]


def limit_outliers(work: Work) -> None:
    data, layout, tails = work.writable_samples(), work.layout, work.profile.tails
    assert tails is not None
    side = 3 if layout.period > 1 else 5  # Clear of a star's wings

    def limited(window: Window) -> Image:
        samples = data[window].copy()
        distances, sigmas, kurtosis = np.empty((3, *samples.shape), np.float32)
        for name, index in layout.sites():
            model, grid = work.profile.planes[name], np.array(samples[index])
            mean = (blur_mosaic(grid, np.ones(side), 1) - grid) / np.float32(side**2 - 1)
            read = tails.read_variance(model)
            variance = np.maximum(model.a * mean + model.b, read)
            kurtosis[index] = tails.kurtosis * np.square(read / variance)
            sigmas[index] = np.sqrt(variance * (1 if work.factor is None else work.factor[window][index[:2]]))
            distances[index] = (grid - mean) / sigmas[index]
        beyond = np.abs(distances) - LEAST_LIMIT
        at = y, x, *channel = np.nonzero(beyond * np.sqrt(kurtosis) > LIMIT_AT_UNIT_KURTOSIS)
        rows, columns = mirror(y + DOWN, len(samples), 1), mirror(x + ACROSS, samples.shape[1], 1)
        around = distances[rows, columns, *channel]
        sign, texture = np.sign(distances[at]), np.maximum(np.mean(np.square(around), 0), 1)
        limit = LEAST_LIMIT + LIMIT_AT_UNIT_KURTOSIS / np.sqrt(kurtosis[at])
        as_star = limit + PEAK_RATIO * (sign * around[:4].mean(0) - BY_CHANCE)
        limit = np.maximum(limit * np.sqrt(texture), as_star)
        excess = sigmas[at] * np.maximum(np.abs(distances[at]) - limit, 0)
        # Texture that passed for noise can pass for its tails too, so this fades as the filtering does.
        samples[at] -= work.profile.trusted_share * sign * excess
        return samples

    map_tiles(limited, data, None, 2 * layout.period + 1, step=layout.period, threads=work.threads)
