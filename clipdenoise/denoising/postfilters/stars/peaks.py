"""A quick screen for stars: where the samples, slightly blurred, stand over the background all round."""

import numpy as np
from numpy.typing import NDArray

from clipdenoise.frame import Image
from clipdenoise.frame.blur import blur
from clipdenoise.runtime.compiled import kernel

#: The background is looked at this many samples away, or as many more as reach the same colour.
BACKGROUND_RADIUS = 5
#: No background counts as having less than this many photons a sample.
FEWEST_PHOTONS = 0.03
#: Rows at a time, so that all stages stay in the processor's cache.
ROWS = 48
#: A binomial blur that leaves white noise its sigma.
SMOOTHING = np.array([1, 4, 6, 4, 1]) / 70**0.5


def find_peaks(
    clean: Image, noisy: Image, a: Image, b: Image, top: int, bottom: int, least: float
) -> NDArray[np.intp]:
    """The rows and columns of the peaks of `least` sigmas, from `top` to `bottom`.

    All arrays are [row, column, channel]. `a` and `b` hold the model for one period of rows.
    """
    height, width, channels = clean.shape
    reach = -(-BACKGROUND_RADIUS // len(a)) * len(a)
    peaks = [np.empty((0, 2), np.intp)]
    if min(height, width) < 2 * reach:
        return peaks[0]
    flat = [each.reshape(len(each), -1) for each in (clean, noisy, a, b)]
    for start in range(top, bottom, ROWS):
        rows = min(ROWS, bottom - start)
        rises = np.zeros((rows + 6, (width + 6) * channels), np.float32)
        _rises(*flat, start - 3, reach, channels, rises)
        if channels > 1:
            rises = rises.reshape(len(rises), -1, channels) @ np.full(channels, channels**-0.5, np.float32)
        found = np.zeros((rows, width), np.bool_)
        _mark_maxima(blur(rises, SMOOTHING)[2:], np.float32(least), found)
        y, x = np.divmod(np.flatnonzero(found), width)
        peaks.append(np.c_[y + start, x])
    return np.concatenate(peaks)


@kernel
def _rises(
    clean: Image, noisy: Image, a: Image, b: Image, top: int, reach: int, channels: int, rises: Image
) -> None:
    """In sigmas, over the second highest of eight places around: an edge or a line covers two.

    At a border, the places on the other side stand in. `rises` has three more columns at each end.
    """
    height, length = clean.shape
    side = reach * channels
    for y in range(max(top, 0), min(top + len(rises), height)):
        over = clean[y - reach if y >= reach else y + reach]
        under = clean[y + reach if y + reach < height else y - reach]
        for part in range(3):
            start = 0 if part == 0 else side if part == 1 else length - side
            count = length - 2 * side if part == 1 else side
            left, right = start - side if part else side, start + side if part < 2 else start - side
            p, q, r, s = over[left:], over[start:], over[right:], clean[y][left:]
            t, u, v, w = clean[y][right:], under[left:], under[start:], under[right:]
            samples, into = noisy[y][start:], rises[y - top][start + 3 * channels :]
            gain, floor = a[y % len(a)][start:], b[y % len(a)][start:]
            for x in range(count):
                first, second = max(p[x], q[x]), min(p[x], q[x])
                first, second = max(first, r[x]), max(second, min(first, r[x]))
                first, second = max(first, s[x]), max(second, min(first, s[x]))
                first, second = max(first, t[x]), max(second, min(first, t[x]))
                first, second = max(first, u[x]), max(second, min(first, u[x]))
                first, second = max(first, v[x]), max(second, min(first, v[x]))
                second = max(second, min(first, w[x]))
                variance = max(gain[x] * second + floor[x], np.float32(FEWEST_PHOTONS) * gain[x] * gain[x])
                into[x] = (samples[x] - second) / np.sqrt(variance)


@kernel
def _mark_maxima(rises: Image, least: np.float32, found: NDArray[np.bool_]) -> None:
    for y in range(len(found)):
        p, q, r, marks = rises[y, 2:], rises[y + 1, 2:], rises[y + 2, 2:], found[y]
        for x in range(len(marks)):
            before = max(max(max(p[x], p[x + 1]), max(p[x + 2], q[x])), least)
            after = max(max(r[x], r[x + 1]), max(r[x + 2], q[x + 2]))
            marks[x] = (q[x + 1] > before) & (q[x + 1] >= after)
