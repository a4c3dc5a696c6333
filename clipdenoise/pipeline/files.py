"""The chain from file to file."""

from collections.abc import Generator, Iterable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from clipdenoise.frame import Frame
from clipdenoise.frame.stack import Stack
from clipdenoise.io.formats import output_format
from clipdenoise.io.reading import opened
from clipdenoise.io.samples import Overrides
from clipdenoise.io.sidecars import write_sidecar
from clipdenoise.noise.profile import Profile
from clipdenoise.pipeline.darks import evened
from clipdenoise.pipeline.saving import check_writable_as, save
from clipdenoise.pipeline.stacks.pages import process_frame
from clipdenoise.pipeline.stacks.pooled import estimate_stacks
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
    with opened(source, _overrides(settings)) as stack:
        if settings.strip:  # What most runs do without is imported late.
            from clipdenoise.io.privacy import stripped_stack

            stack = stripped_stack(stack)
        stack = evened(stack, settings, declip_only=declip_only)
        if len(stack) > 1:
            from clipdenoise.pipeline.stacks.files import process_stack

            return process_stack(stack, target, settings, declip_only, preview, mask, fingerprint, progress)
        before = stack.page(0)
    del stack
    progress(0.0)  # Tells a watching process that the decoder is through.
    check_writable_as(target, before, settings.channels)

    result = process_frame(before, settings, progress, declip_only=declip_only, in_place=not preview)
    after = result.frame

    if preview:
        from clipdenoise.report.preview import write_preview

        # The chain may have found a mosaic in a grey file.
        write_preview(preview, replace(before, layout=after.layout, black_levels=after.black_levels), after)
    if mask:
        from clipdenoise.report.mask import write_mask

        write_mask(mask, after, settings.channels if output_format(target).name == "tiff" else "mosaic")
    del before

    assert after.record is not None
    record = replace(after.record, fingerprint=fingerprint)
    threads = thread_count(settings.threads)
    facts = save(
        target,
        replace(after, record=record),
        channels=settings.channels,
        units=settings.units,
        threads=threads,
    )
    facts["warnings"] = [*result.profile.warnings, *facts.get("warnings", ())]
    facts = write_sidecar(target, settings.sidecar, facts)
    facts |= {"hot_pixels": result.hot_pixels, "check": record.check}
    return {"stage": record.stage, "profile": record.profile, **facts}


def estimate_files(
    sources: Iterable[Path],
    settings: Settings,
    *,
    method: str = "frame",
    plot: Path | None = None,
    progress: Progress = no_progress,
) -> Profile:
    """The profile of one "frame", of a "stack" of one scene, or of "flats". A page counts as a frame."""
    remarks: dict[str, None] = {}

    def stacks() -> Generator[Stack, None, None]:
        for source in sources:
            with opened(source, _overrides(settings)) as stack:
                yield replace(stack, load=partial(load, evened(stack, settings)))

    def load(stack: Stack, number: int) -> Frame:
        frame = stack.load(number)
        remarks.update(dict.fromkeys(frame.metadata.warnings))
        if not number:
            progress(0.0)
        return frame

    with closing(stacks()) as files:
        estimate, profile = estimate_stacks(files, settings, method, progress)
    if plot:
        from clipdenoise.report.plot import plot_estimate

        plot_estimate(plot, estimate)
    return profile.warned(*remarks)


def _overrides(settings: Settings) -> Overrides:
    return Overrides(settings.black_level, settings.white_level, settings.cfa, thread_count(settings.threads))
