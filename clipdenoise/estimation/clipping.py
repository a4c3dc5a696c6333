"""Where a plane clips, found from a spike at the end of its histogram: the declared white is only a hint.

The test is our own. It misses a clip level that fewer than three samples reach.
"""

import math
from dataclasses import replace

import numpy as np

from clipdenoise.estimation.histogram import BINS, Histogram
from clipdenoise.frame import Frame, Image
from clipdenoise.noise.profile import PlaneNoise
from clipdenoise.noise.special import binomial_tail

#: The codes next to a spike that it is compared with.
NEIGHBOURS = 4
#: The chance at which a histogram's ordinary end is taken for a spike.
FALSE_ALARM = 1e-4
#: The share of samples that may lie past a clip level, as hot or dead pixels.
DEFECTS = 0.002
#: A spike with samples past it must stand so many times over the codes on both sides, which no comb does.
SPIKE_RATIO = 5
#: Were the next code's count this high, going by the last two, even half a code of noise would reach it.
ABRUPT_COUNT = 2000


def find_clip_levels(frame: Frame, name: str, histogram: Histogram) -> PlaneNoise:
    """The plane's hard clip levels and black level, with a and b still zero."""
    grids = frame.grids(name)
    low, high = file_range(frame, name, histogram)
    under, over = _clipping_spike(histogram.mirrored(), grids, -1), _clipping_spike(histogram, grids, 1)
    if len(histogram.counts) == 1:  # A constant plane has clipped on one side or the other.
        value = float(histogram.lowest[0])
        under, over = (None, value) if value > 0 else (value, None)
    plane = PlaneNoise(0.0, 0.0, low if under is None else under, high, frame.black(name))
    if frame.white_is_clip:
        low = plane.clip_low if plane.clip_low < 1 else low
        return replace(plane, clip_low=low, clip_high=1.0, saturation="hard")
    return plane if over is None else replace(plane, clip_high=over, saturation="hard")


def file_range(frame: Frame, name: str, histogram: Histogram) -> tuple[float, float]:
    """Where the file's whole numbers end. Floats have no end, nor has data that passes its white."""
    if not frame.quantized:
        return -math.inf, math.inf
    low = min(-frame.black(name) / frame.span(name), float(histogram.lowest[0])) + 0.0
    has_white = frame.white_level > 1 and histogram.highest[-1] <= 1 + 1e-6
    return low, max(1.0, float(histogram.highest[-1])) if has_white else math.inf


def _clipping_spike(histogram: Histogram, grids: list[Image], sign: int) -> float | None:
    """The value of the spike at the top of a histogram. `sign` is -1 if it is mirrored."""
    counts, values = histogram.counts, histogram.highest
    if len(counts) < 2:
        return None
    beyond = histogram.size - np.cumsum(counts)
    has_few_beyond = (beyond > 0) & (beyond <= DEFECTS * histogram.size) & (counts > beyond)
    for index in np.flatnonzero(has_few_beyond & (counts > SPIKE_RATIO)):
        around = np.r_[counts[max(index - NEIGHBOURS, 0) : index], counts[index + 1 : -1][:NEIGHBOURS]]
        if index and counts[index] > SPIKE_RATIO * around.max() and histogram.lowest[index] == values[index]:
            p_value = binomial_tail(counts[index], counts[index] + around.sum(), 1 / (len(around) + 1))
            if p_value * has_few_beyond.sum() < FALSE_ALARM:
                return sign * float(values[index])

    level, count = sign * float(values[-1]), int(counts[-1])
    if count < 3:
        return None
    if histogram.lowest[-1] != values[-1]:
        count = _count_equal(grids, level)[0]
    near, gaps = min(NEIGHBOURS, len(counts) - 1), np.diff(histogram.lowest[-65:-1])
    gap = values[-1] - values[-2]
    step = max(gaps.min() if len(gaps) else gap, np.ptp(values) / BINS)
    codes = max((values[-1] - values[-1 - near]) / step, near)
    # Noise makes a histogram fade out. Could a code with no more than its neighbours' share hold so many?
    p_value = binomial_tail(count, count + int(counts[-1 - near : -1].sum()), 1 / (codes + 1))
    # Where codes are as coarse as the noise, as with a few photons, a clip only shows as a sudden end.
    if count < 3 or (p_value > FALSE_ALARM and count**2 < ABRUPT_COUNT * counts[-2]):
        return None
    stands_apart = gap > max(0.1 * np.ptp(values), 1.5 * step)
    if stands_apart and count < 10 * DEFECTS * histogram.size and _count_equal(grids, level)[1] < count / 10:
        return None  # Stuck pixels: no noise leads up to them, and they do not touch.
    return level


def _count_equal(grids: list[Image], level: float) -> tuple[int, int]:
    """How many samples equal `level`, and how many of these have another on their right."""
    count = touching = 0
    for grid in grids:
        for top in range(0, len(grid), 256):
            equal = grid[top : top + 256] == np.float32(level)
            count += int(np.count_nonzero(equal))
            touching += int(np.count_nonzero(equal[:, 1:] & equal[:, :-1]))
    return count, touching
