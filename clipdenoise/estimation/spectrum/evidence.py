"""How sure it is, from 0 to 1, that a noise floor is correlated noise and not a scene over white noise.

The measures are our own, with limits set on simulated noise over the training photographs. They miss weak
correlation in a frame with no smooth part, and slight smoothing within each colour of X-Trans. They can take
a uniform, soft texture for noise.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from clipdenoise.estimation.spectrum.floor import NoiseFloor, band
from clipdenoise.estimation.spectrum.patches import INNER, PATCH, RADIUS
from clipdenoise.noise.model import Levels
from clipdenoise.noise.special import ramp

#: What makes up the error of the departure from white: a coefficient's sampling error, the misfit beyond
#: that, the scene's share of the power, and the spread beyond `CHANCE_SPREAD`.
ERROR_WEIGHTS, CHANCE_SPREAD = np.array([0.2, 0.5, 0.2, 0.15]), 0.35
#: In such errors, the departure that counts for nothing, and the one that counts in full.
SIGNIFICANT = 1.25, 2.25
#: Between these departures a soft texture becomes the likelier cause, unless the floor is very steady.
STRONG = 0.25, 0.4
#: The spread past which a floor is a texture, and that under which Gaussian noise stays.
STATIONARY = 0.62, 0.52
#: The logarithm of a frequency's power over its neighbours' that only a pattern reaches, and that noise does.
PEAK = 1.4, 1.1
#: In coefficients. The last skips a little, to stand clear of the one before.
OCTAVES = ((1.4, 3), (3, 6), (6, 11), (13, 22))


def correlation_evidence(floors: list[NoiseFloor]) -> float:
    """From the only channel's floor, or from those of grey and of colour."""
    own = max(max(_departure_from_white(each), _concavity(each) * _smoothness(each)) for each in floors)
    return float(own if len(floors) == 1 else max(own, _sharing(*floors)) * (1 - _independence(*floors)))


