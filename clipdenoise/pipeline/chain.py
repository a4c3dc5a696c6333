"""The chain:

estimate -> mend -> f -> filter -> refine -> h^-1 -> f^-1 -> faint light -> settle -> grain -> C -> rebuild
'--------------------------------------- denoise ---------------------------------------'   '- declip -'
"""

from dataclasses import replace
from functools import partial

from clipdenoise.corrections.caution import hold_back
from clipdenoise.corrections.faint_light import restore_faint_light
from clipdenoise.corrections.grain import keep_grain
from clipdenoise.corrections.missing import set_aside
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.check import check_removed
from clipdenoise.filters import find_filter
from clipdenoise.frame import Frame
from clipdenoise.highlights.declipping import saturated_from
from clipdenoise.highlights.rebuilding import has_all_colours, rebuild_colours, with_rebuilding_advice
from clipdenoise.highlights.settling import within_clip_levels
from clipdenoise.io.profiles import parse_profile
from clipdenoise.noise.profile import Profile
from clipdenoise.pipeline.filtering import filter_context, filtered, refiner_used
from clipdenoise.pipeline.judging import judged
from clipdenoise.pipeline.measuring import (
    in_light,
    noise_of,
    noise_of_denoised,
    response_of,
    with_mosaic_found,
)
from clipdenoise.pipeline.result import Result, recorded
from clipdenoise.pipeline.shading import Even, declip_shaded
from clipdenoise.runtime.blas import one_blas_thread
from clipdenoise.runtime.machine import thread_count
from clipdenoise.settings import Progress, Settings, no_progress


@one_blas_thread()
def denoise_frame(
    frame: Frame, settings: Settings, progress: Progress = no_progress, *, in_place: bool = False
) -> Result:
    """The clipped mean of every sample. With `in_place`, hot pixels are mended in `frame` itself."""
    if frame.is_denoised:
        raise ClipdenoiseError("it is already denoised: run denoise on the original")
    method, threads = find_filter(settings.filter), thread_count(settings.threads)
    response = response_of(settings)

    frame, missing = set_aside(frame)
    frame, remarks = with_mosaic_found(frame, settings.pooled or settings.profile)
    frame, profile, hot_pixels = noise_of(in_light(frame, response), settings, in_place=in_place)
    frame, profile = missing.filled(frame), missing.announced(profile).warned(*remarks)
    layout, models = frame.layout, profile.models(frame.layout.names)
    noisy = within_clip_levels(frame.data, layout, models)
    even = Even(noisy, layout, profile)
    context = filter_context(settings, layout, profile, progress)
    clean = filtered(even.samples, even.models, method, context)
    if settings.filter == "bm3d":  # Any other filter's result stays as its method gives it.
        silent = replace(context, progress=no_progress)
        again = partial(filtered, models=even.models, method=method, context=silent)
        restore_faint_light(
            clean, even.samples, layout, even.models, profile.spectrum, again, settings.strength, threads
        )
    share = hold_back(clean, even.samples, layout, even.models, profile.uncertainty)
    even.settle_saturation(clean, threads)
    check = check_removed(
        even.samples,
        clean,
        layout,
        even.models,
        profile.spectrum,
        even.mute(missing.where),
        bool(settings.pooled),
    )
    even.undo(clean)
    keep_grain(clean, noisy, layout, models, profile.spectrum, settings.keep_grain)

    profile = replace(judged(profile, check, share, method, settings), response=response)
    made_with = {**settings.recorded(), "remaining_error": max(method.remaining_error, 1 - share)}
    made_with["refiner"] = refiner_used(context)
    bounds = {name: saturated_from(model) for name, model in models.items()}
    frame = recorded(frame, clean, "denoised", profile, made_with, bounds, check.to_dict())
    return Result(missing.restored(frame), profile, hot_pixels)


def declip_result(result: Result, settings: Settings) -> Result:
    """Go on from `denoise_frame`, whose samples are used up."""
    frame, missing = set_aside(result.frame, denoised=True)
    frame = missing.filled(in_light(frame, result.profile.response))
    return replace(result, frame=missing.restored(_declip(frame, result.profile, settings, in_place=True)))


def declip_stored(frame: Frame, settings: Settings) -> Result:
    """For a frame that was denoised earlier, by us or by another program."""
    if frame.record and frame.record.stage == "declipped":
        raise ClipdenoiseError("it is already declipped: run declip on the raw, or on the result of denoise")
    stored = parse_profile(frame.record.profile) if frame.record else None
    response = response_of(settings, stored)
    frame, missing = set_aside(frame, denoised=True)
    if settings.profile and not frame.record:
        frame, _ = with_mosaic_found(frame, settings.profile)
    frame = in_light(frame, response)
    profile = replace(noise_of_denoised(frame, settings, stored), response=response)
    if settings.highlights == "rebuild":
        profile = with_rebuilding_advice(profile, frame)
    return Result(
        missing.restored(_declip(missing.filled(frame), profile, settings, in_place=False)), profile
    )


@one_blas_thread()
def _declip(frame: Frame, profile: Profile, settings: Settings, *, in_place: bool) -> Frame:
    """From clipped means, in light, to the true levels, which may lie past the clip levels."""
    made_with = frame.record.settings if frame.record and frame.is_denoised else {}
    error = made_with.get("remaining_error", find_filter("bm3d").remaining_error)
    threads = thread_count(settings.threads)

    light, bounds = declip_shaded(frame, profile, error, threads, is_ours=bool(made_with), in_place=in_place)
    if settings.highlights == "rebuild" and has_all_colours(frame):
        rebuild_colours(replace(frame, data=light), profile, bounds, threads)
        made_with = {**made_with, "highlights": "rebuild"}

    return recorded(
        frame, light, "declipped", profile, made_with, bounds, frame.record and frame.record.check
    )
