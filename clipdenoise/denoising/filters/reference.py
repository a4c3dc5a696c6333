"""The BM3D of its authors, from the optional `bm3d` package: slow, and the yardstick for ours."""

import importlib
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from clipdenoise.denoising.filters.interface import Context, Filter, in_tiles
from clipdenoise.errors import UsageError
from clipdenoise.frame import MIN_SIDE, Image
from clipdenoise.noise.spectrum import Spectrum
from clipdenoise.runtime.extras import install_command

#: A call cannot be interrupted, and one of this size takes a few seconds.
TILE = 256
#: The search radius and a block: with less, the pixels along a seam come out worse.
MARGIN = 28
#: The least power that a frequency is given, against 1 for white noise.
LEAST_POWER = 1e-3


def load_package() -> ModuleType:
    try:
        return importlib.import_module("bm3d")
    except ImportError as error:
        raise UsageError(
            "the reference filter needs the bm3d package, which is for non-commercial use only: "
            f"run {install_command('bm3d')}"
        ) from error
    except OSError as error:
        raise UsageError("the bm3d package has no binary for this machine: use the default filter") from error


def _apply(image: Image, context: Context) -> Image:
    package = load_package()
    profile = package.BM3DProfile()
    # The package's own threads add up in no fixed order, so ours take a tile each.
    profile.num_threads = 1
    if context.spectrum is not None:
        # Its path for spectra calls this function by the name that NumPy 2.4 dropped.
        vars(np).setdefault("trapz", np.trapezoid)

    def filter_tile(tile: Image) -> NDArray[np.floating]:
        if context.spectrum is None:
            return package.bm3d(tile, context.strength, profile)
        return package.bm3d(tile, context.strength**2 * _power(context.spectrum, tile.shape), profile)

    return in_tiles(filter_tile, image, context, side=TILE, margin=MARGIN, smallest=MIN_SIDE)


def _power(spectrum: Spectrum, shape: tuple[int, ...]) -> NDArray[np.float64]:
    """The variance of each coefficient of an unnormalised FFT of the noise, as the package wants it."""
    height, width = shape
    power = spectrum.power(np.fft.fftfreq(height), np.fft.fftfreq(width))
    power[:, 0] += width * spectrum.rows
    power[0, :] += height * spectrum.columns
    return height * width * np.maximum(power, LEAST_POWER)


FILTER = Filter(_apply, remaining_error=0.04, uses_spectrum=True)
