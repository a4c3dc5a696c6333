"""The chain, from file to file:

read -> estimate (a, b) -> f -> filter -> h^-1 -> f^-1 -> [C] -> write
                           '------- denoise --------'   declip
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from clipdenoise import io
from clipdenoise.corrections.local_means import restore_levels
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.filters import find_filter
from clipdenoise.filters.interface import Context
from clipdenoise.frame import Frame, Record
from clipdenoise.highlights.declipping import declip_curve, saturated_from, visible_error
from clipdenoise.highlights.settling import settle_saturation, within_clip_levels
from clipdenoise.noise.curves import apply_curves
from clipdenoise.noise.response import Response, from_light
from clipdenoise.noise.stabilization import Stabilizer
from clipdenoise.pipeline.filtering import filter_grids, filter_stabilized
from clipdenoise.pipeline.measuring import (
    estimate_frames,
    in_light,
    noise_of,
    noise_of_denoised,
    plane_models,
    response_of,
)
from clipdenoise.runtime.blas import one_blas_thread
from clipdenoise.settings import Progress, Settings, no_progress, thread_count


def process_file(
    source: Path,
    target: Path,
    settings: Settings,
    *,
    declip_only: bool = False,
    preview: Path | None = None,
    mask: Path | None = None,
    fingerprint: str = "",
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """One input to one output, and the facts to report. With `declip_only`, only a fresh raw is filtered."""
    before = _read(source, settings, progress)
    io.check_writable_as(target, before, settings.channels)

    if declip_only and (before.is_denoised or not before.is_raw):
        after, hot_pixels = declip_frame(before, settings), 0
    else:
        after, hot_pixels = denoise_frame(before, settings, progress, in_place=not preview)
        if declip_only or settings.declip:
            after = declip_frame(after, Settings(threads=settings.threads), in_place=True)

    if preview:  # Imported late, since matplotlib is slow to load.
        from clipdenoise.report.preview import write_preview

        write_preview(preview, before, after)
    if mask:
        from clipdenoise.report.mask import write_mask

        write_mask(mask, after, "mosaic" if target.suffix.lower() == ".dng" else settings.channels)
    del before

    assert after.record is not None
    record = replace(after.record, fingerprint=fingerprint)
    threads = thread_count(settings.threads)
    facts = io.save(target, replace(after, record=record), channels=settings.channels, threads=threads)
    facts["warnings"] = [*record.profile["warnings"], *facts.get("warnings", ())]
    return {"stage": record.stage, "profile": record.profile, "hot_pixels": hot_pixels, **facts}


@one_blas_thread()
def denoise_frame(
    frame: Frame, settings: Settings, progress: Progress = no_progress, *, in_place: bool = False
) -> tuple[Frame, int]:
    """The clipped mean of every sample, and the number of hot pixels, which `in_place` mends in `frame`."""
    if frame.is_denoised:
        raise ClipdenoiseError("it is already denoised: run denoise on the original")
    method, threads, layout = find_filter(settings.filter), thread_count(settings.threads), frame.layout
    response = response_of(settings)
    frame, profile, hot_pixels = noise_of(in_light(frame, response), settings, in_place=in_place)
    if profile.spectrum and not method.uses_spectrum:
        ignored = "this filter cannot follow correlated noise: the default one, bm3d, removes more of it"
        profile = replace(profile, warnings=(*profile.warnings, ignored))
    models = plane_models(profile, layout)
    noisy = within_clip_levels(frame.data, layout, models)
    context = Context(
        strength=settings.strength,
        layout=layout,
        spectrum=profile.spectrum,
        preset=settings.preset,
        threads=threads,
        progress=progress,
    )

    if method.stabilized:
        stabilizers = {name: Stabilizer(model) for name, model in models.items()}
        forward = {name: each.forward for name, each in stabilizers.items()}
        inverse = {name: each.inverse for name, each in stabilizers.items()}
        data = filter_stabilized(method, apply_curves(noisy, layout, forward, threads=threads), context)
        restore_levels(
            data, apply_curves(data, layout, inverse, threads=threads), noisy, layout, models, threads
        )
        data = apply_curves(data, layout, inverse, threads=threads, in_place=True)
    else:
        data = filter_grids(method, noisy, context, models)
    settle_saturation(data, noisy, layout, models, threads)

    made_with = {**settings.recorded(), "remaining_error": method.remaining_error}
    bounds = {name: _stored(saturated_from(model), response) for name, model in models.items()}
    record = Record("denoised", replace(profile, response=response).to_dict(), made_with, bounds)
    return replace(frame, data=from_light(data, response), quantized=False, record=record), hot_pixels


@one_blas_thread()
def declip_frame(frame: Frame, settings: Settings, *, in_place: bool = False) -> Frame:
    """From a denoised frame's clipped means to the true levels, which may lie past the clip levels."""
    if frame.record and frame.record.stage == "declipped":
        raise ClipdenoiseError("it is already declipped: run declip on the raw, or on the result of denoise")
    response = response_of(settings, frame)
    frame = in_light(frame, response)
    profile = noise_of_denoised(frame, settings)
    made_with = frame.record.settings if frame.record and frame.is_denoised else {}
    error = made_with.get("remaining_error", find_filter("bm3d").remaining_error)

    curves, bounds = {}, {}
    for name, model in plane_models(profile, frame.layout).items():
        least_error = 0 if made_with else visible_error(frame, name, model)
        curve = declip_curve(model, error, least_error, soft=profile.planes[name].saturation == "soft")
        ends = [curve(end).item() if math.isfinite(end) else end for end in saturated_from(model)]
        curves[name], bounds[name] = curve, _stored(ends, response)
    data = apply_curves(
        frame.data, frame.layout, curves, threads=thread_count(settings.threads), in_place=in_place
    )

    record = Record("declipped", replace(profile, response=response).to_dict(), made_with, bounds)
    return replace(frame, data=from_light(data, response), quantized=False, record=record)


def estimate_files(
    sources: Iterable[Path],
    settings: Settings,
    *,
    method: str = "frame",
    plot: Path | None = None,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """The profile of one "frame", of a "stack" of one scene, or of "flats"."""
    remarks: dict[str, None] = {}

    def frames() -> Iterator[Frame]:
        for source in sources:
            frame = _read(source, settings, progress)
            remarks.update(dict.fromkeys(frame.metadata.warnings))
            yield frame

    estimate = estimate_frames(frames(), settings, method)
    if plot:
        from clipdenoise.report.plot import plot_estimate

        plot_estimate(plot, estimate)
    return replace(estimate.profile, warnings=(*estimate.profile.warnings, *remarks)).to_dict()


def _read(source: Path, settings: Settings, progress: Progress) -> Frame:
    frame = io.read(
        source, black_level=settings.black_level, white_level=settings.white_level, cfa=settings.cfa
    )
    progress(0.0)  # Tells a watching process that the decoder is through.
    return frame


def _stored(levels: Iterable[float], response: Response) -> list[float | None]:
    return [from_light(level, response).item() if math.isfinite(level) else None for level in levels]
