"""Kernels: functions that Numba compiles on first use, and that later runs load without Numba.

Importing and starting Numba would be a quarter of a small run, so only `compiler.py` does.
"""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from clipdenoise.runtime import cache, linker

#: Each is called once, when a kernel first turns out not to be in the cache on disk.
before_compiling: list[Callable[[], None]] = []
_lock = threading.RLock()


class Kernel:
    """It releases the GIL. Called from Python it should return no array, or Numba is imported for that."""

    def __init__(self, function: Callable[..., Any]) -> None:
        cache.note_sources(function)
        self.function = function
        self._variants: dict[object, Callable[..., Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        kinds = _kind(arguments)
        if kinds not in self._variants:
            with _lock:
                if kinds not in self._variants:
                    self._variants[kinds] = self._stored(kinds) or self._compiled(kinds, arguments)
        return self._variants[kinds](*arguments)

    def _stored(self, kinds: object) -> Callable[..., Any] | None:
        code = cache.load(self.function, kinds)
        return code and linker.link(code)

    def _compiled(self, kinds: object, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        while before_compiling:
            before_compiling.pop()()
        from clipdenoise.runtime.compiler import compile_kernel

        variant, code = compile_kernel(self.function, arguments)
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
