"""Outputs appear whole or not at all."""

import errno
import itertools
import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from clipdenoise.errors import ClipdenoiseError

#: Releases up to 1.1.0 gave theirs a suffix.
TEMPORARY = re.compile(r"\.clipdenoise-[0-9a-f]{16}(\.\w+)?")
#: Where files cannot be locked, a temporary counts as abandoned after this many seconds.
ABANDONED_AFTER = 24 * 3600
#: Seconds between tries to replace an open file: time for a virus scanner or a thumbnailer to let go.
PAUSES = (0.1, 0.2, 0.4, 0.8, 1.5)

#: By path, the complaint that `side_outputs` holds back.
_postponed: ContextVar[dict[Path, str]] = ContextVar("postponed")


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """A hidden file to write to, which becomes `path` if all goes well.

    Never open it again by name: on an SMB share its lock bars every other descriptor (flock(2)).
    """
    temporary = _temporary_name(path.parent)
    try:
        with _claim(temporary) as file:
            yield file
            _sync(file)
            if sys.platform == "win32":  # Windows renames no open file.
                file.close()
            if not _replace(temporary, path):
                _report(path, _set_aside(temporary, path))
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _replace(temporary: Path, path: Path) -> bool:
    """False if the old file stays in use. Windows then refuses, and so does a share that it serves."""
    for pause in (*PAUSES, 0):
        try:
            os.replace(temporary, path)
            return True
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EBUSY):
                raise
        # On Windows, only being open keeps it from another run's sweep.
        with temporary.open("rb") if sys.platform == "win32" else nullcontext():
            time.sleep(pause)
    return False


def _set_aside(temporary: Path, path: Path) -> Path:
    """Keep the finished file under a free name, with the endings that mark it as a result."""
    names = (path.with_name(f"new{number}-{path.name}") for number in itertools.count(1))
    return temporary.rename(next(name for name in names if not os.path.lexists(name)))


def _report(path: Path, spare: Path) -> None:
    complaint = (
        f"cannot replace {path}, which is open in another program or read-only: "
        f"close it and run again, or take the new one from {spare.name} beside it"
    )
    if path not in _postponed.get({}):
        raise ClipdenoiseError(complaint)
    _postponed.get()[path] = complaint


@contextmanager
def side_outputs(*paths: Path | None) -> Iterator[None]:
    """If one of these is in use, fail only at the end, so that an open preview does not cost the result."""
    complaints = dict.fromkeys(filter(None, paths), "")
    token = _postponed.set(complaints)
    try:
        yield
    except ClipdenoiseError as error:
        raise type(error)("; ".join(filter(None, [str(error), *complaints.values()]))) from error
    finally:
        _postponed.reset(token)
    if any(complaints.values()):
        raise ClipdenoiseError("; ".join(filter(None, complaints.values())))


def _sync(file: BinaryIO) -> None:
    """Or else a power cut can leave the new name on the disk, and not the content."""
    file.flush()
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # Some mounts cannot.
            raise


@contextmanager
def trial_file(folder: Path) -> Iterator[Path]:
    """A hidden, empty file. `tempfile` would retry for hours in a folder that Windows closes to us."""
    path = _temporary_name(folder)
    path.touch(exist_ok=False)
    try:
        yield path
    finally:
        with suppress(OSError):
            path.unlink()


def _temporary_name(folder: Path) -> Path:
    return folder / f".clipdenoise-{os.urandom(8).hex()}"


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
            is_recent = time.time() - temporary.stat().st_mtime < ABANDONED_AFTER
            if isinstance(error, BlockingIOError) or is_recent:
                return
        temporary.unlink()


def cannot_write(path: Path, error: OSError) -> ClipdenoiseError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return ClipdenoiseError(f"cannot write {path}, the disk is full: free some space, or write elsewhere")
    if error.errno == errno.ENOENT:
        return ClipdenoiseError(f"cannot write {path}, its folder does not exist: create it first")
    return ClipdenoiseError(f"cannot write {path} ({error.strerror or error}): choose another place")
