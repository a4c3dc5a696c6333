"""Machine code on disk, kept so that a bad cache costs time and nothing else.

There is a file for each kernel, kind of arguments and processor: a checksum, and then the code. Loading one
runs what it holds, so none is trusted that another user could have written.
"""

import hashlib
import os
import pickle
import stat
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from clipdenoise.runtime.linker import MachineCode, toolchain

Function = Callable[..., Any]


def note_sources(function: Function) -> None:
    """Read them as it is imported: an upgrade during a run must not get old code stored under new sources."""
    _sources(Path(function.__code__.co_filename).parent)


def load(function: Function, kinds: object) -> MachineCode | None:
    for path in _paths(function, kinds, create=False):
        with suppress(OSError), path.open("rb") as file:
            stored = file.read() if _is_trusted(os.fstat(file.fileno()), function) else b""
            if stored[:4] == _checksum(function, stored[4:]):
                return MachineCode(*pickle.loads(stored[4:]))
    return None


def save(function: Function, kinds: object, code: MachineCode) -> None:
    """In the first place that takes it. With none, each run compiles."""
    content = pickle.dumps(tuple(code))
    for path in _paths(function, kinds):
        temporary = path.with_suffix(f".{os.urandom(4).hex()}")
        with suppress(OSError):
            try:
                temporary.touch(0o644)
                temporary.write_bytes(_checksum(function, content) + content)
                temporary.replace(path)
                return
            finally:
                temporary.unlink(missing_ok=True)


def leave_mark(name: str) -> bool | None:
    """Whether the cache lacked this mark, for this processor. None if there is no place to keep it."""
    for path in _paths(leave_mark, name):
        with suppress(OSError):
            is_new = not path.with_suffix(".mark").exists()
            path.with_suffix(".mark").touch(0o644)
            return is_new
    return None


def folder_for_numba(function: Function, kinds: object) -> Path | None:
    """For Numba's own cache. It knows nothing of a kernel's other sources, so they are in the name."""
    for path in _paths(function, (kinds, _checksum(function, b""))):
        with suppress(OSError):
            path.mkdir(0o700, exist_ok=True)  # Whatever permissions Numba gives to its files
            if _is_trusted(path.stat(), function) and os.access(path, os.W_OK):
                return path
    return None


def _paths(function: Function, kinds: object, *, create: bool = True) -> Iterator[Path]:
    source = Path(function.__code__.co_filename)
    name = f"{source.stem}.{function.__name__}.{_digest(kinds, toolchain())}.kernel"
    own, chosen = f"{source.parent.name}_{_digest(str(source.parent))}", os.environ.get("NUMBA_CACHE_DIR")
    folders = [Path(chosen, own)] if chosen else []
    folders.append(source.parent / "__pycache__")
    with suppress(RuntimeError):  # A user may have no home.
        folders.append(_users_cache() / "clipdenoise" / own)
    for folder in folders:
        is_chosen = chosen and folder == folders[0]
        with suppress(OSError):
            if create or is_chosen:
                folder.mkdir(0o755, parents=True, exist_ok=True)
            if _is_trusted(folder.stat(), function):
                yield folder / name
                if is_chosen and os.access(folder, os.W_OK):
                    return


def _is_trusted(status: os.stat_result, function: Function) -> bool:
    """Only this user can write it, or one who can change the package anyway. Windows has no such bits."""
    if sys.platform == "win32":
        return True
    owners = os.geteuid(), 0, os.stat(function.__code__.co_filename).st_uid
    return status.st_uid in owners and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _users_cache() -> Path:
    named = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(named or Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache"))


def _digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:12]


def _checksum(function: Function, content: bytes) -> bytes:
    """Of the sources too, so that a stale file fails as a damaged one does."""
    return zlib.crc32(content, _sources(Path(function.__code__.co_filename).parent)).to_bytes(4)


@cache
def _sources(folder: Path) -> int:
    """Kernels inline their neighbours' code, and that of this folder."""
    own = Path(__file__).parent
    files = sorted(folder.glob("*.py"))
    return zlib.crc32(b"".join(map(Path.read_bytes, files)), 0 if folder == own else _sources(own))
