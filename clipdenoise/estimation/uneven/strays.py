"""Stray samples: no-data values and hot pixels, so far outside the picture that they would sway any mean.

Light fades into its surroundings, so a value is stray only if its samples touch none on the way to it. The
test is our own. A stray is kept as it is, which does no harm to a true sample that is as far out.
"""

import numpy as np

from clipdenoise.frame import Image, value_range

#: How many times the picture's range a stray lies under it, or over it. Stars reach far up, and nothing down.
UNDER, OVER = 3, 20
#: A touching sample with this share of the value's distance from the picture leads up to it.
ON_THE_WAY = 0.02
SAMPLED = 128


def find_strays(data: Image) -> tuple[np.ndarray, ...] | None:
    """Their indices."""
    # Each value counts once, so that no number of equal ones widens the range.
    values = np.unique(data[:: len(data) // SAMPLED | 1, :: data.shape[1] // SAMPLED | 1])
    values = values[~np.isnan(values)].astype(np.float64)
    if len(values) < 5:
        return None
    low, high = values[len(values) // 100 + 1], values[-2 - len(values) // 100]
    (least, most), under, over = value_range(data), low - UNDER * (high - low), high + OVER * (high - low)
    if under <= least and most <= over:
        return None
    y, x, *channel = np.nonzero((data < under) | (data > over))
    far, leads_up = data[y, x, *channel].astype(np.float64), np.zeros(len(y), np.bool_)
    edge = np.clip(far, low, high)
    for down, across in np.ndindex(3, 3):
        other = data[
            np.clip(y + down - 1, 0, len(data) - 1), np.clip(x + across - 1, 0, data.shape[1] - 1), *channel
        ]
        leads_up |= ((other - edge) / (far - edge) > ON_THE_WAY) & (other != far)
    kind = np.unique(far, return_inverse=True)[1]
    # A saturated star has a few samples at its rim, among many of one value.
    is_stray = (np.bincount(kind, leads_up) < 0.02 * np.bincount(kind))[kind]
    return tuple(each[is_stray] for each in (y, x, *channel)) if is_stray.any() else None
