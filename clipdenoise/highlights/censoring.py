"""Telling a clipped sample whose level can be estimated from one that is only a bound.

Samples that escape clipping tell the level of their own surface. Around a narrow highlight they belong to
the slope that leads up to it, and tell nothing of its height. So a clipped sample stays an estimate only if
the samples of its colour around it vouch for that.
"""

import numpy as np

from clipdenoise.frame import Image, Indices, Layout
from clipdenoise.frame.layout import at_steps, nearest_of_own_colour
from clipdenoise.frame.tiles import in_bands
from clipdenoise.highlights.declipping import CENSORING_SIGMAS
from clipdenoise.runtime.compiled import kernel

#: In deviations, a headroom that is safely a bound's.
BOUND = 0.75 * CENSORING_SIGMAS
#: How many samples of its colour are asked, how many of them count as touching it, and how far they may lie.
NEIGHBOURS, TOUCHING, MAX_RADIUS = 48, 8, 12
#: How many of the nearest must all be clipped: to be a bound by that alone, and on a slope. Then the standard
#: errors by which escapes must exceed a slope's to show a plateau.
STRICT, LENIENT = (20, 4, 4), (32, 6, 1)
#: In a range of fewer deviations than this, C reaches far and a needless bound is a large error.
NOISY = 30
#: In deviations under the clip level: an escape lies within NEAR, and a sample past the others shows a slope,
#: an edge, or a cliff.
PLATEAU_SIGMAS, SLOPE, EDGE, CLIFF = 2.0, 2.5, 8.0, 14.0


def flag_censored(
    clean: Image, noisy: Image, layout: Layout, clips: Image, scales: Image, threads: int
) -> None:
    """Raise such estimates to a bound, in place. The tables are by place in a cell, as in settling."""
    steps = nearest_of_own_colour(layout, NEIGHBOURS)
    theirs = np.stack([at_steps(table, steps) for table in (clips, scales)], 2)
    tables = steps, steps @ (noisy.shape[1], 1), theirs, clips, scales
    in_bands(lambda rows: _bound(clean, noisy, rows.start, rows.stop, *tables), clean.shape, threads)


@kernel
def _bound(
    clean: Image,
    noisy: Image,
    top: int,
    bottom: int,
    steps: Indices,
    offsets: Indices,
    theirs: Image,
    clips: Image,
    scales: Image,
) -> None:
    """`offsets` are the `steps` in the flat frame, and `theirs` the clip levels and scales there."""
    side, (height, width) = len(clips), noisy.shape
    samples, shortfalls = noisy.reshape(-1), np.empty(NEIGHBOURS, np.float32)
    for y in range(top, bottom):
        for dx in range(side):
            site = y % side, dx
            clip, scale, around, jumps = clips[site], scales[site], steps[site], offsets[site]
            levels, units = theirs[site][0], theirs[site][1]
            bound = np.float32(clip - BOUND / scale)
            for x in range(dx, width if scale else 0, side):
                if not (noisy[y, np.uint64(x)] >= clip and clean[y, np.uint64(x)] < bound):
                    continue
                if MAX_RADIUS <= y < height - MAX_RADIUS and MAX_RADIUS <= x < width - MAX_RADIUS:
                    for k in range(NEIGHBOURS):
                        shortfalls[k] = (levels[k] - samples[np.uint64(y * width + x + jumps[k])]) * units[k]
                else:
                    for k in range(NEIGHBOURS):
                        v, u = y + around[k, 0], x + around[k, 1]
                        is_inside = 0 <= v < height and 0 <= u < width
                        shortfalls[k] = (levels[k] - noisy[v, u]) * units[k] if is_inside else np.nan
                if not _is_recoverable(shortfalls, clip * scale < NOISY):
                    clean[y, x] = bound


@kernel
def _is_recoverable(shortfalls: Image, is_noisy: bool) -> bool:
    """By the samples around, nearest first. Those outside the frame are NaN."""
    alone, sloping, errors = LENIENT if is_noisy else STRICT
    run = 0
    for k in range(NEIGHBOURS):
        if shortfalls[k] > 0:
            break
        run += shortfalls[k] <= 0
    if run >= alone:
        return False
    clipped = _under(shortfalls, NEIGHBOURS, 1e-30)
    unclipped = _under(shortfalls, NEIGHBOURS, PLATEAU_SIGMAS) - clipped
    lower = _under(shortfalls, NEIGHBOURS, 3 * PLATEAU_SIGMAS) - unclipped - clipped
    if run >= sloping and unclipped < clipped / 4 and _any_over(shortfalls, NEIGHBOURS, SLOPE):
        return False
    # A slope has about as many samples in one span of levels as in the next. A plateau has more at its own.
    is_thin = unclipped - lower / 2 < errors * np.sqrt(0.75 * lower + 0.25) + clipped / 20
    if not (is_thin and _any_over(shortfalls, NEIGHBOURS, EDGE)):
        return True
    # In bright texture, a sample that clips alone has more likely been carried there by the noise.
    return _under(shortfalls, TOUCHING, 1e-30) < 3 and (
        is_noisy or not _any_over(shortfalls, TOUCHING, CLIFF)
    )


@kernel
def _under(values: Image, count: int, limit: float) -> int:
    found = 0
    for k in range(count):
        found += values[k] < np.float32(limit)
    return found


@kernel
def _any_over(values: Image, count: int, limit: float) -> bool:
    found = False
    for k in range(count):
        found |= values[k] > np.float32(limit)
    return found
