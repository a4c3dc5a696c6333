"""Outputs appear whole or not at all, and replace only what may be replaced."""

import errno
import json
import os
import re
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.io.fields.directories import read_header
from clipdenoise.io.record import NAME, has_record, parse_record

TEMPORARY = re.compile(rf"\.{NAME}-[0-9a-f]{{16}}(\.\w+)?")
#: Where files cannot be locked, a temporary counts as abandoned after this many seconds.
ABANDONED_AFTER = 24 * 3600
#: How a PNG, a PDF and an SVG name the program that made them.
SIGNATURE = re.compile(rb"(tEXtSoftware\0|/Creator \(|<cc:Agent>\s*<dc:title>)" + NAME.encode())
SIGNED_FORMATS = (b"\x89PNG", b"%PDF", b"<?xml")
SEARCHED_BYTES = 1 << 20


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A hidden file to write to, with the suffix of `path`, which becomes `path` if all goes well."""
    suffix = path.suffix if re.fullmatch(r"\.\w{1,8}", path.suffix) else ""
    temporary = path.parent / f".{NAME}-{os.urandom(8).hex()}{suffix}"
    try:
        with _claim(temporary) as held:
            yield temporary
            if sys.platform == "win32":  # Windows renames no open file.
                held.close()
            os.replace(temporary, path)
    except OSError as error:
        raise _cannot_write(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _claim(temporary: Path) -> BinaryIO:
    """Create and lock it. The lock ends with its process, which is how `sweep` tells the dead."""
    while True:
        file = temporary.open("xb")
        with suppress(OSError):
            _lock(file, wait=True)
        if temporary.exists():  # Or else a sweep came between creating and locking.
            return file
        file.close()


def _lock(file: BinaryIO, *, wait: bool) -> None:
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))


def sweep(folder: Path) -> None:
    """Remove the temporaries that killed runs left in `folder`, and leave those of live runs."""
    with suppress(OSError):
        for name in filter(TEMPORARY.fullmatch, os.listdir(folder)):
            with suppress(OSError):
                _remove_if_abandoned(folder / name)


def _remove_if_abandoned(temporary: Path) -> None:
    if sys.platform == "win32":  # Windows refuses while the writer has it open.
        temporary.unlink()
        return
    with temporary.open("r+b") as file:
        try:
            _lock(file, wait=False)
        except OSError as error:
            if (
                isinstance(error, BlockingIOError)
                or time.time() - temporary.stat().st_mtime < ABANDONED_AFTER
            ):
                return
        temporary.unlink()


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
        raise _cannot_write(path, error) from error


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


def _cannot_write(path: Path, error: OSError) -> ClipdenoiseError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return ClipdenoiseError(f"cannot write {path}, the disk is full: free some space, or write elsewhere")
    if error.errno == errno.ENOENT:
        return ClipdenoiseError(f"cannot write {path}, its folder does not exist: create it first")
    return ClipdenoiseError(f"cannot write {path} ({error.strerror or error}): choose another place")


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
