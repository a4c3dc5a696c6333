"""The chain:

denoise   estimate -> mend -> f -> BM3D -> refine -> h^-1 -> f^-1 -> faint light -> settle -> check
declip    C -> rebuild
"""

from dataclasses import replace

from clipdenoise.calibration.missing import set_aside
from clipdenoise.denoising.filters import find_filter
from clipdenoise.denoising.filters.bm3d import FILTER as BM3D
from clipdenoise.denoising.postfilters.confidence import blend_by_confidence
from clipdenoise.denoising.postfilters.grain import keep_grain
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import Frame
from clipdenoise.highlights.reconstruction import (
    has_all_colours,
    reconstruct_highlights,
    with_rebuilding_advice,
)
from clipdenoise.noise.profile import Profile
from clipdenoise.pipeline.filtering import filter_context, filter_record, filtered, put_back_faint_light
from clipdenoise.pipeline.judging import judged
from clipdenoise.pipeline.measuring import (
    linearized,
    noise_of,
    noise_of_denoised,
)
from clipdenoise.pipeline.result import Result, as_declipped, as_denoised
from clipdenoise.pipeline.shading import Even, declip_shaded
from clipdenoise.runtime.blas import one_blas_thread
from clipdenoise.runtime.machine import thread_count
from clipdenoise.settings import Progress, Settings, no_progress


@one_blas_thread()
def denoise_frame(
    frame: Frame, settings: Settings, progress: Progress = no_progress, *, in_place: bool = False
) -> Result:
    """The clipped mean of every sample. With `in_place`, the samples of `frame` may be changed."""
    if frame.is_denoised:
        raise ClipdenoiseError("it is already denoised: run denoise on the original")
    method = find_filter(settings.filter)

    frame, missing = set_aside(frame)
    frame, profile, hot_pixels = noise_of(frame, settings, in_place=in_place)
    frame, profile = missing.filled(frame), missing.announced(profile)
    even = Even(frame, profile, in_place=in_place)
    context = filter_context(settings, frame.layout, profile, progress)
    clean = filtered(even.samples, even.models, method, context)
    if method is BM3D:  # Any other filter's result stays as its method gives it.
        put_back_faint_light(clean, even.samples, even.models, context)
    share = blend_by_confidence(clean, even.samples, frame.layout, even.models, profile.uncertainty)
    even.reestimate_near_saturation(clean, share, context.threads)
    check = even.check(clean, missing.where, is_page=settings.pooled is not None)
    even.undo(clean)
    keep_grain(clean, even.noisy, frame.layout, even.true_models, profile.spectrum, settings.keep_grain)

    profile = judged(profile, check, share, method, settings)
    made_with = settings.recorded() | filter_record(method, context, share)
    return Result(missing.restored(as_denoised(frame, clean, profile, made_with, check)), profile, hot_pixels)


def declip_result(result: Result, settings: Settings) -> Result:
    """Go on from `denoise_frame`, whose samples are used up."""
    frame, missing = set_aside(result.frame, denoised=True)
    frame = missing.filled(linearized(frame, result.profile.response))
    return replace(result, frame=missing.restored(_declip(frame, result.profile, settings, in_place=True)))


def declip_stored(frame: Frame, settings: Settings) -> Result:
    """For a frame that was denoised earlier, by us or by another program."""
    if frame.record and frame.record.stage == "declipped":
        raise ClipdenoiseError("it is already declipped: run declip on the raw, or on the result of denoise")
    frame, missing = set_aside(frame, denoised=True)
    frame, profile = noise_of_denoised(frame, settings)
    if settings.highlights == "rebuild":
        profile = with_rebuilding_advice(profile, frame)
    frame = _declip(missing.filled(frame), profile, settings, in_place=False)
    return Result(missing.restored(frame), profile)


@one_blas_thread()
def _declip(frame: Frame, profile: Profile, settings: Settings, *, in_place: bool) -> Frame:
    """From clipped means, in light, to the true levels, which may lie past the clip levels."""
    made_with = frame.record.settings if frame.record and frame.is_denoised else {}
    error = made_with.get("remaining_error", BM3D.remaining_error)
    threads = thread_count(settings.threads)

    light, bounds = declip_shaded(frame, profile, error, threads, is_ours=bool(made_with), in_place=in_place)
    if settings.highlights == "rebuild" and has_all_colours(frame):
        reconstruct_highlights(replace(frame, data=light), profile, bounds, threads)
        made_with = {**made_with, "highlights": "rebuild"}

    return as_declipped(frame, light, profile, made_with, bounds)
