"""A small network that corrects BM3D's result, the pilot, from that result and the stabilised samples.

It is our own, and was trained on white noise in Bayer mosaics and grey photographs. So it is skipped for
correlated noise and for X-Trans.
"""

from collections.abc import Mapping

import numpy as np

from clipdenoise.denoising.filters.interface import Context
from clipdenoise.denoising.filters.refiner import networks
from clipdenoise.denoising.filters.refiner.features import StabilizedLevels
from clipdenoise.denoising.filters.refiner.tiles import Picture, correct
from clipdenoise.frame import Image, Layout, Sliceable
from clipdenoise.frame.blur import blur
from clipdenoise.frame.cells import Cells
from clipdenoise.noise.spectrum import Spectrum

#: The networks know white noise. They gain until it is correlated over this many samples.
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


def refine(
    pilot: Image, noisy: Sliceable, name: str, levels: Mapping[str, StabilizedLevels], context: Context
) -> None:
    """Correct `pilot` in place."""
    network, layout = networks.load(name), context.layout
    typical = np.array([np.mean(list(levels.values()), 0)] * 3, np.float32)
    if layout.is_bayer:
        own = np.array([levels[plane] for plane in ("R", layout.greens[-1], "B")], np.float32)
        red = divmod(sum(layout.pattern or (), ()).index("R"), 2)
        correct(Picture(noisy, pilot, own, red), network, context)
    elif layout.pattern is None:
        _correct_luma(noisy[:, :], pilot, typical, network, context)
    elif layout.period > 1:
        _correct_without_chroma(noisy[:, :], pilot, typical, network, context)
    else:
        correct(Picture(noisy, pilot, typical), network, context)
    networks.free_memory(name)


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
    cells.add(-chroma, noisy)
    cells.add(-chroma, pilot)
    correct(Picture(noisy, pilot, levels), network, context)
    cells.add(chroma, pilot)
