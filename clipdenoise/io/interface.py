"""What a format's reader and writer are given."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from clipdenoise.frame import Image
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


@dataclass(frozen=True, kw_only=True)
class Writing:
    channels: str | None
    threads: int
    #: A small picture of the frame in linear sRGB, given the least factor to shrink it by.
    thumbnail: Callable[[int], Image]
    #: Rows of the frame as a raw converter has to see them, given the value of the file's white level.
    for_converter: Callable[[Image, np.float32], Image]
