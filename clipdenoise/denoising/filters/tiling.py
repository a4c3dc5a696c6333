"""Filtering one grid a tile at a time, which bounds memory and the wait after Ctrl-C."""

from collections.abc import Callable
from itertools import pairwise, product

import numpy as np
from numpy.typing import NDArray

from clipdenoise.denoising.filters.interface import Context
from clipdenoise.frame import Image
from clipdenoise.runtime.threads import in_threads


def in_tiles(
    work: Callable[[Image], NDArray[np.floating]],
    image: Image,
    context: Context,
    *,
    side: int,
    margin: int,
    smallest: int = 1,
) -> Image:
    """Run `work` on copies of tiles of at most `side` pixels, each seen with `margin` more around it.

    If `work` reaches no further than `margin`, the result is that of one call on the whole image.
    An image with a side under `smallest` is mirrored up to that size first.
    """

    def filter_tile(tile: tuple[slice, ...]) -> NDArray[np.floating]:
        rows, columns = tile
        top, left = max(rows.start - margin, 0), max(columns.start - margin, 0)
        seen = image[top : rows.stop + margin, left : columns.stop + margin]
        padded = np.pad(seen, [(0, max(smallest - length, 0)) for length in seen.shape], "symmetric")
        filtered = work(np.ascontiguousarray(padded))
        return filtered[rows.start - top : rows.stop - top, columns.start - left : columns.stop - left]

    tiles = list(product(*(_even_parts(length, side) for length in image.shape)))
    result = np.empty(image.shape, np.float32)
    for index, filtered in enumerate(in_threads(filter_tile, tiles, context.threads)):
        result[tiles[index]] = filtered
        context.progress((index + 1) / len(tiles))
    return result


def _even_parts(length: int, longest: int) -> list[slice]:
    count = -(-length // longest)
    return [slice(start, stop) for start, stop in pairwise(length * i // count for i in range(count + 1))]
