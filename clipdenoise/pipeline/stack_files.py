"""A stack from file to file."""

import re
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import Frame
from clipdenoise.frame.stack import Stack
from clipdenoise.io.formats import named_format
from clipdenoise.pipeline.channels import joined
from clipdenoise.pipeline.pages import NO_MODEL, process_pages
from clipdenoise.pipeline.result import Result
from clipdenoise.pipeline.saving import check_stack_writable_as, saving_stack
from clipdenoise.settings import Progress, Settings


class _Summary:
    """What a channel's pages come to."""

    def __init__(self) -> None:
        #: Of one page, without its samples.
        self._typical: Result | None = None
        self._hot_pixels = 0
        self._warnings: dict[str, str] = {}
        self._worst: dict[str, float] = {}

    def add(self, page: Result) -> None:
        if self._typical is None or self._typical.profile is NO_MODEL:
            self._typical = replace(page, frame=replace(page.frame, data=page.frame.data[:0].copy()))
        self._hot_pixels += page.hot_pixels
        for line in page.profile.warnings:  # Once, though its figures may differ from page to page.
            self._warnings.setdefault(re.sub(r"[-+e.,\d]+", "", line), line)
        for key in page.profile.details.keys() & {"missing", "border"}:
            self._worst[key] = max(self._worst.get(key, 0), page.profile.details[key])

    def finished(self, fingerprint: str) -> Result:
        assert self._typical and self._typical.frame.record
        frame, profile = self._typical.frame, self._typical.profile
        profile = replace(
            profile, warnings=(*self._warnings.values(),), details=profile.details | self._worst
        )
        record = replace(self._typical.frame.record, profile=profile.to_dict(), fingerprint=fingerprint)
        return replace(
            self._typical, frame=replace(frame, record=record), profile=profile, hot_pixels=self._hot_pixels
        )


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
    summaries = [_Summary() for _ in channels]
    remarks: dict[str, None] = {}

    with ExitStack() as files:
        writer = files.enter_context(saving_stack(target, container, units=settings.units))
        marks = files.enter_context(saving_stack(mask, container, are_marks=True)) if mask else None
        pages = process_pages(stack, settings, progress, declip_only=declip_only)
        for number, page in enumerate(files.enter_context(closing(pages))):
            writer.add(page.frame)
            if marks:
                marks.add(_marks(page.frame))
            if preview and number >= shown and page.profile is not NO_MODEL:
                from clipdenoise.report.preview import write_preview

                write_preview(preview, stack.page(number), page.frame)
                preview = None
            summaries[channel_of[number]].add(page)
            remarks.update(dict.fromkeys(page.frame.metadata.warnings))
        results = [summary.finished(fingerprint) for summary in summaries]
        profile = joined(stack, [result.profile if result.profile.planes else None for result in results])
        for each in filter(None, (writer, marks)):
            each.finish([result.frame for result in results])

    record = results[0].frame.record
    assert record is not None
    return {
        "stage": record.stage,
        "profile": profile.to_dict(),
        "hot_pixels": sum(result.hot_pixels for result in results),
        "pages": len(stack),
        "warnings": [*profile.warnings, *remarks],
    }


def _marks(frame: Frame) -> Frame:
    from clipdenoise.report import mask

    return mask._marks(frame)
