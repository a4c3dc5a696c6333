"""Telling a clipped sample whose level can be estimated from one that is only a bound.

Samples that escape clipping tell the level of their own surface. Around a narrow highlight they belong to
the slope that leads up to it, and tell nothing of its height. So a clipped sample stays an estimate only if
the samples of its colour around it vouch for that.
"""

import numpy as np

from clipdenoise.frame import Image
from clipdenoise.frame.cells import Colours
from clipdenoise.highlights.declipping import TELLING
from clipdenoise.runtime.compiled import in_bands, kernel

#: In deviations, a headroom that is safely a bound's.
BOUND = 0.75 * TELLING
ASKED = 48
#: How many of the nearest must all be clipped: to be a bound by that alone, and on a slope. Then the standard
#: errors by which escapes must exceed a slope's to show a plateau.
STRICT, LENIENT = (20, 4, 4), (32, 6, 1)
#: In a range of fewer deviations than this, C reaches far and a needless bound is a large error.
NOISY = 30
#: In deviations under the clip level: an escape lies within NEAR, and a sample past the others shows a slope,
#: an edge, or a cliff.
NEAR, SLOPE, EDGE, CLIFF = 2.0, 2.5, 8.0, 14.0


def bound_unvouched(
    clean: Image, noisy: Image, colours: Colours, clips: Image, scales: Image, threads: int
) -> None:
    """Raise such estimates to a bound, in place. The tables are by place in a cell, as in settling."""
    reach = 12
    square = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
    square = square[np.argsort((square**2).sum(axis=1), kind="stable")][1:]
    steps = np.empty((*colours.shape, ASKED, 2), np.int64)
    for site, colour in np.ndenumerate(colours):
        steps[site] = np.resize(
            square[colours[tuple(((square + site) % len(colours)).T)] == colour], (ASKED, 2)
        )
    in_bands(lambda top, end: _bound(clean, noisy, top, end, steps, clips, scales), clean.shape, threads)


@kernel
def _bound(
    clean: Image, noisy: Image, top: int, bottom: int, steps: Colours, clips: Image, scales: Image
) -> None:
    side = len(clips)
    for y in range(top, bottom):
        for dx in range(side):
            clip, scale = clips[y % side, dx], scales[y % side, dx]
            bound = np.float32(clip - BOUND / scale)
            for x in range(dx, clean.shape[1] if scale else 0, side):
                if noisy[y, np.uint64(x)] >= clip and clean[y, x] < bound:  # noqa: SIM102
                    if not _is_vouched(noisy, y, x, steps[y % side, dx], clips, scales):
                        clean[y, x] = bound


@kernel
def _is_vouched(noisy: Image, row: int, column: int, steps: Colours, clips: Image, scales: Image) -> bool:
    side = np.uint32(len(clips))
    is_noisy = clips[row % side, column % side] * scales[row % side, column % side] < NOISY
    alone, sloping, errors = LENIENT if is_noisy else STRICT
    clipped, escaped, lower, run, deepest = 0, 0, 0, 0, 0.0
    company, is_at_a_cliff = 0, False
    for step in range(len(steps)):
        y, x = row + steps[step, 0], column + steps[step, 1]
        if 0 <= y < noisy.shape[0] and 0 <= x < noisy.shape[1]:
            site = np.uint32(y) % side, np.uint32(x) % side
            headroom = (clips[site] - noisy[y, x]) * scales[site]
            deepest = max(deepest, headroom)
            clipped += headroom <= 0
            run += deepest == 0
            if step < 8:
                company, is_at_a_cliff = clipped, deepest > CLIFF
            escaped += 0 < headroom < NEAR
            lower += NEAR <= headroom < 3 * NEAR
    is_on_a_slope = run >= sloping and deepest > SLOPE and escaped < clipped / 4
    # A slope has about as many samples in one span of levels as in the next. A plateau has more at its own.
    is_at_an_edge = (
        deepest > EDGE and escaped - lower / 2 < errors * np.sqrt(0.75 * lower + 0.25) + clipped / 20
    )
    # In bright texture, a sample that clips alone has more likely been carried there by the noise.
    return not (
        run >= alone
        or is_on_a_slope
        or (is_at_an_edge and (company >= 3 or (is_at_a_cliff and not is_noisy)))
    )
