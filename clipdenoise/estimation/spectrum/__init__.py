"""The noise's spectrum, from one frame or from the difference of two (Azzari, section 6.3).

`mode` is "white", "correlated", or "auto", which shrinks the measured spectrum toward white by its
uncertainty.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from clipdenoise.diagnostics import Code
from clipdenoise.estimation.estimate import Estimate, blend, refit, variance_ratio
from clipdenoise.estimation.spectrum.banding import measure_banding
from clipdenoise.estimation.spectrum.by_level import measure_levels
from clipdenoise.estimation.spectrum.evidence import correlation_evidence
from clipdenoise.estimation.spectrum.floor import FEWEST_PATCHES, NoiseFloor, measure_noise_floor
from clipdenoise.estimation.spectrum.patches import INNER, Patches, sample_patches
from clipdenoise.estimation.spectrum.psd import LEAST_POWER, coefficient_variances, covariance_of, fit_psd
from clipdenoise.frame import Frame
from clipdenoise.noise.model import Levels
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.special import ramp
from clipdenoise.noise.spectrum import Lags, Spectrum, as_lags

#: Under this share of the noise's variance, banding does not show even in the denoised picture.
FAINTEST_BANDING = 0.004
#: Past this share, it hides from the first estimate which parts of the frame are smooth.
STRONG_BANDING = 0.7
#: Of the first estimate, which took the noise for white.
CORRECTIONS = 2
#: Each of the next four is the value that stands for texture, and then the one that stands for noise.
#: The spread under the corrected model, which a softly focused texture raises.
SPREAD = 0.72, 0.6
#: Few raws have correlated noise, so in them a quarter of the frame has to show it.
RAW_SPREAD = 0.8, 0.62
#: The relative error with which the variance is measured.
UNCERTAINTY = 0.24, 0.18
#: The floor's power over a given model's variance.
OVER_MODEL = 2.4, 1.8
#: The user is told of a correlation of this much, at which it costs a smooth scene half a decibel.
NOTABLE = 0.07
#: A smaller weight is not worth the time that a spectrum takes.
NEGLIGIBLE = 0.17


@dataclass(frozen=True)
class _Finding:
    spectrum: Spectrum
    #: The noise's variance as a multiple of the model's: the factor of eq. 68.
    variance: float = 1.0
    #: Of one channel, with a mean of 1. None where only banding was found.
    power: Levels | None = None
    #: As `NoiseFloor.spread`, of the steadiest channel.
    spread: float = 0.0
    wide_spread: float = 0.0


def with_spectrum(frame: Frame, estimate: Estimate, mode: str) -> Estimate:
    """An estimate that assumed white noise, with the spectrum added and a and b corrected for it."""
    if mode == "white":
        return estimate
    patches = sample_patches(frame.data, frame.layout, estimate.profile.planes)
    if weight := _evidence(patches, mode):
        coloured, found = _measured(frame, estimate, patches, mode, coloured=True)
        if mode == "auto":  # Taking a soft texture for noise costs the picture, the opposite only some noise.
            weight *= ramp(found.spread, *SPREAD) * ramp(coloured.profile.uncertainty, *UNCERTAINTY)
            weight *= ramp(found.wide_spread, *RAW_SPREAD) if frame.is_raw else 1
            # The more that would be removed, the surer it has to be.
            exponent = 1 + abs(math.log(variance_ratio(coloured.profile, estimate)))
            weight = ramp(weight**exponent, NEGLIGIBLE, 1)
    if weight < 1:
        estimate = _measured(frame, estimate, patches, mode, coloured=False)[0]
    estimate = blend(frame, estimate, coloured, float(weight)) if weight else estimate
    return replace(estimate, profile=profile_with(estimate.profile, estimate.profile.spectrum, mode))


def _measured(
    frame: Frame, estimate: Estimate, patches: Patches, mode: str, *, coloured: bool
) -> tuple[Estimate, _Finding]:
    """Taking the noise to be correlated, or to be white but for banding."""
    found = _find(patches, mode, coloured)
    if coloured or found.spectrum.banding > STRONG_BANDING:
        # The first model may be many times too low, and so wrong about what is clipped and what is quiet.
        for _ in range(CORRECTIONS):
            estimate = _corrected(frame, estimate, patches, found)
            patches = sample_patches(frame.data, frame.layout, estimate.profile.planes)
            found = (
                _find(patches, mode, coloured) if _are_enough(patches, mode) else replace(found, variance=1)
            )
        kept = tuple(each for each in estimate.profile.diagnostics if each.code is not Code.LOOKS_PROCESSED)
        estimate = replace(estimate, profile=replace(estimate.profile, diagnostics=kept))
    return replace(estimate, profile=replace(estimate.profile, spectrum=found.spectrum or None)), found


def measure_spectrum(frame: Frame, profile: Profile, mode: str) -> Spectrum | None:
    """For a model that is given, and is taken to hold the whole variance."""
    if mode == "white":
        return None
    patches = sample_patches(frame.data, frame.layout, profile.planes)
    if (weight := _evidence(patches, mode)) and mode == "auto":
        power = np.mean([floor.power[INNER].mean() for floor in _floors(patches)])
        weight *= float(ramp(power / len(patches.usable), *OVER_MODEL))
    white = _find(patches, mode, False).spectrum if weight < 1 else Spectrum()
    return (white.mixed(_find(patches, mode, True).spectrum, weight) if weight else white) or None


def profile_with(profile: Profile, spectrum: Spectrum | None, mode: str) -> Profile:
    """The profile with this spectrum, and a diagnostic that tells the user of it."""
    if spectrum is None:
        return profile.noted(Code.SPECTRUM_NOT_MEASURED()) if mode == "correlated" else profile
    lags, profile = replace(spectrum, rows=0, columns=0).correlation(2), replace(profile, spectrum=spectrum)
    # In a mosaic that was smoothed colour by colour, the very next sample is unrelated.
    distance = 1 + int(np.argmax(np.hypot(lags[2, 3:], lags[3:, 2])))
    across, down, is_shared = lags[2, 2 + distance], lags[2 + distance, 2], bool(spectrum.grey.max() > 1.2)
    if not (np.hypot(across, down) > NOTABLE or is_shared or spectrum.banding or mode == "correlated"):
        return profile
    found = Code.CORRELATED(
        distance=distance if len(spectrum.autocovariance) > 1 else 0,
        across=float(across),
        down=float(down),
        between_channels=is_shared,
        row_banding=spectrum.rows**0.5,
        column_banding=spectrum.columns**0.5,
    )
    return profile.noted(found)


def _are_enough(patches: Patches, mode: str) -> bool:
    return bool(patches.usable.all(0).sum() >= (4 if mode == "correlated" else FEWEST_PATCHES))


def _floors(patches: Patches) -> list[NoiseFloor]:
    return [
        measure_noise_floor(each) for each in (patches.opponents() if len(patches.usable) > 1 else [patches])
    ]


def _evidence(patches: Patches, mode: str) -> float:
    if not _are_enough(patches, mode):
        return 0.0
    return 1.0 if mode == "correlated" else correlation_evidence(_floors(patches))


def _find(patches: Patches, mode: str, coloured: bool) -> _Finding:
    found, forced = _Finding(Spectrum()), mode == "correlated"
    if not _are_enough(patches, mode):
        return found
    floors = _floors(patches) if coloured else []
    banding = measure_banding(patches, floors[0].power if coloured else np.ones(INNER.shape), forced=forced)
    if coloured:
        powers = [fit_psd(floor, tuple(variance > 0 for variance in banding)) for floor in floors]
        spread, wide_spread = min((floor.spread, floor.wide_spread) for floor in floors)
        found = replace(_from_powers(powers, len(patches.usable)), spread=spread, wide_spread=wide_spread)
    least = 0 if forced else FAINTEST_BANDING
    shares = np.divide(banding, found.variance).tolist()
    rows, columns = (round(share, 6) if share > least else 0.0 for share in shares)
    return replace(found, spectrum=replace(found.spectrum, rows=rows, columns=columns))


def _from_powers(powers: list[Levels], channels: int) -> _Finding:
    """From the only channel's power, or from that of grey and of colour."""
    power = (powers[0] + (channels - 1) * powers[-1]) / channels
    variance = float(power.mean())
    autocovariance = covariance_of(power / variance)
    centre = autocovariance[len(autocovariance) // 2, len(autocovariance) // 2]

    def stored(lags: Levels) -> Lags:
        return as_lags(np.round(lags / centre, 6))

    opponents = tuple(stored(covariance_of(part / variance)) for part in powers) if channels > 1 else ()
    spectrum = Spectrum(stored(autocovariance), opponents=opponents)
    return _Finding(spectrum, variance, power / variance + LEAST_POWER)


def _corrected(frame: Frame, estimate: Estimate, patches: Patches, found: _Finding) -> Estimate:
    """The first points assumed white noise. They are measured again, or where patches are few, scaled."""
    expected = np.ones(INNER.shape) if found.power is None else coefficient_variances(found.power)
    curves = {(plane.a, plane.b) for plane in estimate.profile.planes.values()}
    if frame.layout.period > 1 and len(curves) == 1:
        patches = patches.pooled()
    points = {}
    for name, old in estimate.points.items():
        scaled = replace(old, variance=old.variance * found.variance)
        points[name] = measure_levels(patches, name, expected, scaled)
    return refit(frame, replace(estimate, points=points))
