"""Writing a result with its mask and its noise map, and the facts that the user is told of it."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from clipdenoise.diagnostics import to_json
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import Frame
from clipdenoise.frame.flags import DEFECTIVE
from clipdenoise.frame.stack import Container, Stack
from clipdenoise.highlights.declipping import shadow_cast
from clipdenoise.io.formats import named_format, output_format
from clipdenoise.io.ownership import stored_record
from clipdenoise.io.sidecars import write_sidecar
from clipdenoise.io.tiff.channels import chosen_planes, has_colours
from clipdenoise.pipeline.saving import losses, save, saving_stack
from clipdenoise.pipeline.summary import Summary, joined, loss, of_files
from clipdenoise.report.mask import quality_mask, write_mask
from clipdenoise.report.noise_map import noise_map_of
from clipdenoise.runtime.machine import thread_count
from clipdenoise.settings import Settings


def write_frame(
    frame: Frame, target: Path, mask: Path | None, noise_map: Path | None, settings: Settings
) -> dict[str, Any]:
    record = frame.record
    assert record is not None
    if mask:
        write_mask(mask, frame, settings.channels if output_format(target).name == "tiff" else "mosaic")
    if noise_map:
        units = _units(target, frame.metadata.container, settings)
        save(
            noise_map,
            noise_map_of(frame, units),
            channels=map_channels(target, noise_map, settings),
            units=units,
        )
    threads = thread_count(settings.threads)
    if record.stage == "denoised" and (
        output_format(target).name != "tiff" or has_colours(frame, settings.channels)
    ):
        frame = frame.noted(*shadow_cast(frame))
    earlier = stored_record(target)
    facts = save(
        target,
        frame,
        channels=settings.channels,
        units=settings.units,
        headroom=settings.headroom,
        threads=threads,
    )
    facts = write_sidecar(target, settings.sidecar, facts, earlier)
    facts |= to_json(facts["diagnostics"]) | {
        "hot_pixels": frame.count(DEFECTIVE),
        "check": record.check,
    }
    return {"stage": record.stage, "profile": record.profile, **_contents(frame, target, settings), **facts}


def _contents(frame: Frame, target: Path, settings: Settings) -> dict[str, Any]:
    kind, layout = output_format(target).name, frame.layout
    planes = chosen_planes(frame, settings.channels) if kind == "tiff" else None
    height, width = (side // layout.period if planes else side for side in frame.data.shape[:2])
    whole = "raw" if kind == "dng" else "mosaic" if layout.period > 1 else "grey" if layout.pattern else "rgb"
    names = list(planes or layout.names)
    return {"contents": "planes" if planes else whole, "plane_names": names, "width": width, "height": height}


def write_stack(
    pages: Iterator[Frame],
    stack: Stack,
    target: Path,
    mask: Path | None,
    noise_map: Path | None,
    settings: Settings,
) -> dict[str, Any]:
    if mask and getattr(named_format(mask), "name", "") != "tiff":
        raise ClipdenoiseError("the mask of a stack is a stack too: end its name in .tif")
    channels, defects = stack.container.channels(), 0
    summaries, channel_of = [Summary() for _ in channels], stack.container.channel_numbers()
    with ExitStack() as files:
        writer = files.enter_context(saving_stack(target, stack.container, units=settings.units))
        marks = files.enter_context(saving_stack(mask, stack.container, is_mask=True)) if mask else None
        units = _units(target, stack.container, settings)
        maps = (
            files.enter_context(saving_stack(noise_map, stack.container, units=units)) if noise_map else None
        )
        for number, page in enumerate(pages):
            writer.add(page)
            if marks:
                marks.add(replace(page, data=quality_mask(page)))
            if maps:
                maps.add(noise_map_of(page, units))
            summaries[channel_of[number]].add(number, page)
            defects += page.count(DEFECTIVE)
        frames = [summary.finished() for summary in summaries]
        profile, records = joined(channels, [*frames]), [frame.record for frame in frames if frame.record]
        for each in filter(None, (writer, marks)):
            each.finish(frames)
        if maps:
            maps.finish([noise_map_of(frame, units) for frame in frames])
    return {
        "stage": records[0].stage,
        "profile": profile.to_dict(),
        "hot_pixels": defects,
        "check": max((each.check for each in records if each.check), key=loss, default=None),
        "pages": len(stack),
        "width": page.data.shape[1],
        "height": page.data.shape[0],
        "sequence_axes": stack.container.sequence_letters,
        **to_json([*profile.diagnostics, *of_files([*frames]), *losses(target, frames[0])]),
    }


def map_channels(target: Path, noise_map: Path, settings: Settings) -> str | None:
    """Those that give a noise map its result's shape. Only a TIFF can hold less than the whole mosaic."""
    return settings.channels if output_format(target) == output_format(noise_map) else "mosaic"


def _units(target: Path, container: Container, settings: Settings) -> str:
    """The result's. A DNG's are taken to be normalised, as `read` gives them."""
    if (kind := output_format(target).name) == "fits":
        return settings.units or getattr(container.description, "units", "dn")
    return settings.units if settings.units and kind == "tiff" else "normalized"
