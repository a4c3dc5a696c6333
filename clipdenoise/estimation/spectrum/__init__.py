"""The noise's spectrum, from one frame or from the difference of two (Azzari, section 6.3).

`mode` is "white", "correlated", or "auto", which gives a spectrum only on clear evidence.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from clipdenoise.diagnostics import Code
from clipdenoise.estimation.estimate import Estimate, refit
from clipdenoise.estimation.spectrum.banding import measure_banding
from clipdenoise.estimation.spectrum.by_level import measure_levels
from clipdenoise.estimation.spectrum.floor import (
    FEWEST_PATCHES,
    NoiseFloor,
    is_correlated_noise,
    is_grey_texture,
    is_shared_noise,
    is_uneven,
    measure_noise_floor,
)
from clipdenoise.estimation.spectrum.patches import INNER, Patches, sample_patches
from clipdenoise.estimation.spectrum.psd import LEAST_POWER, coefficient_variances, covariance_of, fit_psd
from clipdenoise.frame import Frame, Image, Layout
from clipdenoise.noise.model import Levels, NoiseModel
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.spectrum import Lags, Spectrum, as_lags

#: Under this share of the noise's variance, banding does not show even in the denoised picture.
FAINTEST_BANDING = 0.004
#: Past this share, it hides from the first estimate which parts of the frame are smooth.
STRONG_BANDING = 0.7
#: Of the first estimate, which took the noise for white.
CORRECTIONS = 2
#: Under its corrected model, noise has less spread than this. A softly focused texture has more.
MAX_SPREAD = 0.65
#: Few raws have correlated noise, so in them a quarter of the frame has to show it, within this spread.
MAX_RAW_SPREAD = 0.75
#: Noise that is really there is measured with a smaller relative error than this.
MAX_UNCERTAINTY = 0.18
#: A floor that holds more than this multiple of a given model's variance is an even texture.
MOST_OF_MODEL = 2.0


@dataclass(frozen=True)
class _Finding:
    spectrum: Spectrum
    #: The noise's variance as a multiple of the model's: the factor of eq. 68.
    variance: float = 1.0
    #: Of one channel, with a mean of 1. None where only banding was found.
    power: Levels | None = None
    #: As `Floor.spread`, of the steadiest channel.
    spread: float = 0.0
    wide_spread: float = 0.0


def with_spectrum(frame: Frame, estimate: Estimate, mode: str) -> Estimate:
    """An estimate that assumed white noise, with the spectrum added and a and b corrected for it."""
    if mode == "white":
        return estimate
    patches = sample_patches(frame.data, frame.layout, estimate.profile.planes)
    found = _find(patches, mode)
    if found and (found.power is not None or found.spectrum.banding > STRONG_BANDING):
        coloured, white = found.power is not None, estimate
        # The first model may be many times too low, and so wrong about what is clipped and what is quiet.
        for _ in range(CORRECTIONS):
            estimate = _corrected(frame, estimate, patches, found)
            patches = sample_patches(frame.data, frame.layout, estimate.profile.planes)
            found = _find(patches, mode, lambda floor: coloured) or replace(found, variance=1.0)
        if mode == "auto" and _may_be_texture(found, estimate.profile, frame.is_raw):
            return white
        kept = tuple(each for each in estimate.profile.diagnostics if each.code is not Code.LOOKS_PROCESSED)
        estimate = replace(estimate, profile=replace(estimate.profile, diagnostics=kept))
    return replace(estimate, profile=profile_with(estimate.profile, found.spectrum if found else None, mode))


def _may_be_texture(found: _Finding, corrected: Profile, is_raw: bool) -> bool:
    """Taking a soft texture for noise costs the picture, and the opposite only leaves some noise."""
    if found.power is None:
        return False
    is_rare = is_raw and found.wide_spread > MAX_RAW_SPREAD
    return found.spread > MAX_SPREAD or corrected.uncertainty > MAX_UNCERTAINTY or is_rare


def measure_spectrum(frame: Frame, profile: Profile, mode: str) -> Spectrum | None:
    """For a model that is given, and is taken to hold the whole variance."""
    if mode == "white":
        return None
    patches = sample_patches(frame.data, frame.layout, profile.planes)
    most = MOST_OF_MODEL * len(patches.usable)
    found = _find(
        patches, mode, lambda floor: is_correlated_noise(floor) and floor.power[INNER].mean() < most
    )
    return found.spectrum if found else None


def spectrum_of_noise(unit_noise: Image, layout: Layout, mode: str) -> Spectrum | None:
    """From noise with no scene in it, such as the stabilised difference of two frames."""
    if mode == "white":
        return None
    patches = sample_patches(unit_noise, layout, dict.fromkeys(layout.names, NoiseModel(0, 1)))
    found = _find(patches, mode, lambda floor: is_uneven(floor) or is_correlated_noise(floor))
    return found.spectrum if found else None


def profile_with(profile: Profile, spectrum: Spectrum | None, mode: str) -> Profile:
    """The profile with this spectrum, and a diagnostic that tells the user of it."""
    if spectrum is None:
        return profile.noted(Code.SPECTRUM_NOT_MEASURED()) if mode == "correlated" else profile
    lags = replace(spectrum, rows=0, columns=0).correlation(2)
    # In a mosaic that was smoothed colour by colour, the very next sample is unrelated.
    distance = 1 + int(np.argmax(np.hypot(lags[2, 3:], lags[3:, 2])))
    found = Code.CORRELATED(
        distance=distance if len(spectrum.autocovariance) > 1 else 0,
        across=float(lags[2, 2 + distance]),
        down=float(lags[2 + distance, 2]),
        between_channels=bool(spectrum.opponents) and spectrum.opponent_correlations(0, 1)[0].item() > 1.2,
        row_banding=spectrum.rows**0.5,
        column_banding=spectrum.columns**0.5,
    )
    return replace(profile, spectrum=spectrum).noted(found)


def _find(
    patches: Patches, mode: str, is_correlated: Callable[[NoiseFloor], bool] = is_correlated_noise
) -> _Finding | None:
    forced = mode == "correlated"
    if patches.usable.all(0).sum() < (4 if forced else FEWEST_PATCHES):
        return None
    channels = len(patches.usable)
    floors = [measure_noise_floor(part) for part in (patches.opponents() if channels > 1 else [patches])]
    coloured = forced or any(map(is_correlated, floors)) or (channels > 1 and is_shared_noise(*floors))
    if not forced and channels > 1 and is_grey_texture(*floors):
        coloured = False
    shape = floors[0].power if coloured else np.ones_like(floors[0].power)
    banding = measure_banding(patches, shape, forced=forced)

    found = _Finding(Spectrum())
    if coloured:
        powers = [fit_psd(floor, tuple(variance > 0 for variance in banding)) for floor in floors]
        spread, wide_spread = min((floor.spread, floor.wide_spread) for floor in floors)
        found = replace(_from_powers(powers, channels), spread=spread, wide_spread=wide_spread)
    least = 0 if forced else FAINTEST_BANDING
    shares = np.divide(banding, found.variance).tolist()
    rows, columns = (round(share, 6) if share > least else 0.0 for share in shares)
    if found.power is None and not (rows or columns):
        return None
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