def _departure_from_white(floor: NoiseFloor) -> float:
    """How much better the floor is fitted if neighbours may be correlated, beside any scene."""
    is_mosaic = bool(np.any(floor.distance < RADIUS - 1e-6))
    used = INNER & (floor.distance > (2.5 if is_mosaic else 1.4))
    down, across = np.array(np.nonzero(used))
    radius, distance = RADIUS[used], floor.distance[used]
    scenes = [each**-slope for each in (radius, distance)[: 1 + is_mosaic] for slope in (1, 2, 4)]
    scenes += [np.hypot(down * wide, across / wide) ** -slope for wide in (0.6, 1.7) for slope in (2, 4)]
    scenes += [np.exp(-np.square(radius / width)) for width in (1.8, 3, 5)]
    # The extremes of correlation with the next sample, and in a Bayer mosaic with the next of its colour.
    lags = [(1, y, x) for y in (-1, 1) for x in (-1, 1)]
    lags += [(2, 1, 1), (2, 0, 1), (2, 1, 0)] * bool(
        is_mosaic and floor.distance[PATCH // 2, 0] > PATCH / 2 - 1
    )
    waves = np.cos(np.pi / PATCH * np.multiply.outer([1, 2], [down, across]))
    noises = [(1 + y * waves[lag - 1, 0]) * (1 + x * waves[lag - 1, 1]) for lag, y, x in lags]
    noises += [each**2 for each in noises[3:5]]
    white, _ = _misfit(floor.power[used], [np.ones(len(radius))], scenes)
    coloured, of_scene = _misfit(floor.power[used], noises, scenes)
    sampling = 2 / floor.count
    errors = (
        (sampling * len(noises) / 5) ** 0.5,
        max(coloured - 1.4 * sampling, 0) ** 0.5,
        of_scene,
        max(floor.spread - CHANCE_SPREAD, 0),
    )
    departure = max(white - coloured, 0) ** 0.5
    doubt = ramp(departure, *STRONG) * ramp(floor.spread, CHANCE_SPREAD, STATIONARY[1])
    return float(ramp(departure / np.linalg.norm(ERROR_WEIGHTS * errors), *SIGNIFICANT) * (1 - doubt))


def _misfit(power: Levels, noises: list[Levels], scenes: list[Levels]) -> tuple[float, float]:
    """Of the best sum of these shapes: about its mean squared relative error, and the scenes' share in it."""
    shapes, fitted = np.array([*noises, *scenes]), power
    for _ in range(3):
        weights = _nonnegative_fit((shapes / fitted).T, power / fitted)
        fitted = np.maximum(weights @ shapes, 1e-3 * power.min())
    of_scene = weights[len(noises) :] @ shapes[len(noises) :] / fitted
    return 2 * float(np.mean(power / fitted - np.log(power / fitted) - 1)), float(of_scene.mean())


def _nonnegative_fit(design: Levels, target: Levels) -> Levels:
    """Lawson and Hanson's least squares. SciPy has it, but takes longer to import than a small run does."""
    norms = np.linalg.norm(design, axis=0)
    normal, pull = design.T @ design / np.outer(norms, norms), design.T @ target / norms
    weights = np.zeros(len(norms))
    for _ in range(2 * len(norms)):
        gradient = np.where(weights > 0, 0, pull - normal @ weights)
        if gradient.max() < 1e-4:
            break
        free = (weights > 0) | (gradient == gradient.max())
        while free.any():
            step = -weights
            step[free] += np.linalg.solve(normal[free][:, free] + 1e-10 * np.eye(free.sum()), pull[free])
            reach = np.min(weights[step < 0] / -step[step < 0], initial=1)
            weights = np.maximum(weights + reach * step, 0)
            free = weights > 1e-9
            weights *= free
            if reach == 1:
                break
    return weights / norms


def _concavity(floor: NoiseFloor) -> float:
    """For coarse grain: whether the floor is the same wherever it shows, and bends as no scene does.

    A scene's power falls about as far in each octave, and white noise under it makes the later falls
    smaller. Grain does the opposite: it starts level and then falls.
    """
    low, middle, high = -np.diff(np.log2([floor.power[band(floor.distance, *o)].mean() for o in OCTAVES]))
    fine, coarse = high - middle - 0.3, middle - min(1.7 * abs(low) + 0.6, abs(low) + 1.85)
    # A smooth, even texture bends early too, but it then ends on the level floor of white noise.
    bends = max(ramp(fine, -0.1, 0.1) * ramp(high, 0.6, 0.9), ramp(coarse, -0.1, 0.1) * ramp(high, 0.8, 1.2))
    return float(bends * ramp(floor.spread - np.clip(max(fine, coarse) - 0.5, 0, 2) / 2, *STATIONARY))


def _smoothness(floor: NoiseFloor) -> float:
    """A regular pattern, such as a weave, can be as steady as noise, but its spectrum has peaks."""
    power = floor.power[1:, 1:]
    around = np.median(sliding_window_view(np.pad(power, 2, "edge"), (5, 5)), (2, 3))
    # Where the noise is weak, a trace of the scene stands out too.
    peaks = np.log(power / around)[(floor.distance[1:, 1:] > 3.5) & (power > power[2:, 2:].mean())]
    return float(ramp(peaks.max(initial=0) - np.sqrt(2 / floor.count), *PEAK))


def _sharing(grey: NoiseFloor, colour: NoiseFloor) -> float:
    """Whether channels have their white noise in common, as in a grey picture that was saved as RGB."""
    near, _, corner = _boxes(grey)
    is_shared = ramp(corner / _boxes(colour)[2], 3, 5) * ramp(near / corner, 1.7, 1.3)
    return float(is_shared * ramp(grey.spread, *STATIONARY))


def _independence(grey: NoiseFloor, colour: NoiseFloor) -> float:
    """Whether each channel has white noise of its own, so that what they share besides is the scene."""
    own = _boxes(colour)
    is_white = (1 - _departure_from_white(colour)) * ramp(own.max() / own.min(), 1.8, 1.4)
    return float(is_white * ramp(_boxes(grey)[2] / own[2], 5, 3))


def _boxes(floor: NoiseFloor) -> Levels:
    """The power at low frequencies, at those high along one axis, and at those high along both."""
    both = np.array([floor.power, floor.power.T])
    boxes = both[:, 4:8, 1:5], both[:, 9:14, 1:5], both[:, 9:14, 9:14]
    return np.array([np.median(box, (1, 2)).mean() for box in boxes])
