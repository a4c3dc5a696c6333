"""Edge-aware interpolation: the smoothest field that agrees with scattered data, as a sparse linear system.

The system is (L + D) x = b, for planes x, [plane, row, column]. L is the Laplacian of the grid with a weight
on each link, and D is a small symmetric matrix at each cell. It is solved by conjugate gradients, with a
multigrid V-cycle as the preconditioner (Tatebe 1993). The number of steps is fixed, so that the result is a
continuous function of the input.
"""

import numpy as np

from clipdenoise.frame import Image
from clipdenoise.runtime.compiled import kernel

#: The textbook damping of Jacobi's method on a square grid.
DAMPING = 0.8


class GridSystem:
    def __init__(self, links: Image, data: Image) -> None:
        """`links` weigh each cell's steps down and to the right, [2, row, column]. `data` is D, [plane,
        plane, row, column]. Links that leave the grid are set to 0.
        """
        links[0, -1] = links[1, :, -1] = 0
        self.links, self.data = links, data
        degree = links.sum(0) + np.roll(links[0], 1, 0) + np.roll(links[1], 1, 1)
        self._smoother = inverse(data + np.multiply.outer(np.eye(len(data), dtype="f"), degree / DAMPING))
        self._coarser = None
        if degree.size > 1:
            # Only the links between blocks count, by half: their ends lie twice as far apart.
            between = links.copy()
            between[0, ::2] = between[1, :, ::2] = 0
            self._coarser = GridSystem(_block_sums(between) / np.float32(2), _block_sums(data))

    def solve(self, b: Image, steps: int) -> Image:
        x = np.zeros_like(b)
        residual, direction, last = b.copy(), np.zeros_like(b), 1.0
        for _ in range(steps):
            preconditioned = self._cycle(residual)
            if (size := _dot(residual, preconditioned)) <= 0:
                break
            direction *= size / last
            direction += preconditioned
            change = self._residual(direction, np.zeros_like(b))
            length, last = size / max(-_dot(direction, change), 1e-30), size
            x += length * direction
            residual += length * change
        return x

    def _cycle(self, b: Image) -> Image:
        x = times(self._smoother, b)
        if self._coarser:
            _add_to_blocks(self._coarser._cycle(_block_sums(self._residual(x, b))), x)
            x += times(self._smoother, self._residual(x, b))
        return x

    def _residual(self, x: Image, b: Image) -> Image:
        residual = b - times(self.data, x)
        _subtract_laplacian(self.links, x, residual)
        return residual


def times(matrices: Image, vectors: Image) -> Image:
    """Cell by cell."""
    return np.einsum("ij...,j...->i...", matrices, vectors)


def inverse(matrices: Image) -> Image:
    """Of positive definite ones, [row, column, ...], by Gauss and Jordan: LAPACK is slow at this size."""
    result = matrices.copy()
    for k in range(len(result)):
        pivot, factors = 1 / result[k, k], result[:, k].copy()
        factors[k], result[:, k], result[k, k] = 0, 0, 1
        result[k] *= pivot
        result -= factors[:, None] * result[k]
    return result


def _dot(first: Image, second: Image) -> float:
    return float(np.einsum("pyx,pyx->py", first, second).sum(dtype=float))


def _block_sums(planes: Image) -> Image:
    """Over 2 x 2 cells."""
    rows = planes[..., ::2, :].copy()
    rows[..., : planes.shape[-2] // 2, :] += planes[..., 1::2, :]
    blocks = rows[..., ::2].copy()
    blocks[..., : planes.shape[-1] // 2] += rows[..., 1::2]
    return blocks


@kernel
def _add_to_blocks(coarse: Image, planes: Image) -> None:
    for plane, y in np.ndindex(*planes.shape[:2]):
        for x in range(planes.shape[2]):
            planes[plane, y, x] += coarse[plane, y >> 1, np.uint64(x >> 1)]


@kernel
def _subtract_laplacian(links: Image, planes: Image, into: Image) -> None:
    count, height, width = planes.shape
    one, end = np.uint64(1), np.uint64(width - 1)
    for plane, y in np.ndindex(count, height):
        row, out, across = planes[plane, y], into[plane, y], links[1, y]
        above, below = planes[plane, y - 1], planes[plane, min(y + 1, height - 1)]
        up, down = links[0, y - 1], links[0, y]  # Above the first row is the last, whose links are 0.
        for x in range(width):
            out[x] += up[x] * (above[x] - row[x]) + down[x] * (below[x] - row[x])
        for x in range(end):
            out[x] += across[x] * (row[x + one] - row[x])
        for x in range(end):
            out[x + one] += across[x] * (row[x] - row[x + one])
