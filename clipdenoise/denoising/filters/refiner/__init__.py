"""A small network that corrects BM3D's result, the pilot, from that result and the stabilised samples.

It is our own, and was trained on photographs: one copy for Bayer mosaics, one for other mosaics and one for
grey pictures. It gains less on other subjects, and knows only mildly correlated noise.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from clipdenoise.denoising.filters.interface import Context
from clipdenoise.denoising.filters.refiner import networks
from clipdenoise.denoising.filters.refiner.features import StabilizedLevels
from clipdenoise.denoising.filters.refiner.tiles import Picture, correct
from clipdenoise.frame import Image, Layout, Sliceable
from clipdenoise.noise.spectrum import Spectrum

#: The correlation area, in samples, up to which a network was trained, and that at which it has faded out.
GREY_AREAS, MOSAIC_AREAS = (3.0, 4.5), (1.15, 1.5)


def network_for(layout: Layout, spectrum: Spectrum | None) -> str | None:
    """The network that improves such a frame, if one does."""
    if not _share(layout, spectrum or Spectrum()):
        return None
    return "bayer" if layout.is_bayer else "mosaic" if layout.period > 1 else "monochrome"


def _share(layout: Layout, spectrum: Spectrum) -> float:
    area = np.sum(np.square(spectrum.grey / spectrum.grey.max()))
    return float(np.interp(area, MOSAIC_AREAS if layout.period > 1 else GREY_AREAS, (1, 0)))


def refine(
    pilot: Image, noisy: Sliceable, name: str, levels: Mapping[str, StabilizedLevels], context: Context
) -> None:
    """Correct `pilot` in place."""
    network, layout, spectrum = networks.load(name), context.layout, context.spectrum or Spectrum()
    typical = np.array([np.mean(list(levels.values()), 0)], np.float32)
    picture = Picture(noisy, pilot, typical, share=_share(layout, spectrum))
    if layout.is_bayer:
        own = np.array([levels[plane] for plane in ("R", layout.greens[-1], "B")], np.float32)
        red = divmod(sum(layout.pattern or (), ()).index("R"), 2)
        correct(replace(picture, levels=own, origin=red), network, context)
    elif layout.pattern:
        correct(
            replace(picture, colours=layout.colour_table if layout.period > 1 else None), network, context
        )
    else:
        _correct_luma(picture, float(spectrum.grey.max()), network, context)
    networks.free_memory(name)


def _correct_luma(picture: Picture, variance: float, network: networks.Network, context: Context) -> None:
    """The sum of the channels holds nearly all of the detail. Shared noise raises its `variance`."""
    channels = picture.pilot.shape[2]
    scale = np.float32((channels * variance) ** -0.5)
    samples, estimates = (np.einsum("yxc->yx", each[:, :]) * scale for each in (picture.noisy, picture.pilot))
    change, levels = -estimates, picture.levels * channels * scale
    correct(replace(picture, noisy=samples, pilot=estimates, levels=levels), network, context)
    change += estimates
    change /= channels * scale
    picture.pilot[...] += change[..., None]
