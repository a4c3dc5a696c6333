"""The mean chroma of a group of mosaic blocks.

Colour is a checkerboard in a mosaic, which a block transform spreads over many coefficients. Shrinking the
weak ones would leave a maze. So a group's mean chroma is subtracted while it is shrunk, as its level is.
"""

from functools import cache

import numpy as np

from clipdenoise.denoising.filters.bm3d.transforms import BASES, BLOCK, PAIR
from clipdenoise.frame import Image, Indices
from clipdenoise.frame.cells import opponent_basis
from clipdenoise.runtime.lanes import LANES, Memory, Value, vector_code


def chroma_tables(pattern: Indices) -> Image:
    """By [basis, row, column of a block in the pattern, colour difference], two pairs of blocks.

    The first measures the difference from a block's coefficients, and the second is its coefficients.
    """
    return _tables(tuple(map(tuple, pattern.tolist())))


@cache
def _tables(rows: tuple[tuple[int, ...], ...]) -> Image:
    pattern = np.array(rows)
    period, colours = len(pattern), pattern.max() + 1
    tiled = np.tile(pattern, (BLOCK + 1, BLOCK + 1))
    shapes = np.zeros((period, period, colours - 1, BLOCK, BLOCK))
    for y, x in np.ndindex(period, period):
        block = tiled[y : y + BLOCK, x : x + BLOCK]
        roots = np.sqrt(np.maximum(np.bincount(block.ravel(), minlength=colours), 1e-9))
        shapes[y, x] = (opponent_basis(roots) / roots)[1:, block.T]
    tables = []
    for basis in BASES.values():
        matrix = basis.matrix
        dual = np.linalg.inv(matrix).T
        tables.append(np.stack([dual @ shapes @ dual.T, matrix @ shapes @ matrix.T], -3))
    return np.tile(tables, 2).astype(np.float32)


@vector_code
def sum_coefficients(group: Memory, at: Value, sums: Memory, to: Value) -> None:
    """Add a pair of blocks to the sums of the coefficients."""
    for row in range(0, PAIR, LANES):
        sums.store(to + row, sums.load(to + row) + group.load(at + row))


@vector_code
def add_chroma(scratch: Memory, sums: Value, tables: Memory, table: Value, chroma: Value) -> None:
    """Add the part of the summed coefficients that one colour difference explains."""
    rows = range(0, PAIR, LANES)
    products = [scratch.load(sums + row) * tables.load(table + row) for row in rows]
    amount = sum(products[1:], products[0]).total()
    for row in rows:
        scratch.store(chroma + row, scratch.load(chroma + row) + amount * tables.load(table + PAIR + row))
