"""Multiscale re-estimation where nearly every sample is clipped.

There the true level shows only in the mean shortfall: how far, in sigmas, the few unclipped samples lie under
the clip level. A filter's ripple is larger than that, and declipping would magnify it into rings and
speckles. So the shortfall is measured again from the samples, from coarse scales to fine, each being the
prior of the next, and the filter's value comes in last. The method is our own. It blurs detail that lies past
the clip level.
"""

from collections import deque

import numpy as np

from clipdenoise.frame import Image, Indices
from clipdenoise.frame.blur import blur
from clipdenoise.frame.cells import Cells
from clipdenoise.frame.pyramid import doubled, halved
from clipdenoise.frame.tiles import in_bands
from clipdenoise.highlights.clip_distance import at_model_sigma, clip_tables
from clipdenoise.runtime.compiled import kernel
from clipdenoise.runtime.threads import in_threads
from clipdenoise.work import Work

#: An estimate with more shortfall than this is left alone, and its sample tells nothing of the highlight.
NEAR_SIGMAS = 1.5
SCALES = 5
#: The summed shortfall that a coarser scale's value is worth, against the next scale's samples and
#: against the filter's value.
PRIOR_WEIGHT, PRIOR_OVER_FILTER = 3.0, 0.06
#: With this many samples clipped and no others, an area is blown: its result is the flat bound.
BLOWN = 400
#: The number of cells that `blur` averages, in effect.
BLUR_AREA = 7


def reestimate_near_clip_levels(work: Work) -> None:
    cells = Cells.of(work.layout, 4 if work.layout.period > 1 else 2, work.threads)
    for tables in filter(None, (clip_tables(work, sign) for sign in (1, -1))):
        clips, scales = (np.tile(table, (cells.side // work.layout.period,) * 2) for table in tables)
        with at_model_sigma(work) as (clean, noisy):
            _reestimate(clean, noisy, cells, clips, scales)


def _reestimate(clean: Image, noisy: Image, cells: Cells, clips: Image, scales: Image) -> None:
    rows, columns = (-(-length // side) for length, side in zip(noisy.shape, clips.shape, strict=True))
    sums = np.zeros((len(cells.counts), 2, rows, columns), np.float32)

    def sum_band(part: slice) -> None:
        _sum_shortfalls(clean, noisy, part.start, part.stop, cells.colours, clips, scales, sums)

    def combine(part: slice) -> None:
        priors = np.zeros_like(clean[part])
        cells.add(coarse, priors, part.start)
        _combine(clean, part.start, part.stop, clips, scales, priors)

    in_bands(sum_band, (rows, columns * clips.size), cells.threads)
    deque(in_threads(_coarse_to_fine, sums, cells.threads), 0)
    coarse = sums[:, 0].copy()
    in_bands(combine, clean.shape, cells.threads)


def _coarse_to_fine(sums: Image, scales: int = SCALES) -> Image:
    """The posterior mean of a Poisson rate, whose gamma prior has the next coarser scale's mean.

    It takes the place of the counts in `sums`, to spare memory.
    """
    is_last = scales == 0 or min(sums.shape[1:]) < 2
    coarser = None if is_last else _coarse_to_fine(4 * halved(sums), scales - 1)
    count, shortfall = np.multiply(blur(sums), BLUR_AREA, out=sums)
    rates = shortfall / (count + 1e-3) if coarser is None else doubled(coarser, count.shape)
    if coarser is not None:
        _update(rates.reshape(-1), shortfall.reshape(-1), count.reshape(-1))
    sums[:1] = rates
    return sums[:1]


@kernel
def _update(rates: Image, shortfall: Image, count: Image) -> None:
    """From the prior's means to the posterior's, in place."""
    for k in range(len(rates)):
        expected = rates[k] * count[k]
        # Where this scale has samples enough to speak for itself, the prior gives way quickly. So a blown
        # area is flat almost up to its edge.
        weight = PRIOR_WEIGHT / (1 + expected / PRIOR_WEIGHT) ** 4
        is_blown = (shortfall[k] <= 0) & (count[k] >= BLOWN)
        rates[k] *= 0 if is_blown else (weight + shortfall[k]) / (weight + expected)


@kernel
def _sum_shortfalls(
    clean: Image,
    noisy: Image,
    top: int,
    bottom: int,
    colours: Indices,
    clips: Image,
    scales: Image,
    into: Image,
) -> None:
    """By colour and cell, the summed shortfall of the samples near the clip level, and their number."""
    side, across = clips.shape
    for y in range(top * side, min(bottom * side, len(noisy))):
        for dx in range(across):
            clip, scale, colour = clips[y % side, dx], scales[y % side, dx], colours[y % side, dx]
            counts, shortfalls = into[colour, 0, y // side], into[colour, 1, y // side]
            for cell in range((noisy.shape[1] - dx + across - 1) // across if scale else 0):
                x = np.uint64(cell * across + dx)
                if (clip - clean[y, x]) * scale < NEAR_SIGMAS:
                    shortfalls[cell] += min(max((clip - noisy[y, x]) * scale, 0), 2 * NEAR_SIGMAS)
                    counts[cell] += 1


@kernel
def _combine(clean: Image, top: int, bottom: int, clips: Image, scales: Image, priors: Image) -> None:
    side, across = clips.shape
    for y in range(top, bottom):
        for dx in range(across):
            clip, scale = clips[y % side, dx], scales[y % side, dx]
            for x in range(dx, clean.shape[1] if scale else 0, across):
                filtered = max((clip - clean[y, np.uint64(x)]) * scale, 0)
                if filtered < NEAR_SIGMAS:
                    prior = priors[y - top, x]
                    posterior = prior * (PRIOR_OVER_FILTER + filtered) / (PRIOR_OVER_FILTER + prior)
                    blended = posterior + (filtered - posterior) * (filtered / NEAR_SIGMAS) ** 2
                    clean[y, x] = clip - blended / scale
