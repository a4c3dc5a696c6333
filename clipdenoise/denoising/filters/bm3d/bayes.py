"""A last pass that learns each group's own basis, after NL-Bayes (Lebrun, Buades and Morel, 2013).

The blocks of a group are taken as draws from a Gaussian with the mean and covariance of the pilot's
blocks X. With fewer blocks than pixels, the posterior mean of the noisy blocks Y is cheapest as
mean + Y X' (X X' + noise)^-1 X, where X and Y have the mean taken off.
"""

import numpy as np
from numpy.typing import NDArray

from clipdenoise.denoising.filters.bm3d.matching import CANDIDATES, STEP, STRIP, Groups, mean_factor
from clipdenoise.denoising.filters.bm3d.presets import BAYES_GROUP, BayesStage
from clipdenoise.denoising.filters.bm3d.transforms import BLOCK
from clipdenoise.frame import Image
from clipdenoise.runtime.compiled import kernel

Matrix = NDArray[np.float64]

PIXELS = BLOCK * BLOCK


class Bayes:
    """For white noise only."""

    def __init__(self, stage: BayesStage, covariance: Matrix) -> None:
        self.noise = stage.noise * BAYES_GROUP * covariance[BLOCK - 1, BLOCK - 1]

    def filter(self, noisy: Image, pilot: Image, groups: Groups, sums: Image) -> None:
        """Add the estimates to `sums[0]`, and count them in `sums[1]`."""
        line = noisy.shape[1]
        pixels = np.add.outer(line * np.arange(BLOCK), np.arange(BLOCK)).ravel().astype(np.uint64)
        flat = (image.reshape(-1) for image in (noisy, pilot, *sums))
        places = groups.places(line)
        _filter_groups(*flat, line, groups.keys, groups.columns, places, pixels, groups.factors, self.noise)


@kernel
def _filter_groups(
    noisy: Image,
    pilot: Image,
    values: Image,
    counts: Image,
    line: int,
    keys: NDArray[np.uint32],
    columns: int,
    places: NDArray[np.int64],
    pixels: NDArray[np.uint64],
    factors: Image,
    noise: float,
) -> None:
    corners = np.empty(BAYES_GROUP, np.uint64)
    mean, block = np.empty(PIXELS), np.empty(PIXELS)
    # X by block; X and Y side by side, by pixel; and X X' beside X Y'.
    blocks, both = np.empty((BAYES_GROUP, PIXELS)), np.empty((PIXELS, 2 * BAYES_GROUP))
    system = np.empty((BAYES_GROUP, 2 * BAYES_GROUP))
    for row in range(len(keys)):
        for column in range(columns):
            for k in range(BAYES_GROUP):
                candidate = keys[row, column // STRIP, k, column % STRIP] & (CANDIDATES - 1)
                corners[k] = STEP * (row * line + column) + places[candidate]
            for p in range(PIXELS):
                total = 0.0
                for k in range(BAYES_GROUP):
                    total += pilot[corners[k] + pixels[p]]
                mean[p] = centre = total / BAYES_GROUP
                for k in range(BAYES_GROUP):
                    blocks[k, p] = both[p, k] = pilot[corners[k] + pixels[p]] - centre
                    both[p, BAYES_GROUP + k] = noisy[corners[k] + pixels[p]] - centre

            variance = noise * mean_factor(factors, corners, BAYES_GROUP)
            for k in range(BAYES_GROUP):
                _combine(blocks[k], both, system[k])
                system[k, k] += variance
            _eliminate(system)

            for k in range(BAYES_GROUP):
                _combine(system[:, BAYES_GROUP + k], blocks, block)
                for p in range(PIXELS):
                    values[corners[k] + pixels[p]] += mean[p] + block[p]
                    counts[corners[k] + pixels[p]] += 1


@kernel
def _combine(factors: Matrix, rows: Matrix, result: Matrix) -> None:
    """factors @ rows, summed in one order on every CPU. Four rows at a time spare most of the stores."""
    result[:] = 0
    for k in range(0, len(rows), 4):
        a, b, c, d = factors[k], factors[k + 1], factors[k + 2], factors[k + 3]
        for x in range(len(result)):
            result[x] += a * rows[k, x] + b * rows[k + 1, x] + (c * rows[k + 2, x] + d * rows[k + 3, x])


@kernel
def _eliminate(system: Matrix) -> None:
    """Gauss-Jordan: [A, B] becomes [I, A^-1 B]. A is positive definite, so it needs no pivoting."""
    lead = np.empty(system.shape[1])
    for pivot in range(len(system)):
        scale = 1 / system[pivot, pivot]
        for x in range(len(lead)):
            lead[x] = system[pivot, x] * scale
        for row in range(len(system)):
            factor = system[row, pivot] - (row == pivot)
            for x in range(len(lead)):
                system[row, x] -= factor * lead[x]
