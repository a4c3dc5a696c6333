"""A stack from file to file."""

from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame.stack import Stack
from clipdenoise.io.formats import named_format
from clipdenoise.pipeline.saving import check_stack_writable_as, saving_stack
from clipdenoise.pipeline.stacks.pages import NO_MODEL, process_pages
from clipdenoise.pipeline.stacks.pooled import joined
from clipdenoise.pipeline.stacks.summary import Summary, loss
from clipdenoise.report.mask import quality_mask
from clipdenoise.settings import Progress, Settings


def process_stack(
    stack: Stack,
    target: Path,
    settings: Settings,
    declip_only: bool,
    preview: Path | None,
    mask: Path | None,
    fingerprint: str,
    progress: Progress,
) -> dict[str, Any]:
    container, channels = stack.container, stack.container.channels()
    check_stack_writable_as(target, stack.page(0), settings.channels)
    if mask and getattr(named_format(mask), "name", "") != "tiff":
        raise ClipdenoiseError("the mask of a stack is a stack too: end its name in .tif")
    progress(0.0)
    channel_of = {number: place for place, channel in enumerate(channels) for number in channel.pages}
    shown = len(stack) // 2
    summaries = [Summary() for _ in channels]
    remarks: dict[str, None] = {}

    with ExitStack() as files:
        writer = files.enter_context(saving_stack(target, container, units=settings.units))
        marks = files.enter_context(saving_stack(mask, container, is_mask=True)) if mask else None
        pages = process_pages(stack, settings, progress, declip_only=declip_only)
        for number, page in enumerate(files.enter_context(closing(pages))):
            writer.add(page.frame)
            if marks:
                marks.add(replace(page.frame, data=quality_mask(page.frame)))
            if preview and number >= shown and page.profile is not NO_MODEL:
                from clipdenoise.report.preview import write_preview

                write_preview(preview, stack.page(number), page.frame)
                preview = None
            summaries[channel_of[number]].add(number, page)
            remarks.update(dict.fromkeys(page.frame.metadata.warnings))
        results = [summary.finished(fingerprint) for summary in summaries]
        profile = joined(stack, [result.profile if result.profile.planes else None for result in results])
        for each in filter(None, (writer, marks)):
            each.finish([result.frame for result in results])

    checks = [result.frame.record.check for result in results if result.frame.record]
    record = results[0].frame.record
    assert record is not None
    return {
        "stage": record.stage,
        "profile": profile.to_dict(),
        "hot_pixels": 0,
        "check": max(filter(None, checks), key=loss, default=None),
        "pages": len(stack),
        "warnings": [*profile.warnings, *remarks],
    }
