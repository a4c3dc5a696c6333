"""The power at each frequency in a frame's quietest patches, and whether that is correlated noise.

The tests on its shape are our own, with limits set on simulated noise and photographs. They miss weak
correlation, and can take a uniform, soft texture for noise.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from clipdenoise.estimation.spectrum.patches import INNER, PATCH, RADIUS, Patches
from clipdenoise.frame import Image
from clipdenoise.noise.model import Levels

#: Coefficients that are even or odd in different ways are uncorrelated under a symmetric spectrum.
#: So choosing patches by three of these four classes leaves the fourth unbiased.
PARITY = (np.arange(PATCH)[:, None] % 2 * 2 + np.arange(PATCH) % 2) == np.arange(4)[:, None, None]
#: The median of a squared normal sample, over its mean.
MEDIAN_SQUARE = 0.455
FEWEST_PATCHES = 24
#: The spread that Gaussian noise stays under. By chance alone it has about 0.25.
STATIONARY, VERY_STATIONARY = 0.55, 0.48
#: The logarithm of the most that noise has at one frequency, against those around it.
PEAK = 1.2
#: In coefficients. The last skips a little, to stand clear of the one before.
OCTAVES = ((1.4, 3), (3, 6), (6, 11), (13, 22))


@dataclass(frozen=True)
class NoiseFloor:
    #: (SIDE, SIDE): each coefficient's variance in the quietest patches.
    power: Levels
    #: How many patches that rests on.
    count: float
    #: In octaves, how far the power of the tenth quietest patch in a hundred exceeds the second's.
    spread: float
    distance: Levels
    #: The same for the twenty-fifth.
    wide_spread: float = 0.0


def measure_noise_floor(patches: Patches) -> NoiseFloor:
    energy = patches.coefficients[patches.usable]
    energy *= energy
    few = min(len(energy), max(FEWEST_PATCHES, len(energy) // 20))
    # Scenes show most at low frequencies.
    weights = (INNER & (patches.distance > 1.4)) / np.maximum(patches.distance, 4)
    overall = energy.mean(0)
    tiny = 1e-9 * float(overall.mean()) + 1e-12
    flattest = np.argsort(weigh(energy, weights / (overall + tiny)))[: 3 * few]
    typical = np.sort(energy[flattest], 0)[len(flattest) // 2] / MEDIAN_SQUARE + tiny
    scores = weigh(energy, PARITY * weights / typical)
    total = scores.sum(0)
    # A drawn pattern can have all its power in one class.
    plausible = total <= 2 * np.sort(total)[few - 1]

    power, count = np.full((PATCH, PATCH), tiny), 0.0
    for members, own in zip(PARITY, scores, strict=True):
        quiet = quietest(np.where(plausible, total - own, np.inf), few)
        power += members * np.minimum(energy[quiet], 12 * typical).mean(0)
        count += quiet.sum() / len(PARITY)
    ranked = np.sort(weigh(energy, _band(patches.distance, 3, 10) / power)) + 1e-20
    second, tenth, quarter = np.interp((0.02, 0.1, 0.25), np.linspace(0, 1, len(ranked)), ranked)
    spread, wide_spread = np.log2([tenth / second, quarter / second]).tolist()
    return NoiseFloor(power, count, spread, patches.distance, wide_spread)


def weigh(energy: Image, weights: Levels) -> NDArray[np.floating]:
    """Each patch's weighted sum, for one (SIDE, SIDE) table of weights or for each of several."""
    return weights.reshape(*weights.shape[:-2], -1).astype(np.float32) @ energy.reshape(len(energy), -1).T


