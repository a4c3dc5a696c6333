"""Putting back the light that a filter takes for noise, where the samples prove that it is there."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from clipdenoise.denoising.postfilters.faint_light.few_photons import has_few_photons, mix_with_blurs
from clipdenoise.denoising.postfilters.faint_light.stars import WIDTHS, restore_stars
from clipdenoise.frame import MONOCHROME, Image, Layout, colour_of
from clipdenoise.frame.cells import Cells
from clipdenoise.noise.curves import clip_planes
from clipdenoise.noise.model import Levels, NoiseModel
from clipdenoise.noise.spectrum import Spectrum

#: Wide stars and small galaxies are sought in the means of cells with at least this side.
CELL = 4
#: At that scale the ground around a star keeps its noise, which adds to the variance.
BACKGROUND_NOISE = 1.25
#: In deviations, how far the filter must be off for a star, for a wide one, and for one of few photons.
#: The last two lose little unless they are lost whole, and have much noise to bring back.
LOSS, WIDE_LOSS, MIXED_LOSS = 0.0, 2.5, 4.3
#: Banding is measured at a typical level, and can be this many times as strong at another.
BANDING_AT_WORST = 3.0
#: Blurs keep banding. With more than this share of the variance, the filter does better alone.
FAINT_BANDING = 0.02


def restore_faint_light(
    clean: Image,
    noisy: Image,
    layout: Layout,
    models: Mapping[str, NoiseModel],
    spectrum: Spectrum | None,
    filter_again: Callable[[Image], Image],
    strength: float,
    threads: int,
) -> None:
    """Correct `clean` in place. `filter_again` does to a tile of `noisy` what made `clean`."""
    spectrum = spectrum or Spectrum()
    is_white = len(spectrum.autocovariance) == 1 and spectrum.rows + spectrum.columns < FAINT_BANDING
    is_mixed = is_white and has_few_photons(clean, layout, models)
    if is_mixed:
        mix_with_blurs(clean, noisy, layout, models, filter_again, strength, threads)
    restore_stars(
        clean, noisy, layout, models, _excess(spectrum, WIDTHS), MIXED_LOSS if is_mixed else LOSS, threads
    )
    _restore_wide_stars(
        clean, noisy, layout, models, spectrum, MIXED_LOSS if is_mixed else WIDE_LOSS, threads
    )


def _restore_wide_stars(
    clean: Image,
    noisy: Image,
    layout: Layout,
    models: Mapping[str, NoiseModel],
    spectrum: Spectrum,
    loss: float,
    threads: int,
) -> None:
    cells = Cells.of(layout if layout.pattern else MONOCHROME, CELL, threads)
    if min(clean.shape[:2]) < 12 * cells.side:
        return
    names = layout.colours if layout.pattern else layout.names
    by_colour = {colour_of(name): model for name, model in models.items()} | dict(models)
    coarse_models = {
        name: replace(by_colour[name], a=by_colour[name].a / count, b=by_colour[name].b / count)
        for name, count in zip(names, np.resize(cells.counts, len(names)).tolist(), strict=True)
    }

    def channels(image: Image) -> Image:
        return np.moveaxis(np.atleast_3d(image), 2, 0)

    def means(image: Image) -> Image:
        return np.stack([colour for channel in channels(image) for colour in cells.means(channel)], -1)

    before = means(clean)
    after, excess = before.copy(), BACKGROUND_NOISE * _excess(spectrum, cells.side * WIDTHS)
    if restore_stars(after, means(noisy), Layout(tuple(names)), coarse_models, excess, loss, threads):
        after -= before
        for channel, change in zip(
            channels(clean), np.split(channels(after), len(channels(clean))), strict=True
        ):
            cells.add(change, channel)
        clip_planes(clean, layout, models, threads)


def _excess(spectrum: Spectrum, widths: Levels) -> Levels:
    """The variance of the noise under a Gaussian of each width, over that of white noise."""
    lags = np.array(spectrum.opponents[0] if spectrum.opponents else spectrum.autocovariance)
    steps = np.arange(len(lags)) - len(lags) // 2
    overlap = np.exp(-0.25 * (steps / widths[:, None]) ** 2)
    banding = BANDING_AT_WORST * (spectrum.rows + spectrum.columns) * 2 * np.sqrt(np.pi) * widths
    return np.maximum(np.einsum("wy,yx,wx->w", overlap, lags, overlap), 1) + banding
