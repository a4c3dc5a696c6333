"""Every sample of a frame, counted by value in one pass: a small blown spot must not be missed."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from clipdenoise.frame import Frame, Image, value_range
from clipdenoise.noise.model import Levels
from clipdenoise.runtime.compiled import kernel
from clipdenoise.runtime.threads import in_threads

#: Enough that no two codes of a 16-bit file share a bin.
BINS = 1 << 17
#: Fewer samples than this are not worth a thread's own tables.
LEAST_PART = 1 << 22


@dataclass(frozen=True)
class Histogram:
    """One plane's occupied bins in rising order, so that a comb of missing codes leaves no trace."""

    counts: NDArray[np.int64]
    #: The least and the greatest sample of each bin.
    lowest: Levels
    highest: Levels

    @property
    def size(self) -> int:
        return int(self.counts.sum())

    @property
    def mean(self) -> float:
        return float((self.counts * (self.lowest + self.highest)).sum() / (2 * self.size))

    @property
    def first_step(self) -> float:
        return float(self.lowest[:2][-1] - self.lowest[0])

    def step(self, level: Levels) -> Levels:
        """The distance between codes near each level; next to nothing for continuous data."""
        if len(self.counts) < 2:
            return np.zeros_like(level)
        gaps = np.pad(self.lowest[1:] - self.highest[:-1], 2, "edge")
        return np.interp(level, self.lowest[1:], reduce(np.minimum, sliding_window_view(gaps, 5).T))

    def share(self, low: float, high: float) -> float:
        """Of the samples from `low` to `high`, both included."""
        return float(self.counts[(self.highest >= low) & (self.lowest <= high)].sum() / self.size)

    def quantile(self, share: float) -> float:
        return float(self.lowest[np.searchsorted(np.cumsum(self.counts), share * self.size)])

    def mirrored(self) -> "Histogram":
        """Of the negated samples."""
        return Histogram(self.counts[::-1], -self.highest[::-1], -self.lowest[::-1])


def histograms(frame: Frame, threads: int = 1) -> dict[str, Histogram]:
    names = frame.layout.names
    pattern = frame.layout.table({name: number for number, name in enumerate(names)}, np.int64)
    data = np.ascontiguousarray(frame.data, np.float32).reshape(len(frame.data), -1)
    low, high = _range(data, frame.quantized)
    # One bin a code keeps the tables in the processor's cache.
    codes = (high - low) * max(map(frame.span, names)) if frame.quantized else math.inf
    bins = int(min(1.01 * codes + 256, BINS))
    view = data.view()
    view.flags.writeable = False  # One compiled signature serves writable and read-only frames.
    parts = min(threads, data.size // LEAST_PART + 1)
    counts = np.zeros((parts, len(names), bins), np.uint32)
    lowest, highest = np.full(counts.shape, np.inf, np.float32), np.full(counts.shape, -np.inf, np.float32)
    rows = math.ceil(len(data) / parts / len(pattern)) * len(pattern)

    def count(part: int) -> None:
        tables = counts[part], lowest[part], highest[part]
        _count(view[part * rows :][:rows], pattern, low, (bins - 1) / (high - low or 1), *tables)

    list(in_threads(count, range(parts), parts))
    tables = zip(
        names, counts.sum(0, np.int64), *np.array([lowest.min(0), highest.max(0)], float), strict=True
    )
    return {name: Histogram(n[n > 0], least[n > 0], most[n > 0]) for name, n, least, most in tables}


def _range(data: Image, quantized: bool) -> tuple[float, float]:
    """What the bins cover. A float's wild outlier goes into an end bin, or the rest would share a few."""
    low, high = value_range(data)
    if quantized:
        return low, high
    some = data[:: len(data) // 97 + 1, :: data.shape[1] // 97 + 1]
    under, over = (low, high) if np.isnan(some).all() else np.nanquantile(some, [0.002, 0.998]).tolist()
    room = 500 * (over - under) or math.inf
    return max(low, under - room), min(high, over + room)


@kernel
def _count(
    data: Image,
    pattern: NDArray[np.int64],
    low: float,
    scale: float,
    counts: NDArray[np.uint32],
    lowest: Image,
    highest: Image,
) -> None:
    rows, columns = pattern.shape
    last = counts.shape[1] - 1
    indices = np.empty(data.shape[1], np.uint32)
    for y in range(data.shape[0]):
        row = data[y]
        for x in range(len(row)):
            place = (row[x] - low) * scale
            indices[x] = np.int32(min(place, last) if place > 0 else 0.0)  # Even a NaN stays in the tables.
        for phase in range(columns):
            plane = pattern[y % rows, phase]
            number, least, most = counts[plane], lowest[plane], highest[plane]
            for x in range(phase, len(row), columns):
                index, value = indices[np.uint64(x)], row[np.uint64(x)]
                number[index] += np.uint32(value == value)  # A missing sample is NaN.
                if value != least[index] and value == value:
                    least[index], most[index] = min(least[index], value), max(most[index], value)
