"""A small network that corrects BM3D's result, the pilot, from that result and the stabilised samples."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from clipdenoise.denoising.filters import bm3d
from clipdenoise.denoising.filters.bm3d.presets import LIGHT, PRESETS
from clipdenoise.denoising.filters.interface import Context, Filter
from clipdenoise.denoising.filters.refiner import networks
from clipdenoise.denoising.filters.refiner.features import StabilizedLevels
from clipdenoise.denoising.filters.refiner.tiles import Picture, correct
from clipdenoise.frame import Image, Layout, Sliceable, colour_of
from clipdenoise.frame.blur import blur
from clipdenoise.frame.cells import Cells
from clipdenoise.noise.spectrum import Spectrum

#: The networks know white noise. They gain until its grains cover this many samples.
MAX_CORRELATION_AREA = 1.15
#: In a wider pattern, such as X-Trans, the colours lie too far apart for the monochrome network.
WIDEST_PERIOD = 4


def network_for(layout: Layout, spectrum: Spectrum | None) -> str | None:
    """The network that improves such a frame, if one does."""
    shapes = (spectrum.autocovariance, *spectrum.opponents) if spectrum else ()
    if layout.period > WIDEST_PERIOD or any(
        abs(np.square(s).sum() - 1) > MAX_CORRELATION_AREA - 1 for s in shapes
    ):
        return None
    return "bayer" if layout.is_bayer else "monochrome"


def refined_bm3d(network: str, levels: Mapping[str, StabilizedLevels]) -> Filter:
    """BM3D and then the network, for planes with these landmarks."""

    def apply(noisy: Sliceable, context: Context) -> Image:
        is_light = context.preset == "standard" and context.layout.period > 1
        preset = LIGHT if is_light else PRESETS[context.preset]
        with ThreadPoolExecutor(1) as loader:  # Loading is a good part of a small run.
            loading = loader.submit(networks.load, network)
            pilot = bm3d.filter_with(preset, noisy, _part(context, 0, 0.4))
        run = loading.result()
        layout, context = context.layout, _part(context, 0.4, 1)
        typical = np.array([np.mean(list(levels.values()), 0)] * 3, np.float32)
        if layout.is_bayer:
            by_colour = {colour_of(name): each for name, each in levels.items()}
            red = divmod(sum(layout.pattern or (), ()).index("R"), 2)
            own = np.array([by_colour[colour] for colour in "RGB"], np.float32)
            correct(Picture(noisy, pilot, own, red), run, context)
        elif layout.pattern is None:
            _correct_luma(noisy[:, :], pilot, typical, run, context)
        elif layout.period > 1:
            _correct_without_chroma(noisy[:, :], pilot, typical, run, context)
        else:
            correct(Picture(noisy, pilot, typical), run, context)
        networks.free_memory(network)
        return pilot

    return replace(bm3d.FILTER, apply=apply)


def _part(context: Context, start: float, stop: float) -> Context:
    return replace(context, progress=lambda done: context.progress(start + (stop - start) * done))


def _correct_luma(
    noisy: Image, pilot: Image, levels: Image, network: networks.Network, context: Context
) -> None:
    """The sum of the channels holds nearly all of the detail."""
    root = np.sqrt(np.float32(noisy.shape[2]))
    samples, estimates = (np.einsum("yxc->yx", each) / root for each in (noisy, pilot))
    change = -estimates
    correct(Picture(samples, estimates, levels * root), network, context)
    change += estimates
    change /= root
    pilot += change[..., None]


def _correct_without_chroma(
    noisy: Image, pilot: Image, levels: Image, network: networks.Network, context: Context
) -> None:
    """Less its local colour, a mosaic looks much like a monochrome picture."""
    cells = Cells.of(context.layout, 2, context.threads)
    chroma = blur(cells.means(pilot))
    chroma -= chroma.mean(0)
    chroma *= -1
    cells.add(chroma, noisy)
    cells.add(chroma, pilot)
    correct(Picture(noisy, pilot, levels), network, context)
    chroma *= -1
    cells.add(chroma, noisy)
    cells.add(chroma, pilot)
