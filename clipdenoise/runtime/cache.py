"""Machine code on disk, kept so that a bad cache costs time and nothing else.

There is a file for each kernel, kind of arguments and processor: a checksum, and then the code.
"""

import hashlib
import os
import pickle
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
    for path in _paths(function, kinds):
        with suppress(OSError):
            stored = path.read_bytes()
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
                path.parent.mkdir(parents=True, exist_ok=True)
                temporary.write_bytes(_checksum(function, content) + content)
                temporary.replace(path)
                return
            finally:
                temporary.unlink(missing_ok=True)


def _paths(function: Function, kinds: object) -> Iterator[Path]:
    source = Path(function.__code__.co_filename)
    name = f"{source.stem}.{function.__name__}.{_digest(kinds, toolchain())}.kernel"
    folder = f"{source.parent.name}_{_digest(str(source.parent))}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, folder, name)
        with suppress(OSError):
            os.makedirs(chosen, exist_ok=True)
        if os.access(chosen, os.W_OK):
            return
    yield source.parent / "__pycache__" / name
    with suppress(RuntimeError):  # A user may have no home.
        yield _users_cache() / "clipdenoise" / folder / name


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