def quietest(score: NDArray[np.floating], few: int) -> NDArray[np.bool_]:
    """The `few` of lowest score, and all that chance alone sets apart from them."""
    ranked = np.sort(score)
    return score <= max(ranked[few - 1], 1.25 * ranked[few // 2])


def is_correlated_noise(floor: NoiseFloor) -> bool:
    return (_is_stationary_and_concave(floor) or _is_smoothed_by_colour(floor)) and not _has_peaks(floor)


def _has_peaks(floor: NoiseFloor) -> bool:
    """A regular pattern, such as a weave, can be as steady as noise, but its spectrum is not smooth."""
    power = floor.power[1:, 1:]
    around = np.median(sliding_window_view(np.pad(power, 2, "edge"), (5, 5)), (2, 3))
    # Where the noise is weak, a trace of the scene stands out too.
    peaks = np.log(power / around)[(floor.distance[1:, 1:] > 3.5) & (power > power[2:, 2:].mean())]
    return bool((peaks > PEAK + np.sqrt(2 / floor.count)).any())


def _is_stationary_and_concave(floor: NoiseFloor) -> bool:
    """Whether the floor is the same wherever it shows, and has a shape that no scene has.

    A scene's power falls about as far in each octave, and white noise under it makes the later falls
    smaller. Correlated noise does the opposite: it starts level and then falls, or it even rises.
    """
    low, middle, high = octave_slopes(floor)
    fine_bend = high - middle - 0.3 if high > 0.7 else 0
    # A smooth, even texture bends early too, but it then ends on the level floor of white noise.
    coarse_bend = middle - min(1.7 * abs(low) + 0.6, abs(low) + 1.85) if high > 1 else 0
    if (bend := max(fine_bend, coarse_bend)) > 0:
        return bool(floor.spread < STATIONARY + 0.5 * np.clip(bend - 0.5, 0, 2))
    if floor.spread > VERY_STATIONARY:
        return False
    near, side, corner = _boxes(floor)
    rises = (max(middle, high) < 0 and middle + high < -0.5) or (side < 0.6 * corner).any()
    # Correlation along one axis leaves the spectrum level along the other.
    return bool(rises or ((side > 1.7 * corner) & (near < 1.3 * side)).any())


def _is_smoothed_by_colour(floor: NoiseFloor) -> bool:
    """Whether the floor of a 2 x 2 mosaic has a broad hill in each corner, and a dip in the middle.

    Smoothing each colour with its own neighbours does that. A scene's power stands in narrow peaks, and
    mostly in the corner of grey.
    """
    distance, is_grey = floor.distance, floor.distance > RADIUS - 1e-6
    middle = INNER & (distance > PATCH / 2)
    if is_grey.all() or not middle.any() or floor.spread > STATIONARY:
        return False

    def height(corner: NDArray[np.bool_], low: float, high: float) -> float:
        ring = INNER & corner & (low <= distance) & (distance <= high)
        return float(np.log2(floor.power[ring].mean() / floor.power[middle].mean()))

    top, flank = (height(~is_grey, *octave) for octave in OCTAVES[:2])
    return flank > 0.3 and top < 2 * flank + 0.2 and height(is_grey, *OCTAVES[1]) < 1.3 * flank + 0.7


def is_shared_noise(grey: NoiseFloor, colour: NoiseFloor) -> bool:
    """Whether channels have their white noise in common, as in a grey picture that was saved as RGB."""
    near, _, corner = _boxes(grey).mean(1)
    return bool(corner > 4 * _boxes(colour)[2].mean() and near < 1.5 * corner and grey.spread < STATIONARY)


def is_grey_texture(grey: NoiseFloor, colour: NoiseFloor) -> bool:
    """Whether each channel has white noise of its own, so that what they share besides is the scene."""
    own = _boxes(colour).mean(1)
    return bool(own.max() < 1.6 * own.min() and _boxes(grey)[2].mean() < 4 * own[2])


def is_uneven(floor: NoiseFloor) -> bool:
    """Whether the floor is plainly not white, which is evidence enough where there is no scene."""
    boxes = _boxes(floor)
    return bool(boxes.max() > (1.15 + 2.5 / floor.count**0.5) * boxes.min() and floor.spread < STATIONARY)


def _boxes(floor: NoiseFloor) -> Levels:
    """The power at low frequencies, at those high along one axis, and at those high along both; by axis."""
    both = np.array([floor.power, floor.power.T])
    boxes = both[:, 4:8, 1:5], both[:, 9:14, 1:5], both[:, 9:14, 9:14]
    return np.array([np.median(box, (1, 2)) for box in boxes])


def octave_slopes(floor: NoiseFloor) -> Levels:
    """In octaves, how far the power falls from each octave of frequency to the next."""
    return -np.diff(np.log2([floor.power[_band(floor.distance, *octave)].mean() for octave in OCTAVES]))


def _band(distance: Levels, low: float, high: float) -> NDArray[np.bool_]:
    """A ring of frequencies, without those that straight edges, banding or a mosaic's colours fill."""
    return INNER & (low <= RADIUS) & (high > RADIUS) & (distance >= np.minimum(RADIUS, 3) - 1e-6)
