"""The steps that give a frame its noise model: from the frame itself, from the user, or from its record."""

from dataclasses import replace

import numpy as np

from clipdenoise.diagnostics import Code
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.cfa_detection import contradicting_cfa, detect_cfa
from clipdenoise.estimation.estimate import Estimate
from clipdenoise.estimation.full_wells import soft_saturation
from clipdenoise.estimation.series.still import TEXTURED, with_differences
from clipdenoise.estimation.single import estimate_frame
from clipdenoise.estimation.spectrum import measure_spectrum, profile_with, with_spectrum
from clipdenoise.estimation.supplied import fit_profile_to, profile_for_noise
from clipdenoise.estimation.tails import with_tails
from clipdenoise.estimation.uneven.shading import find_shading
from clipdenoise.estimation.validation import validate_model
from clipdenoise.frame import MONOCHROME, Frame
from clipdenoise.frame.flags import DEFECTIVE
from clipdenoise.io.patterns import parse_cfa
from clipdenoise.io.profiles import parse_profile
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.response import linearize
from clipdenoise.noise.shading import Shading
from clipdenoise.work import Work

#: Correcting fewer defects than this share of the samples does not move the robust estimate.
FEW_DEFECTS = 1e-4


def undo_response(work: Work) -> None:
    work.frame = replace(work.frame, quantized=False)
    work.set_samples(linearize(work.frame.data, work.response))


def may_be_mosaic(work: Work) -> bool:
    has_grey_model = work.settings.profile is not None and set(work.settings.profile.planes) == {"Y"}
    return work.layout == MONOCHROME and not work.frame.is_raw and not has_grey_model


def detect_mosaic(work: Work) -> None:
    if cfa := detect_cfa(work.frame.data):
        work.frame = work.frame.as_mosaic(parse_cfa(cfa))
        work.note(Code.MOSAIC_DETECTED(cfa=cfa, swapped=cfa.translate(str.maketrans("RB", "BR"))))


def check_pattern(work: Work) -> None:
    if cfa := contradicting_cfa(work.frame.data, work.layout):
        work.note(Code.PATTERN_CONTRADICTED(cfa=cfa, swapped=cfa.translate(str.maketrans("RB", "BR"))))


def estimate_noise(work: Work) -> None:
    """A first model, by which defects are found. Its diagnostics wait for the final one."""
    work.estimate = estimate_frame(work.frame, threads=work.threads)
    work.frame = replace(work.frame, noise=work.estimate.profile)


def estimate_shading_and_spectrum(work: Work) -> None:
    frame, mode = work.frame, work.settings.spectrum
    if shading := find_shading(frame, work.profile):
        work.estimate = _estimate_shaded(work, shading)
        return
    if frame.count(DEFECTIVE) > FEW_DEFECTS * frame.data.size:
        estimate_noise(work)
    work.estimate = with_spectrum(frame, work.estimate, mode)
    if work.next_pages and work.estimate.profile.uncertainty > TEXTURED[0]:
        work.estimate = with_differences(frame, work.estimate, work.next_pages(), mode)


def estimate_tails(work: Work) -> None:
    """The last part of the estimate, which the frame then takes on."""
    work.estimate = with_tails(work.frame, work.estimate)
    work.adopt(work.estimate.profile)


def _estimate_shaded(work: Work, shading: Shading) -> Estimate:
    """The noise where the gain is 1, with the clip levels of the frame as it is."""
    frame, seen = work.frame, work.profile.planes
    flat = replace(frame, data=shading.factor(frame).undo_gain(frame.data), quantized=False)
    for name, index in frame.layout.sites():
        # Flat-fielding smears clipped samples. The upper ones are left out, and the lower ones clipped anew.
        plane, samples = seen[name], flat.data[index]
        floor = max(plane.clip_low, shading.pivot + (plane.clip_low - shading.pivot) / shading.most)
        np.maximum(samples, np.float32(floor), out=samples)
        samples[frame.data[index] >= np.float32(plane.clip_high)] = np.nan
    estimate = with_spectrum(flat, estimate_frame(flat, threads=work.threads), work.settings.spectrum)
    profile = replace(estimate.profile.clipped_as(work.profile), shading=shading)
    profile = profile.noted(*soft_saturation(frame, profile.planes), Code.SHADING(gain=shading.most))
    return replace(estimate, profile=profile)


def adopt_supplied_model(work: Work) -> None:
    work.adopt(_supplied(work, denoised=False))


def validate_supplied_model(work: Work) -> None:
    """A profile says whether its noise is correlated. Two numbers do not, so then the frame is asked."""
    frame = work.frame
    profile = work.profile
    mode = work.settings.spectrum
    is_pair, option = work.settings.profile is None, work.settings.model_option
    assert option is not None
    if mode == "white":
        profile = replace(profile, spectrum=None)
    elif profile.spectrum is None and (is_pair or mode == "correlated"):
        profile = profile_with(profile, measure_spectrum(frame, profile, mode), mode)
    work.adopt(validate_model(frame, profile, option, work.threads))


def recall_exposures(work: Work) -> None:
    """A mean of frames does not show how they clipped."""
    assert work.frame.record is not None
    stored = parse_profile(work.frame.record.profile)
    if stored.planes.keys() >= work.profile.planes.keys():
        work.frame = work.frame.without_note(Code.SOFT_SATURATION)
        work.adopt(replace(work.profile.clipped_as(stored), single_exposure=stored.single_exposure))


def recall_model(work: Work) -> None:
    """The noise that a denoised frame had."""
    frame = work.frame
    if frame.record and frame.is_denoised:
        profile = parse_profile(frame.record.profile)
        # The record knows where the samples clipped, whatever a and b are said to be.
        if work.settings.has_model:
            profile = replace(_supplied(work, denoised=True).clipped_as(profile), shading=profile.shading)
    elif work.settings.has_model:
        profile = _supplied(work, denoised=True)
        profile = profile.noted(Code.STILL_NOISY()) if _is_noisy(frame, profile) else profile
    else:
        raise ClipdenoiseError(
            "it holds no noise model: run denoise --declip if it is noisy, "
            "or give --noise A,B or --profile if another program denoised it"
        )
    work.adopt(profile)


def _supplied(work: Work, *, denoised: bool) -> Profile:
    frame, settings = work.frame, work.settings
    if settings.noise is not None:
        return profile_for_noise(frame, *settings.noise, denoised=denoised)
    if settings.gain is not None and settings.read_noise is not None:
        a = settings.gain / frame.span(frame.layout.main_planes[0])
        return profile_for_noise(frame, a, (a * settings.read_noise) ** 2, denoised=denoised)
    assert settings.profile is not None
    return fit_profile_to(frame, settings.profile, denoised=denoised)


def _is_noisy(frame: Frame, profile: Profile) -> bool:
    """Whether a plane's finest detail is about as strong as the noise, which gives a share of 0.62."""
    name = frame.layout.names[0]
    grid = frame.grids(name)[0]
    step = 2 * max(max(grid.shape) // 256, 1)
    p, q, r, s = (
        grid[y : len(grid) - 1 + y : step, x : grid.shape[1] - 1 + x : step] for y, x in np.ndindex(2, 2)
    )
    return bool(np.mean(np.abs(p - q - r + s) > profile.planes[name].sigma((p + q + r + s) / 4)) > 0.45)
