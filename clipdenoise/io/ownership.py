"""Which files are ours, and which an output may replace."""

import errno
import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.io.fields.directories import read_header
from clipdenoise.io.output import cannot_write
from clipdenoise.io.record import NAME, has_record, parse_record

#: How a PNG, a PDF and an SVG name the program that made them.
SIGNATURE = re.compile(rb"(tEXtSoftware\0|/Creator \(|<cc:Agent>\s*<dc:title>)" + NAME.encode())
SIGNED_FORMATS = (b"\x89PNG", b"%PDF", b"<?xml")
SEARCHED_BYTES = 1 << 20


def check_target(path: Path, inputs: Iterable[Path], overwrite: bool) -> None:
    """Raise unless `path` may be written: never an input, and another's file only with `overwrite`."""
    try:
        if os.path.lexists(path):
            _check_replaceable(path, inputs, overwrite)
        # A folder that is yet to be made is as writable as the one that will hold it.
        folder = next((parent for parent in path.parents if parent.exists()), Path())
        if not folder.is_dir():
            raise NotADirectoryError(errno.ENOTDIR, f"{folder} is not a folder")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise PermissionError(errno.EACCES, "its folder is not writable")
    except OSError as error:
        raise cannot_write(path, error) from error


def _check_replaceable(path: Path, inputs: Iterable[Path], overwrite: bool) -> None:
    if path.exists():
        target = path.stat()
        for source in inputs:
            with suppress(OSError):
                if os.path.samestat(target, os.stat(source)):
                    raise ClipdenoiseError(
                        f"the output {path} is an input, or a link to one, and inputs are never replaced: "
                        "choose another name"
                    )
        if not path.is_file():
            kind = "a folder" if path.is_dir() else "not an ordinary file"
            raise ClipdenoiseError(f"the output {path} is {kind}: choose another name")
    if not (overwrite or is_ours(path)):
        raise ClipdenoiseError(
            f"{path} exists and clipdenoise did not write it: choose another name, or use --overwrite"
        )


def is_ours(path: Path) -> bool:
    """Whether clipdenoise wrote this file: a result, a picture or a profile."""
    try:
        with path.open("rb") as file:
            if header := read_header(file):
                return has_record(header.main)
            size = file.seek(0, os.SEEK_END)
            file.seek(0)
            head = file.read(SEARCHED_BYTES)
            if head.startswith(SIGNED_FORMATS):
                file.seek(max(size - SEARCHED_BYTES, 0))
                return bool(SIGNATURE.search(head) or SIGNATURE.search(file.read()))
            if not head.startswith(b"{"):
                return False
            return {"schema", "planes"} <= json.loads(head + file.read(16 * SEARCHED_BYTES)).keys()
    except (OSError, ValueError, RecursionError):
        return False


def stored_record(path: Path) -> dict[str, Any] | None:
    """The record of a TIFF or DNG of ours, from its header. None unless it is whole and readable."""
    with suppress(OSError, ClipdenoiseError):
        if path.is_file():
            with path.open("rb") as file:
                header = read_header(file)
            if header and not header.overruns:
                return parse_record(header.main)
    return None
