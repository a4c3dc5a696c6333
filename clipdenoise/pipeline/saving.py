"""Writing a frame, in the format that the name's suffix asks for."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from clipdenoise.calibration.missing import with_black_for_nan
from clipdenoise.diagnostics import Code, Diagnostic
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import Frame
from clipdenoise.frame.flags import with_bounds_flagged
from clipdenoise.frame.stack import Container
from clipdenoise.highlights.desaturation import desaturated
from clipdenoise.io.dng.levels import without_response
from clipdenoise.io.formats import output_format
from clipdenoise.io.interface import StackWriter, Writing
from clipdenoise.io.output import whole_file
from clipdenoise.report.rendering import develop


def check_writable_as(path: Path, frame: Frame, channels: str | None) -> None:
    """Raise if `frame` cannot go into a file of this name with these channels."""
    output_format(path).part("writing").check(frame, channels)


def losses(path: Path, frame: Frame) -> list[Diagnostic]:
    """One warning, if any, of all that the frame's source holds and a file of this name will lack."""
    unwritten = output_format(path).part("writing").not_carried(frame, path.name)
    parts = list(dict.fromkeys([*frame.metadata.dropped, *unwritten]))
    return [Code.NOT_CARRIED(parts=parts)] if parts else []


def save(
    path: Path,
    frame: Frame,
    *,
    channels: str | None = None,
    units: str | None = None,
    headroom: float | None = None,
    threads: int = 1,
) -> dict[str, Any]:
    """Write `frame`, whatever is at `path`, and return its `diagnostics` and other facts for the user."""
    check_writable_as(path, frame, channels)
    chosen = replace(frame.metadata, channels=channels or frame.metadata.channels)
    frame = frame.noted(*losses(path, replace(frame, metadata=chosen)))
    if path.suffix.lower() == ".dng":
        frame = without_response(with_black_for_nan(frame))
        frame = with_bounds_flagged(frame, threads) if frame.is_denoised and frame.flags is None else frame
    how = Writing(
        channels=channels,
        units=units,
        name=path.name,
        headroom=headroom,
        threads=threads,
        thumbnail=lambda shrink: develop(frame, shrink=shrink),
        for_converter=lambda rows, white: desaturated(frame, rows, white),
    )
    with whole_file(path) as file:
        return output_format(path).part("writing").write(file, frame, how)


def check_stack_writable_as(path: Path, page: Frame, channels: str | None) -> None:
    writing = output_format(path).part("writing")
    if not hasattr(writing, "StackWriter"):
        raise ClipdenoiseError(f"it is a stack, and {path.name} can hold one picture only: write a TIFF")
    if (channels or "mosaic").lower() != "mosaic" and (channels or "").lower() not in _whole_page(page):
        raise ClipdenoiseError(f"a stack keeps its axes and all its planes: leave out --channels {channels}")
    writing.check(page, "mosaic")


def _whole_page(page: Frame) -> tuple[str, ...]:
    """The other choices of channels that leave this page as it is."""
    return ("all", "green", "y") if len(page.layout.names) == 1 else ("all",) * (page.layout.period == 1)


@contextmanager
def saving_stack(
    path: Path, container: Container, *, units: str | None = None, **options: bool
) -> Iterator[StackWriter]:
    """The file appears at the end, and only if all went well. `options` are for the format's writer."""
    with whole_file(path) as file:
        yield output_format(path).part("writing").StackWriter(file, container, units, path.name, **options)
