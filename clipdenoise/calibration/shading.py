"""Taking a frame's shading out, so that one model of the noise holds all over it, and putting it back.

The clip levels stay where they are in the frame, so they vary once it is flattened. What works at the
clip levels gets the samples aligned instead: the clip levels stay, and the noise there is the model's.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from clipdenoise.frame import Image, Layout
from clipdenoise.noise.curves import clip_planes
from clipdenoise.noise.model import Levels, NoiseModel
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.shading import Shading, places

BAND_PERIODS = 32
#: The share of the range next to each clip level that is aligned with it.
NEAR = 0.45


def flattened(data: Image, shading: Shading | None, down: Levels | None = None) -> Image:
    """A copy that follows the model, or `data` itself where there is no shading.

    `down` has the places of the rows, if they are not those of one whole frame.
    """
    if shading is None:
        return data
    flat, pivot = np.empty_like(data), np.float32(shading.pivot)
    for rows, gain in _gains(data, shading, down=down):
        flat[rows] = (data[rows] - pivot) / gain + pivot
    return flat


def unflatten(data: Image, layout: Layout, profile: Profile) -> None:
    """In place, and within the clip levels."""
    if profile.shading is None:
        return
    pivot = np.float32(profile.shading.pivot)
    for rows, gain in _gains(data, profile.shading):
        data[rows] = (data[rows] - pivot) * gain + pivot
    clip_planes(data, layout, profile.planes)


def align(data: Image, layout: Layout, profile: Profile, *, back: bool = False) -> Image:
    """In place, draw the samples near each clip level toward it by the factor that shading gave the noise.

    The middle of the range is stretched to make up for it, and has no meaning until this is undone.
    """
    shading, models = profile.shading, profile.models(layout.names)
    if shading is None:
        return data
    for rows, gain in _gains(data, shading, layout.period):
        for name, index in layout.sites():
            samples, own = data[rows][index], np.broadcast_to(gain, data[rows].shape)[index]
            samples += _shift(samples, own, models[name], shading.pivot, back)
    return data


def _shift(samples: Image, gain: Image, model: NoiseModel, pivot: float, back: bool) -> Image:
    """Of a map with three straight pieces, whose outer ones pass through the clip levels."""
    clips = model.clip_low, model.clip_high
    if not any(map(model.sigma_at_clip, clips)):
        return np.zeros_like(samples)
    # Where one side does not clip, a level far enough from the other stands in.
    reach = 30 * max(map(model.sigma_at_clip, clips))
    low = model.clip_low if np.isfinite(model.clip_low) else model.clip_high - reach
    high = model.clip_high if np.isfinite(model.clip_high) else model.clip_low + reach
    slopes = []
    for clip in clips:
        ratio = np.ones_like(gain)
        if sigma_at_clip := model.sigma_at_clip(clip):
            variance = gain * (model.a * (clip - pivot) + gain * (model.a * pivot + model.b))
            ratio = np.clip(np.sqrt(np.maximum(variance, 0)) / sigma_at_clip, 1, gain)
        slopes.append(1 / ratio)
    near = np.float32(NEAR * (high - low))
    knots: list[tuple[Any, Any]] = [
        (low + near, high - near),
        (low + near * slopes[0], high - near * slopes[1]),
    ]
    (start, stop), (new_start, new_stop) = knots[::-1] if back else knots
    under, over = (1 / slope if back else slope for slope in slopes)
    between = (samples - start) / (stop - start)
    middle = (new_start - start) * (1 - between) + (new_stop - stop) * between
    outer = np.where(between < 0, (samples - low) * (under - 1), (samples - high) * (over - 1))
    return np.where((between < 0) | (between > 1), outer, middle)


def _gains(
    data: Image, shading: Shading, period: int = 1, down: Levels | None = None
) -> Iterator[tuple[slice, Image]]:
    """Bands of rows, each of whole patterns, and their gains."""
    down, across = places(len(data)) if down is None else down, places(data.shape[1])
    rows = BAND_PERIODS * period
    for top in range(0, len(data), rows):
        gain = shading.gains(down[top : top + rows], across)
        yield slice(top, top + rows), gain if data.ndim == 2 else gain[..., None]
