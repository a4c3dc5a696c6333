"""The power at each frequency in a frame's quietest patches, and whether that is correlated noise."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from clipdenoise.estimation.spectrum_patches import INNER, RADIUS, SIDE, Patches
from clipdenoise.noise.model import Levels

#: Coefficients that are even or odd in different ways are uncorrelated under a symmetric spectrum.
#: So choosing patches by three of these four classes leaves the fourth unbiased.
PARITY = (np.arange(SIDE)[:, None] % 2 * 2 + np.arange(SIDE) % 2) == np.arange(4)[:, None, None]
#: The median of a squared normal sample, over its mean.
MEDIAN_SQUARE = 0.455
FEWEST_PATCHES = 24
#: The spread that Gaussian noise stays under. By chance alone it has about 0.25.
STEADY = 0.55
#: Low frequencies, those that are high in one direction, and those that are high in both.
_BOXES = (np.s_[4:8, 1:5], np.s_[9:14, 1:5], np.s_[9:14, 9:14])
OCTAVES = ((1.4, 3), (3, 6), (6, 11), (13, 22))


@dataclass(frozen=True)
class Floor:
    #: (SIDE, SIDE): each coefficient's variance in the quietest patches.
    power: Levels
    #: How many patches that rests on.
    count: float
    #: In octaves, how far the power of the tenth quietest patch in a hundred exceeds the second's.
    spread: float
    distance: Levels


def measure_floor(patches: Patches) -> Floor:
    energy = patches.coefficients[patches.usable] ** 2
    few = min(len(energy), max(FEWEST_PATCHES, len(energy) // 20))
    # Scenes show most at low frequencies.
    weights = (INNER & (patches.distance > 1.4)) / np.maximum(patches.distance, 4)
    tiny = 1e-9 * float(energy.mean()) + 1e-12
    rough = np.tensordot(energy, weights / (energy.mean(0) + tiny))
    typical = np.median(energy[np.argsort(rough)[: 3 * few]], 0) / MEDIAN_SQUARE + tiny
    scores = np.tensordot(PARITY * weights / typical, energy, ((1, 2), (1, 2)))
    total = scores.sum(0)
    # A drawn pattern can have all its power in one class.
    plausible = total <= 2 * np.sort(total)[few - 1]

    power, count = np.full((SIDE, SIDE), tiny), 0.0
    for members, own in zip(PARITY, scores, strict=True):
        quiet = quietest(np.where(plausible, total - own, np.inf), few)
        power += members * np.minimum(energy[quiet], 12 * typical).mean(0)
        count += quiet.sum() / len(PARITY)
    middle = _band(patches.distance, 3, 10)
    second, tenth = np.quantile(np.tensordot(energy, middle / power), (0.02, 0.1))
    return Floor(power, count, float(np.log2(tenth / (second + 1e-30) + 1e-30)), patches.distance)


def quietest(score: Levels, few: int) -> NDArray[np.bool_]:
    """The `few` of lowest score, and all that chance alone sets apart from them."""
    ranked = np.sort(score)
    return score <= max(ranked[few - 1], 1.25 * ranked[few // 2])


def is_correlated_noise(floor: Floor) -> bool:
    """Whether the floor is the same wherever it shows, and has a shape that no scene has.

    A scene's power falls about as far in each octave, and white noise under it makes the later falls
    smaller. Correlated noise does the opposite: it starts level and then falls, or it even rises.
    """
    low, middle, high = falls(floor)
    bend = max(high - middle - 0.3 if high > 0.7 else -1, middle - np.clip(1.7 * low + 0.6, 0.6, abs(low) + 1.85))
    if bend > 0 and floor.spread < STEADY + 0.5 * np.clip(bend - 0.5, 0, 2):
        return True
    if floor.spread > STEADY:
        return False
    # Correlation along one axis leaves the spectrum level along the other.
    for power in (floor.power, floor.power.T):
        near, side, corner = (np.median(power[box]) for box in _BOXES)
        if side < 0.6 * corner or (side > 1.7 * corner and near < 1.3 * side):
            return True
    return False


def is_shared_noise(grey: Floor, colour: Floor) -> bool:
    """Whether channels have their white noise in common, as in a grey picture that was saved as RGB."""
    near, _, corner = (np.median(grey.power[box]) for box in _BOXES)
    return bool(
        corner > 2 * np.median(colour.power[_BOXES[2]]) and near < 1.5 * corner and grey.spread < STEADY
    )


def is_uneven(floor: Floor) -> bool:
    """Whether the floor is plainly not white, which is evidence enough where there is no scene."""
    boxes = [np.median(power[box]) for power in (floor.power, floor.power.T) for box in _BOXES]
    return bool(max(boxes) > (1.15 + 2.5 / floor.count**0.5) * min(boxes) and floor.spread < STEADY)


def falls(floor: Floor) -> Levels:
    """In octaves, how far the power falls from each octave of frequency to the next."""
    return -np.diff(np.log2([floor.power[_band(floor.distance, *octave)].mean() for octave in OCTAVES]))


def _band(distance: Levels, low: float, high: float) -> NDArray[np.bool_]:
    """A ring of frequencies, without those that straight edges, banding or a mosaic's colours fill."""
    return INNER & (low <= RADIUS) & (high > RADIUS) & (distance >= np.minimum(RADIUS, 3) - 1e-6)
