"""Where a frame's noise model comes from: the frame itself, the user, or the record of an earlier run."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from clipdenoise.calibration.defects import correct_defects
from clipdenoise.calibration.missing import Missing, set_aside
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.cfa_detection import detect_cfa
from clipdenoise.estimation.estimate import Estimate
from clipdenoise.estimation.single import estimate_frame
from clipdenoise.estimation.spectrum import announced, measure_spectrum, with_spectrum
from clipdenoise.estimation.supplied import fit_profile_to, profile_for_noise
from clipdenoise.estimation.uneven.noisy_pixels import NOISY_PIXELS, has_noisy_pixels
from clipdenoise.estimation.uneven.shading import find_shading
from clipdenoise.estimation.validation import validate_model
from clipdenoise.frame import MONOCHROME, Frame
from clipdenoise.io.patterns import parse_cfa
from clipdenoise.io.profiles import parse_profile
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.response import Response, linearize
from clipdenoise.pipeline.shading import estimate_shaded, with_shading_for
from clipdenoise.runtime.blas import one_blas_thread
from clipdenoise.runtime.machine import thread_count
from clipdenoise.settings import Settings

#: With fewer hot pixels than this share of the samples, mending them does not move the robust estimate.
FEW_HOT_PIXELS = 1e-4
STILL_NOISY = "it still looks noisy, and declip does not filter a TIFF or PNG: run denoise --declip instead"


def response_of(settings: Settings, recorded: Profile | None = None) -> Response:
    """The camera curve that was asked for, or else the one that the model was measured under."""
    if settings.response is not None or settings.noise is not None:
        return settings.response
    profile = settings.profile or recorded
    return profile.response if profile else None


def linearized(frame: Frame, response: Response) -> Frame:
    return (
        frame if response is None else replace(frame, data=linearize(frame.data, response), quantized=False)
    )


def with_mosaic_found(frame: Frame, model: Profile | None = None) -> tuple[Frame, list[str]]:
    """A grey frame with the colour pattern that its samples show, if any, and a warning."""
    is_open = frame.layout == MONOCHROME and not frame.is_raw and not (model and "Y" in model.planes)
    if not is_open or (cfa := detect_cfa(frame.data)) is None:
        return frame, []
    warning = (
        "the picture is stored as grey but is a colour mosaic, and is treated as one: red and blue cannot "
        f"be told apart, so give --cfa {cfa} or --cfa {cfa.translate(str.maketrans('RB', 'BR'))}"
    )
    layout, metadata = parse_cfa(cfa), replace(frame.metadata, channels="mosaic")
    levels = dict.fromkeys(layout.names, frame.black("Y"))
    return replace(frame, layout=layout, black_levels=levels, metadata=metadata), [warning]


def noise_of(frame: Frame, settings: Settings, *, in_place: bool) -> tuple[Frame, Profile, int]:
    """The frame in light with its hot pixels mended, its noise, and the number of those pixels."""
    response = response_of(settings)
    frame, remarks = with_mosaic_found(linearized(frame, response), settings.pooled or settings.profile)
    if settings.pooled is not None:
        profile, hot_pixels = settings.pooled, 0
    elif settings.noise is None and settings.profile is None:
        frame, estimate, hot_pixels = _estimate(frame, settings, in_place=in_place)
        profile = estimate.profile
    else:
        frame, profile, hot_pixels = _adopt(frame, settings, in_place=in_place)
    return frame, replace(profile.warned(*remarks), response=response), hot_pixels


def _adopt(frame: Frame, settings: Settings, *, in_place: bool) -> tuple[Frame, Profile, int]:
    profile = _given(frame, settings, denoised=False)
    frame, hot_pixels = _mend(frame, profile, settings, in_place=in_place)
    if settings.spectrum == "white":
        profile = replace(profile, spectrum=None)
    elif profile.spectrum is None and (settings.noise is not None or settings.spectrum == "correlated"):
        profile = announced(profile, measure_spectrum(frame, profile, settings.spectrum), settings.spectrum)
    option = "--profile" if settings.noise is None else "--noise"
    return frame, validate_model(frame, profile, option, thread_count(settings.threads)), hot_pixels


def noise_of_denoised(frame: Frame, settings: Settings) -> tuple[Frame, Profile]:
    """A denoised frame in light, and the noise that it had."""
    recorded = parse_profile(frame.record.profile) if frame.record else None
    response = response_of(settings, recorded)
    if settings.profile and not recorded:
        frame, _ = with_mosaic_found(frame, settings.profile)
    frame = linearized(frame, response)
    return frame, replace(_recalled(frame, settings, recorded), response=response)


def _recalled(frame: Frame, settings: Settings, recorded: Profile | None) -> Profile:
    is_given = settings.noise is not None or settings.profile is not None
    if recorded is None or not frame.is_denoised:
        if not is_given:
            raise ClipdenoiseError(
                "it holds no noise model: run denoise --declip if it is noisy, "
                "or give --noise A,B or --profile if another program denoised it"
            )
        profile = _given(frame, settings, denoised=True)
        return profile.warned(STILL_NOISY) if _is_noisy(frame, profile) else profile
    if not is_given:
        return recorded
    # The record knows where the samples really clipped, whatever a and b are now said to be.
    given = _given(frame, settings, denoised=True)
    planes = {
        name: replace(recorded.planes[name], a=plane.a, b=plane.b, details={})
        for name, plane in given.planes.items()
    }
    return replace(given, planes=planes, shading=recorded.shading)


@one_blas_thread()
def estimate_frames(frames: Iterable[Frame], settings: Settings, method: str) -> Estimate:
    missing = Missing()

    def present(frame: Frame) -> Frame:
        nonlocal missing
        frame, missing = set_aside(frame)
        return linearized(frame, settings.response)

    frames = map(present, frames)
    if method == "stack":
        from clipdenoise.estimation.series.still import estimate_stack

        estimate = estimate_stack(frames, spectrum=settings.spectrum)
    elif method == "flats":
        from clipdenoise.estimation.series.flats import estimate_flats

        estimate = estimate_flats(frames)
    else:
        (frame,) = frames
        mosaic, warnings = with_mosaic_found(frame)
        # An array's profile keeps the one plane that a program will look for.
        estimate = _estimate(mosaic if frame.source else frame, settings, in_place=False)[1]
        estimate = replace(estimate, profile=estimate.profile.warned(*warnings))
    return replace(estimate, profile=replace(missing.announced(estimate.profile), response=settings.response))


def _estimate(frame: Frame, settings: Settings, *, in_place: bool) -> tuple[Frame, Estimate, int]:
    threads = thread_count(settings.threads)
    estimate = estimate_frame(frame, threads=threads)
    frame, hot_pixels = _mend(frame, estimate.profile, settings, in_place=in_place)
    if shading := find_shading(frame, estimate.profile):
        estimate = estimate_shaded(frame, estimate.profile, shading, settings.spectrum, threads)
        return frame, estimate, hot_pixels
    if hot_pixels > FEW_HOT_PIXELS * frame.data.size:
        estimate = estimate_frame(frame, threads=threads)
    estimate = with_spectrum(frame, estimate, settings.spectrum)
    if not settings.darks and has_noisy_pixels(frame, estimate.profile):
        estimate = replace(estimate, profile=estimate.profile.warned(NOISY_PIXELS))
    return frame, estimate, hot_pixels


def _given(frame: Frame, settings: Settings, *, denoised: bool) -> Profile:
    if settings.noise is not None:
        return profile_for_noise(frame, *settings.noise, denoised=denoised)
    assert settings.profile is not None
    return with_shading_for(frame, fit_profile_to(frame, settings.profile, denoised=denoised))


def _mend(frame: Frame, profile: Profile, settings: Settings, *, in_place: bool) -> tuple[Frame, int]:
    if settings.keep_hot_pixels or not frame.is_raw:
        return frame, 0
    return correct_defects(frame, profile, threads=thread_count(settings.threads), in_place=in_place)


def _is_noisy(frame: Frame, profile: Profile) -> bool:
    """Whether the finest detail of a plane is about as strong as the noise."""
    name = frame.layout.names[0]
    grid = frame.grids(name)[0]
    step = 2 * max(max(grid.shape) // 256, 1)
    p, q, r, s = (
        grid[y : len(grid) - 1 + y : step, x : grid.shape[1] - 1 + x : step] for y, x in np.ndindex(2, 2)
    )
    return bool(np.mean(np.abs(p - q - r + s) > profile.planes[name].sigma((p + q + r + s) / 4)) > 0.45)
