"""The chain, from file to file:

read -> estimate (a, b) -> f -> filter -> h^-1 -> f^-1 -> [C] -> write
                           '------- denoise --------'   declip
"""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from clipdenoise import io
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.filters import find_filter
from clipdenoise.filters.apply import filter_grids, filter_stabilized
from clipdenoise.filters.banding import remove_banding
from clipdenoise.filters.interface import Context
from clipdenoise.filters.saturation import settle_saturation
from clipdenoise.frame import Frame, Record
from clipdenoise.measuring import (
    estimate_frames,
    in_light,
    noise_of,
    noise_of_denoised,
    plane_models,
    response_of,
)
from clipdenoise.noise.curves import apply_curves
from clipdenoise.noise.declipping import Declipper, overshoot, saturated_from
from clipdenoise.noise.response import from_light
from clipdenoise.noise.stabilization import Stabilizer
from clipdenoise.settings import Progress, Settings, thread_count


def process_file(
    source: Path,
    target: Path,
    settings: Settings,
    *,
    declip_only: bool = False,
    preview: Path | None = None,
    mask: Path | None = None,
    fingerprint: str = "",
    progress: Progress = lambda done: None,
) -> dict[str, Any]:
    """One input to one output, and the facts to report. `declip_only` spares a TIFF or PNG the filter."""
    before = read(source, settings)
    progress(0.0)
    io.check_writable_as(target, before, settings.channels)
    if declip_only and not before.is_raw:
        after, hot_pixels = declip_frame(before, settings), 0
    else:
        after, hot_pixels = denoise_frame(before, settings, progress)
        if settings.declip or declip_only:
            after = declip_frame(after, replace(settings, noise=None, profile=None), in_place=True)
    assert after.record is not None
    record = replace(after.record, fingerprint=fingerprint)

    # Matplotlib is slow to import.
    if preview:
        from clipdenoise.report.preview import write_preview

        write_preview(preview, before, after)
    if mask:
        from clipdenoise.report.mask import write_mask

        write_mask(mask, after)
    del before
    threads = thread_count(settings.threads)
    facts = io.save(target, replace(after, record=record), channels=settings.channels, threads=threads)
    warnings = [*record.profile["warnings"], *facts.pop("warnings", ())]
    return {
        "stage": record.stage,
        "profile": record.profile,
        "hot_pixels": hot_pixels,
        **facts,
        "warnings": warnings,
    }


def denoise_frame(
    frame: Frame, settings: Settings, progress: Progress = lambda done: None
) -> tuple[Frame, int]:
    """An estimate of the clipped mean of every sample, and the number of hot pixels that were mended."""
    method, threads, layout = find_filter(settings.filter), thread_count(settings.threads), frame.layout
    response = response_of(settings)
    frame, profile, hot_pixels = noise_of(in_light(frame, response), settings)
    models = plane_models(profile, frame.layout)
    context = Context(
        strength=settings.strength,
        layout=layout,
        spectrum=profile.spectrum,
        preset=settings.preset,
        threads=threads,
        progress=progress,
    )

    stabilizers = {name: Stabilizer(model) for name, model in models.items()}
    if method.stabilized:
        data = apply_curves(
            frame.data, layout, {n: s.forward for n, s in stabilizers.items()}, threads=threads
        )
        if context.spectrum:
            data, spectrum = remove_banding(data, context.spectrum, layout)
            context = replace(context, spectrum=spectrum)
        data = filter_stabilized(method, data, context)
        data = apply_curves(
            data, layout, {n: s.inverse for n, s in stabilizers.items()}, threads=threads, in_place=True
        )
    else:
        data = filter_grids(method, frame.data, context, models)
    settle_saturation(data, frame.data, layout, models, threads)

    record = Record(
        "denoised",
        replace(profile, response=response).to_dict(),
        {**settings.recorded(), "remaining_error": method.remaining_error},
        _bounds({name: saturated_from(model) for name, model in models.items()}, response),
    )
    return replace(frame, data=from_light(data, response), quantized=False, record=record), hot_pixels


def declip_frame(frame: Frame, settings: Settings, *, in_place: bool = False) -> Frame:
    """From a denoised frame's clipped means to the true levels, which may lie past the clip levels."""
    if frame.record and frame.record.stage == "declipped":
        raise ClipdenoiseError("it is already declipped: run declip on the raw, or on the result of denoise")
    response = response_of(settings, frame)
    light = in_light(frame, response)
    profile = noise_of_denoised(light, settings)
    made_with = frame.record.settings if frame.record and frame.record.stage == "denoised" else {}
    error = made_with.get("remaining_error", find_filter("bm3d").remaining_error)
    declippers = {
        name: Declipper(
            model,
            error,
            0 if made_with else overshoot(light, name, model),
            soft=profile.planes[name].saturation == "soft",
        )
        for name, model in plane_models(profile, frame.layout).items()
    }
    curves = {name: declipper.curve for name, declipper in declippers.items()}
    data = apply_curves(
        light.data, frame.layout, curves, threads=thread_count(settings.threads), in_place=in_place
    )
    record = Record(
        "declipped",
        replace(profile, response=response).to_dict(),
        made_with,
        _bounds({name: declipper.bounds for name, declipper in declippers.items()}, response),
    )
    return replace(frame, data=from_light(data, response), quantized=False, record=record)


def estimate_files(
    sources: Iterable[Path],
    settings: Settings,
    *,
    method: str = "frame",
    plot: Path | None = None,
    progress: Progress = lambda done: None,
) -> dict[str, Any]:
    """The profile of one "frame", of a "stack" of one scene, or of "flats"."""

    def frames() -> Iterable[Frame]:
        for source in sources:
            frame = read(source, settings)
            progress(0.0)
            yield frame

    estimate = estimate_frames(frames(), settings, method)
    if plot:
        from clipdenoise.report.plot import plot_estimate

        plot_estimate(plot, estimate)
    return estimate.profile.to_dict()


def read(source: Path, settings: Settings) -> Frame:
    return io.read(
        source, black_level=settings.black_level, white_level=settings.white_level, cfa=settings.cfa
    )


def _bounds(in_light: dict[str, tuple[float, float]], response: Any) -> dict[str, list[float | None]]:
    return {
        name: [from_light(level, response).item() if abs(level) < float("inf") else None for level in pair]
        for name, pair in in_light.items()
    }
