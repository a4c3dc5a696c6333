"""Putting back a share of the removed noise, as grain without colour.

The grain is the luma of the residual. It scales the colours at a place together, so their hue stays. It fades
out near a clip level.
"""

import math
from collections.abc import Mapping

import numpy as np

from clipdenoise.frame import Image, Layout
from clipdenoise.frame.blur import blur_mosaic
from clipdenoise.frame.tiles import Window, map_tiles
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.spectrum import Spectrum
from clipdenoise.work import Work

#: In sigmas: grain keeps this far from a clip level, where declipping would magnify it.
CLIP_MARGIN = 1.0
#: By the pattern's period, blurs that stop the frequencies which a converter would develop as colour.
#: The first of each pair is for the grain, and the second, which cannot go under zero, for the level.
BLURS = {
    1: ([1], [1]),
    2: ([-1, 4, 10, 4, -1], [1, 2, 1]),
    4: ([1, 2, 2, 2, 1],) * 2,
}
OTHER_BLURS = ([1, 1, 1], [1, 2, 2, 2, 2, 2, 1])
HALO = 3


def add_grain(work: Work) -> None:
    """Banding stays out."""
    clean, noisy, layout, models = work.clean, work.frame.data, work.layout, work.models
    rows, columns = _banding(clean, noisy, work.spectrum)

    def with_grain(window: Window) -> Image:
        residual = noisy[window] - clean[window] - rows[window[0]] - columns
        return clean[window] + _grain(clean[window], work.settings.keep_grain * residual, layout, models)

    map_tiles(with_grain, clean, None, HALO, step=layout.period, threads=work.threads)


def _banding(clean: Image, noisy: Image, spectrum: Spectrum) -> list[Image]:
    """The residual's means along the rows and along the columns, or zeros where there is no banding."""
    offsets = []
    for axis, variance in ((1, spectrum.rows), (0, spectrum.columns)):
        if variance:
            means = [each.mean(axis, np.float64, keepdims=True) for each in (noisy, clean)]
            offsets.append((means[0] - means[1]).astype(np.float32))
        else:
            offsets.append(np.zeros_like(clean[:, :1] if axis else clean[:1]))
    return offsets


def _grain(clean: Image, residual: Image, layout: Layout, models: Mapping[str, NoiseModel]) -> Image:
    from scipy.ndimage import minimum_filter  # Slow to import, and seldom needed.

    light, room = np.empty_like(clean), np.full_like(clean, np.inf)
    for name, index in layout.sites():
        model, level = models[name], clean[index]
        # In the deepest shadows a colour is mostly noise, and the grain goes over to equal sigmas.
        light[index] = np.maximum(level - model.dark_level, 0) + np.hypot(model.sigma(level), model.a)
        for sign, clip in ((-1, model.clip_low), (1, model.clip_high)):
            if math.isfinite(clip) and (sign > 0 or model.sigma_at_clip(clip)):
                free = sign * (clip - level) - CLIP_MARGIN * model.sigma_at_clip(clip)
                room[index] = np.minimum(room[index], np.maximum(free, 0) / light[index])
    if layout.pattern is None:
        gain = residual.sum(2, keepdims=True) / light.sum(2, keepdims=True)
        room = room.min(2, keepdims=True)
    else:
        sharp, soft = (np.divide(taps, sum(taps)) for taps in BLURS.get(layout.period, OTHER_BLURS))
        gain = blur_mosaic(residual, sharp, layout.period) / blur_mosaic(light, soft, layout.period)
        room = minimum_filter(room, len(soft))
    # The same limit both ways keeps the mean, and one limit for all colours keeps the hue.
    return light * np.clip(gain, -room, room)
