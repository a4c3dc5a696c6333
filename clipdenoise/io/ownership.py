"""Which files are ours, and which an output may replace."""

import errno
import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame.metadata import Tags
from clipdenoise.io.fields.directories import read_header
from clipdenoise.io.formats import FORMATS
from clipdenoise.io.output import cannot_write
from clipdenoise.io.record import NAME, has_record, parse_record

#: How a PNG, a PDF and an SVG name the program that made them.
SIGNATURE = re.compile(rb"(tEXtSoftware\0|/Creator \(|<cc:Agent>\s*<dc:title>)" + NAME.encode())
SIGNED_FORMATS = (b"\x89PNG", b"%PDF", b"<?xml")
SEARCHED_BYTES = 1 << 20
#: Follows the first bytes of our TIFF, whose record comes last and is lost if the file is cut short.
OPENING = NAME.encode().ljust(16, b"\0")
#: Up to this size a result's samples are all checked before it is passed over. Past it, so many places are.
CHECKED_BYTES, PROBES, PROBE_BYTES = 4 << 20, 64, 512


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
    # An empty file is what a power cut leaves, and replacing it loses nothing.
    if not (overwrite or is_ours(path) or (path.exists() and not path.stat().st_size)):
        raise ClipdenoiseError(
            f"{path} exists and clipdenoise did not write it: choose another name, or use --overwrite"
        )


def is_ours(path: Path) -> bool:
    """Whether clipdenoise wrote this file: a result, a picture or a profile."""
    try:
        with path.open("rb") as file:
            if (found := _find_record(file)) is not None:
                file.seek(0)
                return has_record(found) or (not found and OPENING in file.read(2 * len(OPENING)))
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
    """The record of a result of ours, from its header. None unless it is whole and readable."""
    with suppress(OSError, ClipdenoiseError):
        if path.is_file():
            with path.open("rb") as file:
                return parse_record(_find_record(file, whole=True) or {})
    return None


def is_up_to_date(path: Path, fingerprint: str) -> bool:
    """Whether this is the result of that work, and shows no damage.

    Reading every large result again would make a rerun slow, so one is checked in full only where a
    probe finds the zeros that a power cut or a broken copy leaves. Other damage is refused on reading.
    """
    record = stored_record(path)
    if record is None or record.get("fingerprint") != fingerprint:
        return False
    with suppress(OSError), path.open("rb") as file:
        size = path.stat().st_size
        return (size > CHECKED_BYTES and not _has_holes(file, size)) or _can_be_read(path)
    return False


def is_preview_of(path: Path, fingerprint: str) -> bool:
    with suppress(OSError):
        png = path.read_bytes() if path.is_file() else b""
        return fingerprint.encode() in png and png[-8:-4] == b"IEND"
    return False


def _find_record(file: BinaryIO, *, whole: bool = False) -> Tags | None:
    """The fields that would hold it. None for a format without any, or if it must be `whole` and is not."""
    if header := read_header(file):
        return None if whole and header.overruns else header.main
    return next(
        filter(None, (each.part("record").find(file) for each in FORMATS if each.has_own_record)), None
    )


def _has_holes(file: BinaryIO, size: int) -> bool:
    for place in range(PROBES):
        file.seek((2 * place + 1) * size // (2 * PROBES))
        if not any(file.read(PROBE_BYTES)):
            return True
    return False


def _can_be_read(path: Path) -> bool:
    """Reading checks the samples against their record's checksums."""
    from clipdenoise.io.reading import read_pages

    with suppress(ClipdenoiseError):
        return sum(1 for _ in read_pages(path)) > 0
    return False
