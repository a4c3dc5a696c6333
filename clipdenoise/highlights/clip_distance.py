"""Distances to a clip level in sigmas, on which all that happens at a clip level depends."""

from collections.abc import Iterator
from contextlib import contextmanager
from operator import itemgetter

import numpy as np

from clipdenoise.frame import Image
from clipdenoise.frame.tiles import bands
from clipdenoise.work import Work


def clip_tables(work: Work, sign: int) -> tuple[Image, Image] | None:
    """By site, the upper clip level, or the lower one for a `sign` of -1, and the factor that turns a
    sample's shortfall from it into sigmas. That is 0 where no noise crosses it. None if nothing clips.
    """
    clips = {
        name: each.clip_high if sign > 0 else each.clip_low for name, each in work.clipped_models.items()
    }
    sigmas = work.layout.table(
        {name: each.sigma_at_clip(clips[name]) for name, each in work.clipped_models.items()}
    )
    levels = np.where(sigmas > 0, work.layout.table(clips), 0)
    scales = sign / np.where(sigmas > 0, sigmas, np.inf)
    extreme = work.frame.data.max() if sign > 0 else work.frame.data.min()
    is_reached = np.any((sigmas > 0) & (sign * (extreme - levels) >= 0))
    return (levels, scales.astype(np.float32)) if is_reached else None


@contextmanager
def at_model_sigma(work: Work) -> Iterator[tuple[Image, Image]]:
    """The result, to be changed in place, and the input, both with channels as columns.

    Under a variance factor, each sample is meanwhile moved so that it lies as many of the model's sigmas
    from the nearer clip level as it lay of its own.
    """
    noisy = np.require(work.frame.data, np.float32, ["C", "W"])
    if work.frame.variance:
        noisy = rescaled(work, noisy.copy(), -1)
        rescaled(work, work.clean, -1)
    yield work.clean.reshape(len(noisy), -1), noisy.reshape(len(noisy), -1)
    if work.frame.variance:
        rescaled(work, work.clean, 1)


def rescaled(work: Work, data: Image, exponent: int) -> Image:
    """In place: each distance to the nearer clip level, times that power of the sigma over the model's."""
    assert work.frame.variance is not None
    models = work.clipped_models
    for rows in bands(data.shape, work.layout.period):
        factor = work.frame.variance.of_part(itemgetter(rows))
        for name, index in work.layout.sites():
            samples, model = data[rows][index], models[name]
            is_high = samples > (model.clip_low + model.clip_high) / 2
            for clip, is_nearer in (model.clip_low, ~is_high), (model.clip_high, is_high):
                if model.sigma_at_clip(clip):
                    ratio = factor.sigma_ratio(model, clip, index) ** exponent
                    samples += is_nearer * (samples - clip) * (ratio - 1)
    return data
