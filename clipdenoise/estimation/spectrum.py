"""The noise's spectrum, from one frame or from the difference of two (Azzari, section 6.3)."""

from dataclasses import dataclass, replace

import numpy as np

from clipdenoise.estimation.fit import Points
from clipdenoise.estimation.result import Estimate, refit
from clipdenoise.estimation.spectrum_fit import correlation_of, fit_power
from clipdenoise.estimation.spectrum_floor import FEWEST_PATCHES, is_correlated_noise, measure_floor
from clipdenoise.estimation.spectrum_patches import Patches, sample_patches
from clipdenoise.frame import Frame, Image, Layout
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.spectrum import Spectrum


def with_spectrum(frame: Frame, estimate: Estimate, mode: str, *, threads: int = 1) -> Estimate:
    found = _measure(frame.data, frame.layout, estimate.profile.planes, mode)
    if found is None:
        return estimate
    spectrum, variance = found
    estimate = refit(frame, estimate, variance)
    warnings = (*estimate.profile.warnings, "the noise is correlated: --spectrum white turns that off")
    return replace(estimate, profile=replace(estimate.profile, spectrum=spectrum, warnings=warnings))


def measure_spectrum(frame: Frame, profile: Profile, mode: str) -> Spectrum | None:
    found = _measure(frame.data, frame.layout, profile.planes, mode)
    return found and found[0]


def spectrum_of_noise(unit_noise: Image, layout: Layout, mode: str) -> Spectrum | None:
    found = _measure(unit_noise, layout, dict.fromkeys(layout.names, NoiseModel(0, 1)), mode)
    return found and found[0]


def _measure(data, layout, models, mode):
    if mode == "white":
        return None
    patches = sample_patches(data, layout, models)
    if patches.usable.sum() < FEWEST_PATCHES:
        return None
    floor = measure_floor(patches)
    if mode == "auto" and not is_correlated_noise(floor):
        return None
    power = fit_power(floor, 0, 0)
    return Spectrum.from_lags(correlation_of(power)), float(power.mean())
