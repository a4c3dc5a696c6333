"""The chain from file to file."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from clipdenoise import io
from clipdenoise.frame import Frame
from clipdenoise.noise.profile import Profile
from clipdenoise.pipeline.chain import declip_result, declip_stored, denoise_frame
from clipdenoise.pipeline.measuring import estimate_frames
from clipdenoise.pipeline.saving import check_writable_as, save
from clipdenoise.runtime.machine import thread_count
from clipdenoise.settings import Progress, Settings, no_progress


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
    check_writable_as(target, before, settings.channels)

    if declip_only and (before.is_denoised or not before.is_raw):
        result = declip_stored(before, settings)
    else:
        result = denoise_frame(before, settings, progress, in_place=not preview)
        if declip_only or settings.declip:
            result = declip_result(result, settings)
    after = result.frame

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
    facts = save(target, replace(after, record=record), channels=settings.channels, threads=threads)
    facts["warnings"] = [*result.profile.warnings, *facts.get("warnings", ())]
    return {"stage": record.stage, "profile": record.profile, "hot_pixels": result.hot_pixels, **facts}


def estimate_files(
    sources: Iterable[Path],
    settings: Settings,
    *,
    method: str = "frame",
    plot: Path | None = None,
    progress: Progress = no_progress,
) -> Profile:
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
    return estimate.profile.warned(*remarks)


def _read(source: Path, settings: Settings, progress: Progress) -> Frame:
    frame = io.read(
        source, black_level=settings.black_level, white_level=settings.white_level, cfa=settings.cfa
    )
    progress(0.0)  # Tells a watching process that the decoder is through.
    return frame
