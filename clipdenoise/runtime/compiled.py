"""Kernels: functions that Numba compiles on first use, and that later runs load without Numba.

Importing and starting Numba would be a quarter of a small run, so only `compiler.py` does.
"""

import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from clipdenoise.runtime import cache, linker

#: Each is called once, when a kernel first turns out not to be in the cache on disk.
before_compiling: list[Callable[[], None]] = []
_lock = threading.RLock()
if sys.platform != "win32":
    # A child would inherit locks that no thread of its own will release, so a fork waits for the compiler.
    # It is registered after the hooks of concurrent.futures and logging, so it runs before they take theirs.
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


class Kernel:
    """It releases the GIL. Called from Python it should return no array, or Numba is imported for that."""

    def __init__(self, function: Callable[..., Any]) -> None:
        cache.note_sources(function)
        self.function = function
        self._variants: dict[object, Callable[..., Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        kinds = _kind(arguments)
        if kinds not in self._variants:
            # Ctrl-C reaches only the main thread, and would leave Numba half imported or half through.
            pool = ThreadPoolExecutor(1)
            prepared = pool.submit(self._prepare, kinds, arguments)
            pool.shutdown(wait=False)
            prepared.result()
        return self._variants[kinds](*arguments)

    def _prepare(self, kinds: object, arguments: tuple[Any, ...]) -> None:
        with _lock:
            if kinds not in self._variants:
                code = cache.load(self.function, kinds) if linker.is_tested() else None
                self._variants[kinds] = (code and linker.link(code)) or self._compiled(kinds, arguments)

    def _compiled(self, kinds: object, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        from clipdenoise.runtime import compiler

        if not linker.is_tested():
            return compiler.through_numbas_cache(self.function, arguments, kinds)
        variant, code = compiler.compile_kernel(self.function, arguments)
        if code:
            cache.save(self.function, kinds, code)
        return variant


def kernel(function: Callable[..., Any]) -> Any:
    return Kernel(function)


def _kind(value: Any) -> object:
    """All that Numba's type of an argument depends on."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        order = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        return value.dtype.str, value.ndim, order, flags.writeable, flags.aligned
    name = type(value).__name__
    return (name, *map(_kind, value)) if isinstance(value, tuple) else name
