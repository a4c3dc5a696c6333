"""BM3D on a pyramid. A coarse run supplies the lowest frequencies and, for a mosaic, the colours."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from clipdenoise.filters.bm3d.presets import Preset
from clipdenoise.filters.bm3d.tiles import run_stage
from clipdenoise.filters.bm3d.transforms import BLOCK
from clipdenoise.filters.cells import Cells, blur
from clipdenoise.frame import MONOCHROME, Image, Layout

#: The noise's covariance by lag: a square of odd side with lag (0, 0) at its centre, and zero outside.
Covariance = NDArray[np.float64]
K = dict(mix=0.7, blurs=1, chroma=1.0, cmix=0.7, cside=4, cs=1.0, gate=0, tb=0)


@dataclass(frozen=True)
class Pyramid:
    preset: Preset
    threads: int
    #: Told how many samples of the finest scale have been through one more stage.
    advance: Callable[[int], None]

    def filter(self, noisy: Image, layout: Layout, covariances: list[Covariance], level: int = 0) -> Image:
        """`noisy` is [channel, row, column], and is used up."""
        cells = Cells.of(layout, K["cside"] if layout.period > 1 else 2, self.threads)
        is_mosaic = len(cells.counts) > 1
        if not is_mosaic and (level + 1 >= self.preset.scales or min(noisy.shape[1:]) < 4 * BLOCK):
            return self._stages(noisy, layout, covariances, level)

        coarse = self._coarse(noisy, cells, covariances, level)
        if is_mosaic:
            # Colour is a checkerboard in a mosaic. Shrinkage would eat it, so it steps aside meanwhile.
            tints = K["chroma"] * (coarse[0] - np.sum(coarse[0] * cells.counts, 0) / cells.side**2)
            if K["gate"]: tints *= np.exp(-np.sum(tints**2 * cells.counts, 0) / cells.side**2 / K["gate"]**2)
            for _ in range(K["tb"]): tints = blur(tints)
            cells.add(-tints, noisy[0])
        result = self._stages(noisy, layout, covariances, level)
        if is_mosaic:
            cells.add(tints, result[0])
        for channel, wanted in zip(result, coarse, strict=True):
            d = wanted - cells.means(channel)
            for _ in range(K["blurs"]):
                d = blur(d)
            cells.add(K["cmix" if is_mosaic else "mix"] * d, channel)
        return result

    def _coarse(self, noisy: Image, cells: Cells, covariances: list[Covariance], level: int) -> Image:
        """The denoised means of the cells, as [channel, colour, row, column]."""
        counts = cells.counts.ravel()
        basis = opponent_basis(np.sqrt(counts))
        means = np.stack([cells.means(channel) for channel in noisy])
        mixed = mix(basis * np.sqrt(counts), means)
        masks = (basis / np.sqrt(counts))[:, cells.colours]
        coarse_covariances = [
            K["cs"] * _of_cells(covariance, mask) for covariance in covariances for mask in masks
        ]
        clean = self.filter(mixed.reshape(-1, *means.shape[2:]), MONOCHROME, coarse_covariances, level + 1)
        return mix(basis.T / np.sqrt(counts)[:, None], clean.reshape(means.shape))

    def _stages(self, noisy: Image, layout: Layout, covariances: list[Covariance], level: int) -> Image:
        estimate = None
        for stage in self.preset.coarse if level else self.preset.fine:
            estimate = run_stage(
                noisy,
                estimate,
                stage,
                period=layout.period,
                covariances=[_lags(covariance, BLOCK - 1) for covariance in covariances],
                threads=self.threads,
                advance=lambda count: self.advance(0 if level else count),
            )
        assert estimate is not None
        return estimate


def opponent_basis(grey: NDArray[np.floating]) -> NDArray[np.float64]:
    """Orthonormal rows: the direction of `grey`, then differences of colours."""
    count = len(grey)
    differences = np.eye(count)[:, :-1] - np.eye(count)[:, -1:]
    return np.linalg.qr(np.column_stack([grey, differences]).astype(np.float64))[0].T


def mix(matrix: NDArray[np.float64], planes: Image) -> Image:
    """The matrix applied along the third axis from the end."""
    return np.einsum("ij,...jyx->...iyx", matrix.astype(np.float32), planes)


def _lags(covariance: Covariance, radius: int) -> Covariance:
    middle = len(covariance) // 2 + radius
    return np.pad(covariance, radius)[
        middle - radius : middle + radius + 1, middle - radius : middle + radius + 1
    ]


def _of_cells(covariance: Covariance, mask: NDArray[np.float64]) -> Covariance:
    """Of the sums over cells whose samples are weighted by `mask`."""
    side = len(mask)
    radius = (len(covariance) // 2 + side - 1) // side
    lags = _lags(covariance, (radius + 1) * side - 1)
    windows = np.lib.stride_tricks.sliding_window_view(lags, (2 * side - 1,) * 2)[::side, ::side]
    shifted = np.lib.stride_tricks.sliding_window_view(np.pad(mask, side - 1), mask.shape)
    return np.tensordot(windows, np.tensordot(shifted, mask))
