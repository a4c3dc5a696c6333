"""From the variances of DCT coefficients to a power spectrum (Azzari, eq. 74), and on to its correlation.

Departures from the paper: the spectrum's logarithm is a short cosine series, which keeps it smooth and
positive without the iteration of eq. 78, and a power law beside it takes up what is left of the scene.
"""

import numpy as np
from numpy.typing import NDArray

from clipdenoise.estimation.spectrum.floor import NoiseFloor
from clipdenoise.estimation.spectrum.patches import DCT, INNER, PATCH, RADIUS
from clipdenoise.noise.model import Levels
from clipdenoise.noise.spectrum import Spectrum

ORDER = 7
STIFFNESS = 2.0
#: The scene's power falls with this power of the frequency.
SCENE_SLOPE = 3.0
#: No frequency is given less than this share of white noise's power.
LEAST_POWER = 2e-3
MAX_RADIUS = 15

#: In cycles a sample. Spectra are even in each direction, so one quadrant serves.
FREQUENCIES = (np.arange(2 * PATCH) + 0.5) / (4 * PATCH)
#: The share of each DCT coefficient's variance that comes from each frequency.
_RESPONSE = np.abs(DCT @ np.exp(2j * np.pi * np.outer(np.arange(PATCH), FREQUENCIES))) ** 2 / (2 * PATCH)
_WAVES = np.cos(2 * np.pi * np.outer(np.arange(MAX_RADIUS + 1), FREQUENCIES))
_SERIES = np.einsum("my,nx->mnyx", _WAVES[:ORDER], _WAVES[:ORDER]).reshape(ORDER**2, 2 * PATCH, 2 * PATCH)
_ROUGHNESS = RADIUS[:ORDER, :ORDER].ravel() ** 4


def fit_psd(floor: NoiseFloor, banded: tuple[bool, ...] = (False, False)) -> Levels:
    """The noise's power spectrum over one quadrant, in the units of `floor.power`.

    `banded` tells whether rows and columns have offsets, which fill the coefficients along the axes.
    """
    used = (floor.distance > 1.4) & (INNER | (floor.distance > 4))
    used[:, 0] &= not banded[0]
    used[0, :] &= not banded[1]
    measured = np.log(floor.power[used])
    scenes = np.array([RADIUS[used], floor.distance[used]]) ** -SCENE_SLOPE
    error = np.sqrt(2 / floor.count + 0.05**2)
    penalty = np.r_[STIFFNESS * _ROUGHNESS, 0.01, 0.01] + 1e-9

    # The noise starts with all the power, or the scene could take the whole of a coarse grain.
    terms = coefficient_variances(_SERIES)[:, used]
    series = np.linalg.solve(terms @ terms.T / error**2 + np.diag(penalty[:-2]), terms @ measured / error**2)
    values = np.r_[series, np.full(2, np.log(floor.power[used & (RADIUS < 4)].mean()))]
    start = np.r_[series[0], np.zeros(ORDER**2 - 1), values[-2:]]
    for step in range(40):
        power = np.exp(np.tensordot(values[:-2], _SERIES, 1))
        of_scene = np.exp(values[-2:, None]) * scenes
        slopes = np.vstack([coefficient_variances(power * _SERIES)[:, used], of_scene])
        expected = slopes[0] + slopes[-2:].sum(0)
        slopes /= expected
        residual = measured - np.log(expected)
        # A periodic texture stands far over the fit, and once the fit is near it can be told by that.
        weight = 1 / (error**2 + (step >= 8) * np.maximum(residual, 0) ** 2 / 9)
        normal = (slopes * weight) @ slopes.T + np.diag(penalty + 0.3)
        change = np.linalg.solve(normal, slopes @ (weight * residual) - penalty * (values - start))
        values += change / max(np.abs(change).max(), 1)
        if step > 8 and np.abs(change[:-2]).max() < 2e-3:
            break
    return np.exp(np.tensordot(values[:-2], _SERIES, 1))


def coefficient_variances(power: NDArray[np.float64]) -> Levels:
    """Of a patch's DCT under this spectrum (eq. 72)."""
    return _RESPONSE @ power @ _RESPONSE.T


def covariance_of(power: Levels) -> Levels:
    """The smallest square of lags that keeps the shape of a power of about 1, made positive definite."""
    quadrant = _WAVES @ power @ _WAVES.T / power.size
    for radius in range(1, MAX_RADIUS + 1):
        mirror = np.abs(np.arange(-radius, radius + 1))
        lags = quadrant[np.ix_(mirror, mirror)]
        kept = Spectrum.from_lags(lags).power(FREQUENCIES, FREQUENCIES)
        if (np.abs(kept - power) < 0.2 * power + 2 * LEAST_POWER).all():
            break
    fine = np.linspace(0, 0.5, 257)
    lags[radius, radius] += max(LEAST_POWER - Spectrum.from_lags(lags).power(fine, fine).min(), 0)
    return lags
