"""The noise map: the sigma that each sample of the input had, from which error bars follow."""

from dataclasses import replace

import numpy as np

from clipdenoise.diagnostics import Code
from clipdenoise.frame import Frame
from clipdenoise.frame.flags import MISSING
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.response import apply_response
from clipdenoise.work import Work

#: An object is bright from so many sigmas over the measured levels on. And the standard error of its
#: variance from which error bars may well be 15% off.
BRIGHT_SIGMAS, VARIANCE_ERROR = 5.0, 0.1


def map_noise(work: Work) -> None:
    """The model at the result's level, as if nothing clipped."""
    frame, sigmas = work.frame, np.empty_like(work.clean)
    is_mean = "frames" in work.made_with
    darks = None if is_mean else work.darks  # A mean has its read noise from several pixels, and evened out.
    for site, (name, index) in enumerate(frame.layout.sites()):
        level = work.clean[index]
        variance = work.models[name].sigma(level) ** 2 * (1 + work.spectrum.banding)
        variance *= 1 if work.factor is None else work.factor[index[:2]]
        if darks:
            typical = darks.typical_variances[site] / frame.span(name) ** 2
            variance += (darks.read_factors[index] - 1) * typical
        sigma = np.sqrt(np.maximum(variance, 0))
        sigma[np.isinf(sigma)] = np.nan  # The darks show a pixel that is stuck.
        if work.response is None:
            sigmas[index] = sigma
        else:
            above, below = (apply_response(level + step, work.response) for step in (sigma, -sigma))
            sigmas[index] = (above - below) / 2
    sigmas[frame.flagged(MISSING)] = np.nan
    work.frame = replace(frame, sigmas=sigmas)
    if not work.settings.has_model:
        measured = work.estimate.profile if is_mean else work.profile  # A mean's model is its reference's.
        work.note(*[Code.MAP_LACKS_GAIN()] * _lacks_gain(measured, float(work.clean.max())))


def _lacks_gain(profile: Profile, top: float) -> bool:
    """Whether the model is in doubt at the picture's top. It has no error where it rests on one level."""
    highest, error = profile.details["level_range"][1], profile.details["a_error"]
    if error is None:
        return bool(top > highest + BRIGHT_SIGMAS * np.sqrt(max(profile.a * highest + profile.b, 0)))
    return bool(error * (top - highest) > VARIANCE_ERROR * (profile.a * top + profile.b))


def noise_map_of(result: Frame, units: str) -> Frame:
    """As a frame to be written in these units. Its black is 0, since a sigma has no offset."""
    assert result.record is not None
    # A stack's blank page has no model.
    sigmas = np.full_like(result.data, np.nan) if result.sigmas is None else result.sigmas.copy()
    for name, index in result.layout.sites() if units == "dn" else ():
        sigmas[index] *= np.float32(result.span(name) / result.white_level)
    record = replace(result.record, stage="noise_map", bounds={}, fingerprint="", check=None)
    return replace(result, data=sigmas, black_levels={}, record=record, flags=None, sigmas=None)
