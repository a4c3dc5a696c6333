"""Settling the estimate where nearly every sample is clipped.

There, all that tells of the true level is the mean headroom: how far, in deviations, the few unclipped
samples fall short of the clip level. A filter's ripple is larger than that, and declipping would blow
it up into rings and speckles. So the headroom is measured again from the samples, from coarse scales
to fine, each scale being the prior of the next, and the filter's own value comes in last.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

from clipdenoise.frame import MONOCHROME, Image, Indices, Layout
from clipdenoise.frame.blur import blur
from clipdenoise.frame.cells import Cells
from clipdenoise.frame.pyramid import doubled, halved
from clipdenoise.frame.tiles import in_bands
from clipdenoise.highlights.censoring import flag_censored
from clipdenoise.highlights.wells import bound_full_wells
from clipdenoise.noise.curves import clip_planes
from clipdenoise.noise.model import NoiseModel
from clipdenoise.runtime.compiled import kernel
from clipdenoise.runtime.threads import in_threads

#: An estimate with more headroom than this is left alone, and its sample tells nothing of the highlight.
NEAR_SIGMAS = 1.5
SCALES = 5
#: The summed headroom that a coarser scale's value is worth, against the next scale's samples and
#: against the filter's value.
PRIOR_WEIGHT, PRIOR_WEIGHT_OVER_FILTER = 3.0, 0.06
#: With this many samples clipped and none escaping, an area is blown: its result is the flat bound.
BLOWN = 400
#: The number of cells that `blur` averages, in effect.
BLUR_AREA = 7


def within_clip_levels(
    data: Image, layout: Layout, models: Mapping[str, NoiseModel], *, in_place: bool
) -> Image:
    """The data, with samples past a clip level, as in a soft hump, put on it. A copy only where needed."""
    least, most = data.min(), data.max()
    if all(np.float32(m.clip_low) <= least and most <= np.float32(m.clip_high) for m in models.values()):
        return data
    return clip_planes(data if in_place else data.copy(), layout, models)


def reestimate_near_saturation(
    clean: Image,
    noisy: Image,
    layout: Layout,
    models: Mapping[str, NoiseModel],
    threads: int,
    share: float = 1,
) -> None:
    """Correct `clean`, an estimate of the clipped mean of `noisy`, in place.

    This is filtering too. Where only a `share` of the filter was applied, it reaches that much less far.
    """
    if layout.pattern is None:
        for name, index in layout.sites():
            channel = np.ascontiguousarray(clean[index])
            reestimate_near_saturation(channel, noisy[index], MONOCHROME, {"Y": models[name]}, threads, share)
            clean[index] = channel
        return
    noisy = np.require(noisy, np.float32, ["C", "W"])
    cells = Cells.of(layout, 4 if layout.period > 1 else 2, threads)
    for sign, extreme in (1, noisy.max()), (-1, noisy.min()):
        ends = layout.table({name: _end(model, sign) for name, model in models.items()})
        repeats = cells.side // layout.period
        clips, scales = (np.tile(ends[..., part], (repeats, repeats)) for part in range(2))
        if np.any((scales != 0) & (sign * (extreme - clips) >= 0)):
            _reestimate_end(clean, noisy, cells, clips, scales / np.float32(max(share, 0.01)))
            if sign > 0 and layout.period > 1:
                bound_full_wells(clean, noisy, layout, clips, scales)
            if sign > 0:
                flag_censored(clean, noisy, layout, ends[..., 0].copy(), ends[..., 1].copy(), threads)


def _end(model: NoiseModel, sign: int) -> tuple[float, float]:
    """The clip level, and the factor from distance to headroom."""
    clip = model.clip_high if sign > 0 else model.clip_low
    sigma_at_clip = model.sigma_at_clip(clip)
    return (clip, sign / sigma_at_clip) if sigma_at_clip else (0, 0)


def _reestimate_end(clean: Image, noisy: Image, cells: Cells, clips: Image, scales: Image) -> None:
    rows, columns = (-(-length // cells.side) for length in noisy.shape)
    sums = np.zeros((len(cells.counts), 2, rows, columns), np.float32)

    def sum_band(part: slice) -> None:
        _sum_shortfalls(clean, noisy, part.start, part.stop, cells.colours, clips, scales, sums)

    def combine(part: slice) -> None:
        priors = np.zeros_like(clean[part])
        cells.add(coarse, priors, part.start)
        _combine(clean, part.start, part.stop, clips, scales, priors)

    in_bands(sum_band, (rows, columns * cells.side**2), cells.threads)
    by_colour = in_threads(partial(_coarse_to_fine, scales=SCALES), sums, cells.threads)
    coarse = np.concatenate(list(by_colour))
    in_bands(combine, clean.shape, cells.threads)


def _coarse_to_fine(sums: Image, scales: int) -> Image:
    """The posterior mean of a Poisson rate, whose gamma prior has the next coarser scale's mean."""
    count, shortfall = blur(sums) * BLUR_AREA
    if scales == 0 or min(count.shape) < 2:
        return (shortfall / (count + 1e-3))[None]
    rates = doubled(_coarse_to_fine(4 * halved(sums), scales - 1), count.shape)
    _update(rates.reshape(-1), shortfall.reshape(-1), count.reshape(-1))
    return rates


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
    """By colour and cell, the summed headroom of the samples near the clip level, and their number."""
    side = len(clips)
    for y in range(top * side, min(bottom * side, len(noisy))):
        for dx in range(side):
            clip, scale, colour = clips[y % side, dx], scales[y % side, dx], colours[y % side, dx]
            counts, shortfalls = into[colour, 0, y // side], into[colour, 1, y // side]
            for cell in range((noisy.shape[1] - dx + side - 1) // side if scale else 0):
                x = np.uint64(cell * side + dx)
                if (clip - clean[y, x]) * scale < NEAR_SIGMAS:
                    shortfalls[cell] += min(max((clip - noisy[y, x]) * scale, 0), 2 * NEAR_SIGMAS)
                    counts[cell] += 1


@kernel
def _combine(clean: Image, top: int, bottom: int, clips: Image, scales: Image, priors: Image) -> None:
    side = len(clips)
    for y in range(top, bottom):
        for dx in range(side):
            clip, scale = clips[y % side, dx], scales[y % side, dx]
            for x in range(dx, clean.shape[1] if scale else 0, side):
                filtered = max((clip - clean[y, np.uint64(x)]) * scale, 0)
                if filtered < NEAR_SIGMAS:
                    prior = priors[y - top, x]
                    posterior = (
                        prior * (PRIOR_WEIGHT_OVER_FILTER + filtered) / (PRIOR_WEIGHT_OVER_FILTER + prior)
                    )
                    clean[y, x] = (
                        clip - (posterior + (filtered - posterior) * (filtered / NEAR_SIGMAS) ** 2) / scale
                    )
