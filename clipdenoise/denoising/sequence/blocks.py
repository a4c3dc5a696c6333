"""Filtering how aligned pages depart from their mean, in blocks of 8 x 8 samples that run through all pages.

As in BM3D, a threshold is followed by Wiener gains. The constants were fitted on random movies made from
the training photographs, and on simulated cells and spots.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from clipdenoise.denoising.filters.bm3d.transforms import BASES, BLOCK
from clipdenoise.denoising.sequence.haar import SIZE, level_factors, shrink
from clipdenoise.frame import Image
from clipdenoise.frame.tiles import Window, mirror
from clipdenoise.runtime.threads import in_threads

#: Blocks lie half a block apart, and those of the threshold between those of the Wiener gains.
TILE, STEP, MARGIN = 128, BLOCK // 2, BLOCK + 2
#: In variances of the noise: the power at which the threshold, and a Wiener gain, halves a coefficient.
THRESHOLD, WIENER = 5.0, 0.7
#: The latter, for a change in the brightness of what a block shows. That is by far the likeliest change.
BRIGHTNESS_WIENER = 0.14
#: In variances: what is added to a block's error before its weight is taken, lest empty blocks have it all.
LEAST_ERROR = 0.02
#: The gain of a block's mean in a page alone, which its coarser scales filter.
MEAN_GAIN = 0.1

_NORMS = np.linalg.norm(BASES["dct"].matrix, axis=1)
DCT = np.kron(*[BASES["dct"].matrix / _NORMS[:, None]] * 2).astype(np.float32)
TAPER = np.outer(*[np.kaiser(BLOCK, 2)] * 2).astype(np.float32)


@dataclass(frozen=True)
class Pages:
    """Of one channel, as [page, row, column]."""

    #: The samples, and the result of each page alone, both less `mean`.
    noisy: Image
    pilot: Image
    variance: Image
    #: The detail of the denoised mean, as one page.
    mean: Image


def filter_blocks(
    pages: Pages, lags: NDArray[np.float64], common: float, threads: int
) -> tuple[Image, Image]:
    """The filtered departures; and by block, the variance that passes: in those, and in each page alone.

    `lags` is the noise's correlation at lags up to 7, and `common` its share that all pages have alike.
    """
    count, height, width = pages.noisy.shape
    powers = BASES["dct"].variances(lags).T / np.outer(_NORMS, _NORMS) ** 2
    powers = np.maximum(powers, 0.01).ravel().astype(np.float32)
    result, by_level = np.empty_like(pages.noisy), level_factors(count, common)
    errors = np.empty((2, count, -(-height // BLOCK), -(-width // BLOCK)), np.float32)

    def filter_tile(corner: tuple[int, int]) -> None:
        own = result[:, corner[0] : corner[0] + TILE, corner[1] : corner[1] + TILE]
        down, across = (-(-length // BLOCK) for length in own.shape[1:])
        (top, left), inner = (each // BLOCK for each in corner), (down * BLOCK, across * BLOCK)
        tile = _cut(
            pages, *(np.arange(-MARGIN, n + MARGIN) + at for at, n in zip(corner, inner, strict=True))
        )
        first, _ = _filter(tile, (tile.noisy + tile.pilot) / 2, 0, powers, by_level, is_wiener=False)
        second, error = _filter(tile, first, MARGIN - STEP, powers, by_level, is_wiener=True)
        own[...] = second[:, MARGIN : MARGIN + own.shape[1], MARGIN : MARGIN + own.shape[2]]
        grid = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
        errors[:, :, top : top + down, left : left + across] = error, _passed_alone(tile, grid, powers)

    for _ in in_threads(filter_tile, list(product(range(0, height, TILE), range(0, width, TILE))), threads):
        pass
    return result, errors


def _cut(pages: Pages, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Pages:
    down, across = map(mirror, (rows, columns), pages.noisy.shape[1:], (1, 1), (True, True))
    seen = np.s_[:, down.min() : down.max() + 1, across.min() : across.max() + 1]
    parts = (each[seen].take(down - down.min(), 1) for each in vars(pages).values())
    tile = Pages(*(each.take(across - across.min(), 2) for each in parts))
    # Mirrored noise adds up in step, so a block that is half outside has twice the variance.
    tile.variance[:, down != rows] *= 3
    tile.variance[:, :, across != columns] *= 3
    return tile


def _blocks(pages: Image, grid: Window) -> Image:
    """A view: [row of blocks, column of blocks, page, row, column]."""
    part = pages[:, *grid]
    return part.reshape(len(part), -1, BLOCK, part.shape[2] // BLOCK, BLOCK).transpose(1, 3, 0, 2, 4)


def _transformed(pages: Image, grid: Window) -> Image:
    return (_blocks(pages, grid).reshape(-1, SIZE) @ DCT.T).reshape(-1, len(pages), SIZE)


def _variances(tile: Pages, grid: Window) -> Image:
    """[block, page], from every other sample, since they are smooth."""
    samples = _blocks(tile.variance, grid)[..., 1::2, 1::2].reshape(-1, len(tile.variance), SIZE // 4)
    return samples @ np.full(SIZE // 4, 4 / SIZE, np.float32)


def _filter(
    tile: Pages, guide: Image, start: int, powers: Image, by_level: Image, *, is_wiener: bool
) -> tuple[Image, Image]:
    """With blocks from `start` on. Also the variance that passes in those of the last grid."""
    total, weight = np.zeros((2, *guide.shape), np.float32)
    for corner in product((start, start + STEP), repeat=2):
        rows, columns = (
            slice(at, at + (length - start - at) // BLOCK * BLOCK)
            for at, length in zip(corner, guide.shape[1:], strict=True)
        )
        grid = rows, columns
        normals, own = _to_brightness(_transformed(tile.mean, grid), powers)
        noisy, guides = (_reflected(_transformed(each, grid), normals) for each in (tile.noisy, guide))
        cutoffs = own * np.float32(WIENER if is_wiener else THRESHOLD)
        cutoffs[:, -1] *= BRIGHTNESS_WIENER / WIENER if is_wiener else 1
        variances = _variances(tile, grid)
        kept = np.empty_like(variances)
        shrink(noisy, guides, variances.copy(), cutoffs, own, by_level, is_wiener, kept)
        shape = _blocks(total, grid).shape
        weights = TAPER / (kept + LEAST_ERROR * variances).reshape(*shape[:3], 1, 1)
        samples = _reflected(noisy, normals).reshape(-1, SIZE) @ DCT
        _blocks(total, grid)[...] += samples.reshape(shape) * weights
        _blocks(weight, grid)[...] += weights
    return total / (weight + np.float32(1e-20)), kept.reshape(shape[:3]).transpose(2, 0, 1)


def _to_brightness(means: Image, powers: Image) -> tuple[Image, Image]:
    """By block, the reflection that turns the mean's pattern into the last coefficient, and the powers then.

    A cell that fires then changes one coefficient and the block's mean, and not dozens that each drown.
    """
    means[..., 0] = 0
    means[..., -1] += np.float32(1e-6)  # A flat block keeps its cosines.
    normals = means / np.linalg.norm(means, axis=2, keepdims=True)
    own = np.tile(powers, (len(means), 1))
    own[:, -1] = np.square(normals[:, 0]) @ powers
    normals[..., -1] += np.copysign(1, normals[..., -1])
    return normals * (np.float32(2**0.5) / np.linalg.norm(normals, axis=2, keepdims=True)), own


def _reflected(coefficients: Image, normals: Image) -> Image:
    coefficients -= (coefficients @ normals.swapaxes(1, 2)) * normals
    return coefficients


def _passed_alone(tile: Pages, grid: Window, powers: Image) -> Image:
    """The variance that Wiener gains from each page's own result would pass."""
    signal = np.square(_transformed(tile.pilot + tile.mean, grid))
    noise = _variances(tile, grid)[..., None] * powers
    gains = signal / (signal + noise)
    gains[..., 0] = MEAN_GAIN
    return (gains * noise).mean(2).reshape(_blocks(tile.pilot, grid).shape[:3]).transpose(2, 0, 1)
