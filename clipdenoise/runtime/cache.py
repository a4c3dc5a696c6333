"""Compiled kernels on disk, kept so that a bad cache costs time and nothing else.

Numba's own files have no checksum, so what a power cut leaves of them ends every later run, and
Numba also gives up when it cannot write them.
"""

import hashlib
import os
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps


class KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stem = os.path.join(self.cache_path, self._impl.filename_base)
        self._cache_file = _Files(stem, (numba.__version__, self._impl.locator.get_source_stamp()))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first import its whole compiler, a quarter of a small run. Machine code needs only this.
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


class _Files:
    """A file for each signature and processor: a checksum, then what Numba asks to keep."""

    def __init__(self, stem: str, version: object) -> None:
        self.stem, self.version = stem, repr(version).encode()

    def load(self, key: object) -> Any:
        with suppress(OSError):
            stored = self._path(key).read_bytes()
            if stored[:4] == self._checksum(stored[4:]):
                return pickle.loads(stored[4:])
        return None

    def save(self, key: object, data: object) -> None:
        path, content = self._path(key), dumps(data)
        temporary = path.with_suffix(f".{os.urandom(4).hex()}")
        try:
            temporary.write_bytes(self._checksum(content) + content)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)

    def _path(self, key: object) -> Path:
        return Path(f"{self.stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:12]}.nbc")

    def _checksum(self, content: bytes) -> bytes:
        """Of the version too, so that a stale file fails as a damaged one does."""
        return zlib.crc32(content, zlib.crc32(self.version)).to_bytes(4)
