"""From the cells' smooth colours back to the samples, with the detail of the colours that did not clip."""

from typing import Any

import numpy as np

from clipdenoise.frame import Image, Indices
from clipdenoise.frame.flags import RECONSTRUCTED, SATURATED
from clipdenoise.runtime.compiled import kernel

# These three were chosen on the training pictures, where the error is flat around them.
#: What the cells' own brightness weighs, where a measured neighbour weighs up to 1.
CELL_WEIGHT = 0.5
#: The pull of a clipped neighbour whose bound is brighter than the measured ones.
BOUND_PULL = 0.25
#: A glint that is smaller than a cell tends to white, at this times the least level that clips all colours.
GLINT = 1.3


@kernel
def reconstruct_samples(
    data: Image,
    smooth: Image,
    measured: Image,
    sites: Image,
    around: Indices,
    weights: Image,
    size: tuple[int, int],
    result: Image,
    flags: Any,
) -> None:
    """`smooth` and `measured` are each sample's colour, and its measured share, between the cells.

    By site, `sites` has the level from which on C is unreliable, the clip level, the bound and white, and
    `around` the steps to the neighbours, of which `weights` has the weight, the bound, and 1 over the span
    that is unreliable. Only those within `size` count.
    """
    (down, across), (height, width) = sites.shape[:2], data.shape
    zero, one = np.float32(0), np.float32(1)
    for line in range(height * across):
        y, dx = divmod(line, across)
        unreliable, clip, bound, white = sites[y % down, dx]
        steps, shares = around[y % down, dx], weights[y % down, dx]
        for x in range(dx, width, across):
            value = data[y, np.uint64(x)]
            if value <= unreliable:
                continue
            # The neighbours' brightness over the cells'. Beside a clipped sample, the brighter count more.
            weight, total, squares, least = zero, np.float32(1e-9), zero, zero
            for k in range(len(steps)):
                v, u = np.uint64(y + steps[k, 0]), np.uint64(x + steps[k, 1])  # Negative ones wrap.
                if v < np.uint64(min(size[0], height)) and u < np.uint64(size[1]):
                    level = min(max(data[v, u], zero), shares[k, 1])
                    share, ratio = min((shares[k, 1] - level) * shares[k, 2], one), level / smooth[v, u]
                    weight += shares[k, 0] * share
                    total += shares[k, 0] * share * ratio
                    squares += shares[k, 0] * share * ratio * ratio
                    least = max(least, (one - share) * ratio)
            seen = squares / total + BOUND_PULL * max(least - squares / total, zero)
            doubt = min((value - unreliable) / (bound - unreliable), one)
            least = max(least, doubt * min(value, bound) / smooth[y, x], one)
            blown = CELL_WEIGHT / (weight + CELL_WEIGHT)
            guess = smooth[y, x] * (seen + blown * (least - seen))
            guess += blown * (1 - 1 / least) * (GLINT * white - guess)

            # Among unclipped samples of its colour, noise alone may have clipped it, and C overshoots.
            floor = min(value, bound)
            floor -= max(floor - clip, zero) * min(2 * measured[y, x], one)
            # C's error grows steeply toward the bound.
            result[y, x] = floor + max(guess - floor, zero) * doubt**3
            if max(value, result[y, x]) >= bound:
                flags[y, x] = RECONSTRUCTED if weight else SATURATED
