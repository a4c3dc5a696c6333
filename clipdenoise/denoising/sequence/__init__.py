"""Letting the aligned pages of a window help each other. The method is our own.

Their mean is denoised as any picture is, and what each page adds to it is filtered in space and along the
pages. Each page's own result then moves toward that, as far as that is likely to be better: all the way in
a steady scene, and not at all where the pages are unrelated.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from clipdenoise.denoising.filters.bm3d.transforms import BLOCK
from clipdenoise.denoising.postfilters.stars.events import restore_events
from clipdenoise.denoising.sequence.blocks import Pages, filter_blocks
from clipdenoise.denoising.sequence.share import joint_share
from clipdenoise.frame import Image, Layout
from clipdenoise.frame.blur import blur, box
from clipdenoise.frame.cells import Cells, opponent_basis
from clipdenoise.noise.spectrum import Spectrum

#: Each page keeps its own result's means over cells of this side, and so its flux, flicker and bleaching.
CELL = 16


@dataclass(frozen=True)
class AlignedPages:
    """Aligned pages, stabilised. Their arrays are used up."""

    noisy: Image
    #: The result of each page alone.
    pilot: Image
    #: As [page, row, column]: the noise's variance, and from 0 to 1 whether the page shows that place.
    variance: Image
    seen: Image
    #: The share of that variance that is the same in every page, as a fixed pattern is.
    common: float
    layout: Layout
    spectrum: Spectrum


def filter_window(
    window: AlignedPages, denoise: Callable[[Image, Image], Image], strength: float, threads: int
) -> tuple[Image, Image]:
    """The change of each page's result, and the share of the joint result in it.

    `denoise` takes a picture with about unit noise, and its variance by sample.
    """
    noisy, pilot = window.noisy, window.pilot
    seen = for_channels(window.seen, noisy)
    mean = _denoised_mean(window, denoise)
    cells = Cells.of(window.layout, CELL)
    cells.add(-blur(cells.means((pilot * seen).sum(0) / seen.sum(0))), mean)
    for samples, own in zip(noisy, pilot, strict=True):
        smooth = -blur(cells.means(own))
        cells.add(smooth, samples)
        cells.add(smooth, own)
    for each in noisy, pilot:  # Where a page shows nothing, it does not depart from the mean.
        each -= mean
        each *= seen

    result, share = _filtered_jointly(window, mean, strength, threads)
    result -= pilot
    result *= for_channels(share, result)
    for each in result, noisy:
        each += mean
    result += pilot
    variance = for_channels(blur(window.variance, box(5)), noisy)
    restore_events(result, noisy, variance, window.common, share, window.layout, window.spectrum)
    result -= mean
    result -= pilot
    result *= seen
    return result, share


def for_channels(values: Image, like: Image) -> Image:
    """Values by row and column, for samples that may have channels too."""
    return values[..., None] if like.ndim > values.ndim else values


def _denoised_mean(window: AlignedPages, denoise: Callable[[Image, Image], Image]) -> Image:
    counts = window.seen.sum(0)
    total = (window.noisy * for_channels(window.seen, window.noisy)).sum(0)
    mean = total / for_channels(counts, total)
    variance = np.einsum("tyx,tyx->yx", window.variance, window.seen) / counts
    variance = blur(variance * (window.common + (1 - window.common) / counts), box(5))
    unit = np.median(variance)
    return denoise(mean / unit**0.5, variance / unit) * unit**0.5


def _filtered_jointly(
    window: AlignedPages, mean: Image, strength: float, threads: int
) -> tuple[Image, Image]:
    """The departures from the mean, and the share that they deserve."""
    variance, channels = window.variance * np.float32(strength**2), np.atleast_3d(mean).shape[2]
    basis = opponent_basis(np.ones(channels)).astype(np.float32)
    result, errors = np.zeros((*variance.shape, channels), np.float32), []
    for axis, lags in zip(basis, window.spectrum.opponent_correlations(BLOCK - 1, channels), strict=True):
        arrays = window.noisy, window.pilot, mean[None]
        noisy, pilot, detail = (each @ axis if channels > 1 else each for each in arrays)
        filtered, passed = filter_blocks(Pages(noisy, pilot, variance, detail), lags, window.common, threads)
        result += filtered[..., None] * axis if channels > 1 else filtered[..., None]
        errors.append(passed)

    result = result.reshape(window.noisy.shape)
    removed = (
        np.atleast_3d(np.square(samples - joint) - np.square(samples - own)).mean(2)
        for samples, joint, own in zip(window.noisy, result, window.pilot, strict=True)
    )
    return result, joint_share(np.mean(errors, 0), removed, variance, window.seen.sum(0), window.common)
