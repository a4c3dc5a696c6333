"""Working on a picture piece by piece, which bounds memory and the wait after Ctrl-C."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from itertools import pairwise, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clipdenoise.frame import Image, Indices, Sliceable
from clipdenoise.runtime.threads import in_threads
from clipdenoise.settings import Progress, no_progress

Window = tuple[slice, slice]

#: A band and its temporaries then stay in the processor's cache.
BAND_SAMPLES = 1 << 19


def bands(shape: tuple[int, ...], period: int = 1) -> list[slice]:
    """Runs of rows that each begin with the colour pattern."""
    rows = max(BAND_SAMPLES // max(math.prod(shape[1:]), 1) // period, 1) * period
    return [slice(top, min(top + rows, shape[0])) for top in range(0, shape[0], rows)]


def in_bands(work: Callable[[slice], object], shape: tuple[int, ...], threads: int, period: int = 1) -> None:
    deque(in_threads(work, bands(shape, period), threads), 0)


def map_tiles(
    work: Callable[[Window], NDArray[Any] | None],
    target: Image,
    size: tuple[int, int] | None,
    halo: int,
    step: int = 1,
    origin: tuple[int, int] = (0, 0),
    threads: int = 1,
    progress: Progress = no_progress,
) -> None:
    """Fill `target` with what `work` returns for each tile and its halo, or leave it where that is None.

    `work` may read `target` itself within that window. Tiles are about equal and at most of `size`, or
    else they are bands. They and their halos lie on a grid of `step` samples that starts at `origin`.
    """
    halo = math.ceil(halo / step) * step
    size = size or (max(bands(target.shape)[0].stop, 4 * halo), target.shape[1] + step)
    down, across = map(_spans, target.shape, size, (halo,) * 2, (step,) * 2, origin)
    tiles = list(product(down, across))

    def piece(tile: tuple[tuple[slice, slice, slice], ...]) -> tuple[Any, NDArray[Any] | None]:
        own, seen, inner = zip(*tile, strict=True)
        values = work(seen)
        return own, None if values is None else values[inner]

    write_late(target, in_threads(piece, tiles, threads), len(across), lambda n: progress(n / len(tiles)))


def _spans(length: int, longest: int, halo: int, step: int, origin: int) -> list[tuple[slice, slice, slice]]:
    """Of each tile along one axis: its own samples, those with the halo, and the former within the latter."""
    steps = math.ceil((length - origin) / step)
    count = min(math.ceil(steps * step / longest), steps)
    cuts, spans = [origin + step * (steps * part // count) for part in range(count + 1)], []
    for start, stop in pairwise(cuts):
        own, first = slice(max(start, 0), min(stop, length)), max(start - halo, origin)
        seen = slice(first, min(stop + halo, cuts[-1]))
        spans.append((own, seen, slice(own.start - first, own.stop - first)))
    return spans


def write_late(
    target: Image, pieces: Iterable[tuple[Any, Any]], across: int, progress: Progress = no_progress
) -> None:
    """Write each (index, values) once the tiles around it have been read, which spares a copy of the frame.

    The tiles come row by row, `across` in each. `progress` is told how many have come.
    """
    waiting: deque[tuple[Any, Any]] = deque()

    def write_all_but(count: int) -> None:
        while len(waiting) > count:
            index, values = waiting.popleft()
            if values is not None:
                target[index] = values

    for done, piece in enumerate(pieces, 1):
        waiting.append(piece)
        write_all_but(across + 1)
        progress(done)
    write_all_but(0)


def mirror(places: Indices, length: int, period: int, repeat_edge: bool = False) -> Indices:
    """Places outside an axis reflected into it by whole periods, so that each keeps its colour."""
    cells, phases = np.divmod(places, period)
    turn = (length - 1 - phases) // period * 2 + repeat_edge
    cells %= np.maximum(turn + repeat_edge, 1)
    return np.minimum(cells, turn - cells) * period + phases


def cut_mirrored(image: Sliceable, window: Window, period: int, repeat_edge: bool = False) -> Image:
    """A window that may reach outside the picture, as a contiguous array."""
    rows, columns = (
        mirror(np.arange(part.start, part.stop), length, period, repeat_edge)
        for part, length in zip(window, image.shape[:2], strict=True)
    )
    values = image[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    for axis, (places, part) in enumerate(zip((rows, columns), window, strict=True)):
        if part.start < 0 or part.stop > image.shape[axis]:
            values = values.take(places - places.min(), axis)
    return np.require(values, requirements=["C", "W"])
