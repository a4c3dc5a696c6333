"""BM3D on a pyramid. A coarse run supplies the lowest frequencies of each colour.

One scale alone leaves low-frequency noise, since its blocks and its search are small. After Facciolo,
Pierazzo and Morel, 2017.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from clipdenoise.denoising.filters.bm3d.presets import Preset
from clipdenoise.denoising.filters.bm3d.tiles import Channels, run_stage
from clipdenoise.denoising.filters.bm3d.transforms import BLOCK
from clipdenoise.frame import MONOCHROME, Image, Layout
from clipdenoise.frame.blur import blur
from clipdenoise.frame.cells import Cells, opponent_basis
from clipdenoise.noise.spectrum import lags_within

#: The noise's covariance by lag: a square of odd side with lag (0, 0) at its centre, and zero outside.
Covariance = NDArray[np.float64]

#: The least side of a cell of the coarser picture, for a monochrome picture and for a mosaic.
CELL, MOSAIC_CELL = 2, 8
#: The coarser picture is filtered as if its noise had this many times the variance.
COARSE_STRENGTH = 1.3
#: How far the lowest frequencies follow it.
COARSE_SHARE = 0.85


@dataclass(frozen=True)
class Pyramid:
    preset: Preset
    threads: int
    #: Told of the samples of the finest scale that have been through one more pass.
    advance: Callable[[int], None]

    def filter(
        self,
        noisy: Channels,
        layout: Layout,
        covariances: list[Covariance],
        factor: Image | None = None,
        level: int = 0,
    ) -> Image:
        """`factor` scales the covariances sample by sample. The result is [channel, row, column]."""
        is_mosaic = layout.period > 1
        if not is_mosaic and (level + 1 >= self.preset.scales or min(noisy[0].shape) < 4 * BLOCK):
            return self._stages(noisy, layout, covariances, factor, level)

        cells = Cells.of(layout, MOSAIC_CELL if is_mosaic else CELL, self.threads)
        coarse = self._coarse(noisy, cells, covariances, factor, level)
        result = self._stages(noisy, layout, covariances, factor, level)
        for channel, wanted in zip(result, coarse, strict=True):
            cells.add(COARSE_SHARE * blur(blur(wanted - cells.means(channel))), channel)
        return result

    def _coarse(
        self, noisy: Channels, cells: Cells, covariances: list[Covariance], factor: Image | None, level: int
    ) -> Image:
        """The denoised means of the cells, as [channel, colour, row, column]."""
        roots = np.sqrt(cells.counts.ravel())
        basis = opponent_basis(roots)
        means = np.stack([cells.means(channel) for channel in noisy])
        mixed = mix(basis * roots, means).reshape(-1, *means.shape[2:])
        masks = (basis / roots)[:, cells.colours]
        coarser = [
            COARSE_STRENGTH * _of_cells(covariance, mask) for covariance in covariances for mask in masks
        ]
        factor = None if factor is None else cells.means(factor).mean(0)
        clean = self.filter(list(mixed), MONOCHROME, coarser, factor, level + 1)
        return mix(basis.T / roots[:, None], clean.reshape(means.shape))

    def _stages(
        self, noisy: Channels, layout: Layout, covariances: list[Covariance], factor: Image | None, level: int
    ) -> Image:
        lags = [lags_within(covariance, BLOCK - 1) for covariance in covariances]
        advance = (lambda count: None) if level else self.advance
        estimate = None
        for stage in self.preset.coarse if level else self.preset.fine:
            estimate = run_stage(
                noisy, estimate, stage, layout.colour_table, lags, self.threads, advance, factor
            )
        assert estimate is not None
        return estimate


def mix(matrix: NDArray[np.float64], planes: Image) -> Image:
    """The matrix applied along the third axis from the end."""
    return np.einsum("ij,...jyx->...iyx", matrix.astype(np.float32), planes)


def _of_cells(covariance: Covariance, mask: NDArray[np.float64]) -> Covariance:
    """Of the sums over cells whose samples are weighted by `mask`."""
    side = len(mask)
    radius = (len(covariance) // 2 + side - 1) // side
    lags = lags_within(covariance, (radius + 1) * side - 1)
    windows = np.lib.stride_tricks.sliding_window_view(lags, (2 * side - 1,) * 2)[::side, ::side]
    shifted = np.lib.stride_tricks.sliding_window_view(np.pad(mask, side - 1), mask.shape)
    return np.tensordot(windows, np.tensordot(shifted, mask))
