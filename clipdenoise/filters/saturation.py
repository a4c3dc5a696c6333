"""Settling the estimate where nearly every sample is clipped.

There, all that tells of the true level is the mean headroom: how far the few unclipped samples fall
short of the clip level. A filter's ripple is larger than that, and declipping would blow it up into
rings and speckles. So the headroom is measured again from the samples, from coarse scales to fine,
with each scale as the prior of the next, and the filter's value comes in last.
"""

import math

import numpy as np

from clipdenoise.compiled import in_bands, kernel
from clipdenoise.filters.cells import Cells, Colours, blur
from clipdenoise.frame import MONOCHROME, Image, Layout
from clipdenoise.noise.model import NoiseModel

K = dict(cap=2.0, prior=2.0, last=0.1, scales=5, fade=1.0)


def settle_saturation(
    clean: Image, noisy: Image, layout: Layout, models: dict[str, NoiseModel], threads: int
) -> None:
    """Correct `clean`, an estimate of the clipped mean of `noisy`, in place."""
    if layout.pattern is None:
        for name, index in layout.sites():
            channel = np.ascontiguousarray(clean[index])
            settle_saturation(
                channel, np.ascontiguousarray(noisy[index]), MONOCHROME, {"Y": models[name]}, threads
            )
            clean[index] = channel
        return
    cells = Cells.of(layout, 4 if layout.period > 1 else 2, threads)
    for sign, extreme in (1, noisy.max()), (-1, noisy.min()):
        ends = np.array([[_end(models[name], sign) for name in row] for row in layout.pattern], np.float32)
        clips, scales = np.tile(np.moveaxis(ends, 2, 0), (1, *[cells.side // layout.period] * 2))
        if np.any((scales != 0) & (sign * (extreme - clips) >= 0)):
            _settle_end(clean, noisy, cells, clips, scales)


def _end(model: NoiseModel, sign: int) -> tuple[float, float]:
    """The clip level, and the factor from distance to headroom: 0 if no noise dithers across that level."""
    clip = model.clip_high if sign > 0 else model.clip_low
    deviation = float(model.deviation(clip)) if math.isfinite(clip) else 0
    return (clip, sign / deviation) if deviation > model.a else (0, 0)


def _settle_end(clean: Image, noisy: Image, cells: Cells, clips: Image, scales: Image) -> None:
    height, width = noisy.shape
    rows, columns = -(-height // cells.side), -(-width // cells.side)
    tallies = np.zeros((len(cells.counts), 2, rows, columns), np.float32)

    def tally(top: int, bottom: int) -> None:
        _tally(clean, noisy, top, bottom, cells.colours, clips, scales, K["cap"], tallies)

    in_bands(tally, (rows, width * cells.side), cells.threads)
    priors = np.zeros_like(clean)
    cells.add(np.stack([_coarse_to_fine(each, K["scales"]) for each in tallies]), priors)
    in_bands(
        lambda *rows: _combine(clean, *rows, clips, scales, priors, K["last"], K["fade"]),
        clean.shape,
        cells.threads,
    )


def _coarse_to_fine(tallies: Image, scales: int) -> Image:
    """The posterior mean of a Poisson rate whose gamma prior has the next coarser scale's mean."""
    headroom, count = blur(tallies) * np.float32(7)
    if scales == 0 or min(count.shape) < 2:
        return headroom / (count + np.float32(1e-3))
    halves = Cells.of(MONOCHROME, 2)
    prior = np.zeros_like(count)
    halves.add(
        _coarse_to_fine(4 * np.concatenate([halves.means(each) for each in tallies]), scales - 1)[None], prior
    )
    return prior * (K["prior"] + headroom) / (K["prior"] + prior * count)


@kernel
def _tally(
    clean: Image,
    noisy: Image,
    top: int,
    bottom: int,
    colours: Colours,
    clips: Image,
    scales: Image,
    cap,
    tallies: Image,
) -> None:
    side = len(clips)
    for y in range(top * side, min(bottom * side, len(noisy))):
        for dx in range(side):
            clip, scale = clips[y % side, dx], scales[y % side, dx]
            into = tallies[colours[y % side, dx], :, y // side]
            for x in range(dx, noisy.shape[1] if scale else 0, side):
                if (clip - clean[y, x]) * scale < cap:
                    into[0, x // side] += min(max((clip - noisy[y, x]) * scale, 0), 2 * cap)
                    into[1, x // side] += 1


@kernel
def _combine(
    clean: Image, top: int, bottom: int, clips: Image, scales: Image, priors: Image, last, fade
) -> None:
    side = len(clips)
    for y in range(top, bottom):
        for dx in range(side):
            clip, scale = clips[y % side, dx], scales[y % side, dx]
            for x in range(dx, clean.shape[1] if scale else 0, side):
                filtered = max((clip - clean[y, x]) * scale, 0)
                if filtered < fade:
                    settled = priors[y, x] * (last + filtered) / (last + priors[y, x])
                    clean[y, x] = clip - (settled + (filtered - settled) * (filtered / fade) ** 2) / scale
