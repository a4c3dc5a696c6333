"""One frame of bounded size that shows the noise of a whole channel, so that it is measured as any other."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from clipdenoise.estimation.spectrum.patches import PATCH
from clipdenoise.frame import Frame, Image, value_range

#: Pages that are sampled, or more if that takes to reach the least number of samples.
PAGES = 20
LEAST_SAMPLES, MOST_SAMPLES = 1 << 19, 1 << 22
GOLDEN = (math.sqrt(5) - 1) / 2


class Extreme(NamedTuple):
    """Ordered by how far out it lies, and then by how many samples share it."""

    value: float
    count: int  # type: ignore[assignment]
    #: The row with the most of those.
    row: int


class PageStatistics(NamedTuple):
    """What is kept of every page."""

    mean: float
    #: Of the negated samples.
    lowest: Extreme
    highest: Extreme


def page_statistics(data: Image) -> PageStatistics | None:
    """None for a page that holds one value, or none, and so no noise."""
    rows = data.reshape(len(data), -1)
    low, high = value_range(rows)
    if not low < high:
        return None
    extremes = []
    for sign, value in (-1, low), (1, high):
        counts = (rows == np.float32(value)).sum(axis=1, dtype=np.int32)
        extremes.append(Extreme(sign * value, int(counts.sum()), int(counts.argmax())))
    some = rows[:: len(rows) // 64 + 1]
    some = some[~np.isnan(some)]
    return PageStatistics(float(some.mean(dtype=np.float64)) if some.size else low, *extremes)


def pool(statistics: dict[int, PageStatistics], load: Callable[[int], Frame]) -> Frame:
    """Pages from the darkest to the brightest, one under another; of large ones, a band each.

    The lowest and the highest samples of all are among them, so the clip levels hold for every page.
    """
    ranked = sorted(statistics, key=lambda number: statistics[number].mean)
    first = load(ranked[0])
    if len(ranked) == 1:
        return first
    count = min(max(PAGES, LEAST_SAMPLES // first.data.size), len(ranked))
    height, period = len(first.data), first.layout.period
    # Whole blocks and patches, so that none lies across two pages.
    step = PATCH * period if height >= 3 * PATCH * period else period
    rows = min(max(MOST_SAMPLES // (count * first.data[0].size), 3 * PATCH * period), height) // step * step

    spread = _evenly_ranked(ranked, count)
    bands = [(number, int(place * GOLDEN % 1 * (height - rows + 1))) for place, number in enumerate(spread)]
    for side in "lowest", "highest":
        number = max(ranked, key=lambda number: getattr(statistics[number], side)[:2])
        row = getattr(statistics[number], side).row
        if not any(number == own and 0 <= row - top // period * period < rows for own, top in bands):
            # In place of another, so that no noise counts twice.
            own = [place for place, band in enumerate(bands[: len(spread)]) if band[0] == number]
            if own and side == "lowest":
                del bands[own[0]]
            bands.append((number, min(max(row - rows // 2, 0), height - rows)))

    data = np.empty((len(bands) * rows, *first.data.shape[1:]), np.float32)
    for place, (number, top) in enumerate(sorted(bands)):
        top -= top % period
        data[place * rows : (place + 1) * rows] = load(number).data[top : top + rows]
    origins = np.concatenate([top - top % period + np.arange(rows) for _, top in sorted(bands)])
    return replace(first, data=data, flags=None, pooled_from=(height, origins))


def pool_next(statistics: dict[int, PageStatistics], load: Callable[[int], Frame]) -> Frame:
    """The same bands as `pool` takes, each from the following page, or for the last from the one before."""
    numbers = list(statistics)
    following = dict(zip(numbers, [*numbers[1:], numbers[-2]], strict=True))
    return pool(statistics, lambda number: load(following[number]))


def _evenly_ranked(ranked: Sequence[int], count: int) -> list[int]:
    return [ranked[place] for place in np.linspace(0, len(ranked) - 1, count).round().astype(int)]
