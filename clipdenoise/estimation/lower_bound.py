"""A lower confidence bound on the noise's sigma, for a frame that is texture all over.

Texture can raise an estimate many times over, and filtering by that would remove the picture. Noise shows
in the quieter half of the patches as a fine power that stays steady while the coarser power varies. The rule
is our own. It is one share for the whole frame, and cannot see texture that is as white and as even as noise.
"""

import math

import numpy as np

from clipdenoise.estimation.uneven.factor import FactorMap
from clipdenoise.estimation.uneven.powers import Powers
from clipdenoise.noise.special import ramp

#: The share is linear in the logarithms of the estimate's uncertainty, of the quiet patches' fine power over
#: the model's if that is less, and of its spread over their coarser power's; and in the share of the frame
#: that is not clipped. The weights were fitted for the most gain without harm, on 543 frames with an
#: uncertain estimate: generated scenes, and the training pictures.
CONSTANT, WEIGHTS = -1.33, np.array([-0.42, 2.0, -1.9, 1.28])
#: The logarithm by which quiet patches fall short by chance, or under an estimate that is a little high.
USUAL_SHORTFALL = 0.3
#: Between these uncertainties the bound comes into force.
UNCERTAIN = 0.06, 0.12
#: The share of the quiet patches that look like noise alone: under texture, and where the model holds anyway.
FLAT = 0.35, 0.75
#: At this share the filter changes next to nothing.
LEAST_SHARE = 0.001
FEWEST_PATCHES = 10


def trusted_share(uncertainty: float, powers: Powers, factor: FactorMap | None) -> float:
    """Of the model's sigma, under the factor that was found."""
    bands = powers.bands[:, powers.usable] - (factor.by_patch if factor else 0)
    if not (weight := powers.relevance * ramp(uncertainty, *UNCERTAIN)):
        return 1.0
    share = -0.5 * math.log(uncertainty)  # All that a frame of few patches tells
    if bands.shape[1] >= FEWEST_PATCHES:
        quiet = np.argsort(bands.sum(0))[: bands.shape[1] // 2]
        fine, middle, coarse = bands[:, quiet]
        shortfall = min(float(np.median(fine[: 2 * len(fine) // 3])), 0)
        spread = math.log((fine.std() + 1e-6) / (np.std((middle + coarse) / 2) + 1e-6))
        by_texture = CONSTANT + WEIGHTS @ (math.log(uncertainty), shortfall, spread, powers.usable.mean())
        is_flat = ramp(powers.flatness[powers.usable][quiet].mean(), *FLAT)
        share = max(by_texture, is_flat * math.exp(min(shortfall + USUAL_SHORTFALL, 0) / 2))
    return round(float(1 - (1 - np.clip(share, LEAST_SHARE, 1)) * weight), 4)
