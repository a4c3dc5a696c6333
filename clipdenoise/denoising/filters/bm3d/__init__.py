"""BM3D (Dabov, Foi, Katkovnik and Egiazarian, 2007), as vector code.

Similar blocks are grouped, and shrunk together in a 3-D transform: by a threshold, then by Wiener gains. It
loses texture and small lights that are about as weak as the noise, and at a few photons blocks match on their
noise.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from clipdenoise.denoising.filters.bm3d.presets import PRESETS, Preset
from clipdenoise.denoising.filters.bm3d.scales import Pyramid, mix
from clipdenoise.denoising.filters.interface import Context, Filter
from clipdenoise.errors import ClipdenoiseError, UsageError
from clipdenoise.frame import MONOCHROME, Image, Sliceable, as_frame, has_nan
from clipdenoise.frame.cells import opponent_basis
from clipdenoise.noise.spectrum import Spectrum
from clipdenoise.runtime.machine import thread_count
from clipdenoise.settings import check_choice


def bm3d(image: ArrayLike, sigma: float, *, preset: str = "standard", threads: int | None = None) -> Image:
    """Remove white Gaussian noise from a 2-D array. The result is float32, and is not clamped.

    sigma: the noise's standard deviation, in the image's own units.
    preset: "fast", "standard" or "best". Time is proportional to the number of pixels.
    threads: all cores by default. The result does not depend on it.

    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> bool(bm3d(noisy, 10).std() < 1.5)
    True
    """
    check_choice("preset", preset, tuple(PRESETS))
    if not (math.isfinite(sigma) and sigma > 0):
        raise UsageError(f"sigma must be a positive number, not {sigma}")
    noisy = as_frame(np.asanyarray(image)).data / np.float32(sigma)
    if has_nan(noisy):
        raise ClipdenoiseError(
            "the picture holds NaN or masked samples: replace them first, or use denoise, which keeps them"
        )
    result = _filter(noisy, Context(preset=preset, threads=thread_count(threads)))
    result *= np.float32(sigma)
    return result


def _filter(noisy: Sliceable, context: Context) -> Image:
    return filter_with(PRESETS[context.preset], noisy, context)


def filter_with(preset: Preset, noisy: Sliceable, context: Context) -> Image:
    spectrum, uneven = context.spectrum or Spectrum(), context.variance
    radius = len(spectrum.autocovariance) // 2
    correlation_area = min(float(np.sum(np.square(spectrum.autocovariance))), 16)
    preset = preset.suited(mosaic=context.layout.period > 1, correlation_area=correlation_area)
    # Correlated noise has few degrees of freedom in a block, so blocks match on it and keep more of it.
    variance = context.strength**2 * correlation_area**0.2
    done = 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        context.progress(done / (math.prod(noisy.shape) * len(preset.fine)))

    pyramid = Pyramid(preset, context.threads, advance)
    if len(noisy.shape) == 2:
        return pyramid.filter([noisy], context.layout, [variance * spectrum.correlation(radius)], uneven)[0]
    basis = opponent_basis(np.ones(noisy.shape[2]))
    channels = np.ascontiguousarray(mix(basis, np.moveaxis(noisy[:, :], 2, 0)))
    covariances = [variance * each for each in spectrum.opponent_correlations(radius, len(basis))]
    channels = pyramid.filter(list(channels), MONOCHROME, covariances, uneven)
    return np.ascontiguousarray(np.moveaxis(mix(basis.T, channels), 0, 2))


FILTER = Filter(_filter, uses_spectrum=True, remaining_error=0.08)
