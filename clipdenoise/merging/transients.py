"""Satellites and cosmic rays in the reference. In any other frame they disagree, and go by themselves."""

import numpy as np

from clipdenoise.frame import Image
from clipdenoise.frame.blur import blur, box
from clipdenoise.noise.special import ramp

#: In cells: what is wider is something that moves, and stays.
WIDEST = 5
#: In sigmas of a blurred difference: what noise may do, and what it does not.
SIGNIFICANT = 3.5, 5.0
#: A star that is sharper than in the other frames exceeds them by up to so many times their own peak.
SEEING = 1.5
#: The mean square of the differences around it: under motion, and in noise.
AGREEING = 1.9, 1.4


def transients(pairs: list[Image]) -> Image:
    """From 0 to 1 by cell: thin light that the other frames lack, where all around it agrees with them.

    Each pair is the reference's grey and another's, aligned, in units in which they differ by a noise of 1.
    """
    from scipy.ndimage import grey_opening, maximum_filter

    ours, theirs = np.swapaxes(blur(np.stack(pairs)), 0, 1) / 0.375  # The blur leaves so much noise.
    reference, others = ours[0], ours[0] + theirs - ours
    highest = others.max(0)
    ours, theirs = (each - grey_opening(each, WIDEST) for each in (reference, highest))
    excess = np.minimum(reference - highest, ours) - SEEING * np.maximum(theirs - SIGNIFICANT[0], 0)
    found = maximum_filter(ramp(excess, *SIGNIFICANT), WIDEST)
    powers, around = np.minimum(np.square(reference - others), 16).mean(0), box(4 * WIDEST + 1)
    power = blur(powers * (1 - found) + 0.01 * AGREEING[0], around) / (blur(1 - found, around) + 0.01)
    return found * ramp(power, *AGREEING)
