"""Writing a frame, in the format that the name's suffix asks for."""

from pathlib import Path
from typing import Any

from clipdenoise.corrections.missing import with_black_for_nan
from clipdenoise.frame import Frame
from clipdenoise.highlights.whitening import with_white_highlights
from clipdenoise.io.formats import output_format
from clipdenoise.io.interface import Writing
from clipdenoise.io.output import whole_file
from clipdenoise.report.rendering import develop


def check_writable_as(path: Path, frame: Frame, channels: str | None) -> None:
    """Raise if `frame` cannot go into a file of this name with these channels."""
    output_format(path).part("writing").check(frame, channels)


def save(path: Path, frame: Frame, *, channels: str | None = None, threads: int = 1) -> dict[str, Any]:
    """Write `frame`, whatever is at `path`, and return facts for the user as JSON values."""
    check_writable_as(path, frame, channels)
    if path.suffix.lower() == ".dng":
        frame = with_black_for_nan(frame)
    how = Writing(
        channels=channels,
        threads=threads,
        thumbnail=lambda shrink: develop(frame, shrink=shrink),
        for_converter=lambda rows, white: with_white_highlights(rows, frame, white),
    )
    with whole_file(path) as temporary, temporary.open("wb") as file:
        return output_format(path).part("writing").write(file, frame, how)
