"""What a format's reader and writer are given."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Protocol

import numpy as np

from clipdenoise.frame import Frame, Image
from clipdenoise.io.fields.directories import Header


@dataclass(frozen=True)
class Source:
    file: BinaryIO
    path: Path
    #: Its first bytes.
    head: bytes
    #: Its directories, if it is built as a TIFF, and our record in them.
    header: Header | None
    record: dict[str, Any] | None
    #: Closed once the last page has been read.
    resources: ExitStack
    threads: int = 1


@dataclass(frozen=True, kw_only=True)
class Writing:
    channels: str | None
    #: "normalized", "dn", or None for the format's own.
    units: str | None = None
    #: The file's name, which can ask for a flavour of the format.
    name: str = ""
    #: In EV, if the user fixed it.
    headroom: float | None = None
    threads: int
    #: A small picture of the frame in linear sRGB, given the least factor to shrink it by.
    thumbnail: Callable[[int], Image]
    #: Rows of the frame as a raw converter has to see them, given the value of the file's white level.
    for_converter: Callable[[slice, np.float32], Image]


class StackWriter(Protocol):
    """What a format's `writing.StackWriter(file, container, units, name)` is."""

    def add(self, frame: Frame) -> None:
        """Write the next page."""

    def finish(self, channels: list[Frame]) -> None:
        """Describe the pages, by a frame of each channel. Its samples do not matter."""
