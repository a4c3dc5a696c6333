"""Gaussian blurs over the samples of one colour, at a cost that does not grow with their width."""

from collections.abc import Iterator

import numpy as np

from clipdenoise.frame import Image
from clipdenoise.noise.model import Levels


def gaussian_blurs(samples: Image, pattern: Image, widths: Levels) -> Iterator[tuple[Image, Image]]:
    """For each deviation: the blur, and the weight in it of the sample in the middle. Borders are mirrored.

    `pattern` repeats over `samples`, and is 1 where they count. Elsewhere both are 0.
    """
    from scipy.fft import dct, dctn, idct, idctn  # Slow to import, and few frames need it.

    transform, period = dctn(samples), len(pattern)
    # The pattern's own blur separates: each of its rows and columns is a comb along one axis.
    combs = [
        dct(np.eye(period, dtype=np.float32)[np.arange(side) % period], axis=0) for side in samples.shape
    ]
    for width in widths:
        down, across = (
            np.exp(-0.5 * (np.pi * width * np.arange(side) / side) ** 2).astype(np.float32)[:, None]
            for side in samples.shape
        )
        count = idct(combs[0] * down, axis=0) @ pattern @ idct(combs[1] * across, axis=0).T
        weight = 1 / np.maximum(count, 0.1 * pattern.mean())
        # The constant term has half the share of the others in any one sample.
        middle = np.prod([(each.sum() - 0.5) / len(each) for each in (down, across)])
        # Subnormal numbers would slow the transform many times over.
        down, across = (np.where(each > 1e-7, each, 0) for each in (down, across))
        yield idctn(transform * down * across.T, overwrite_x=True) * weight, middle * weight
