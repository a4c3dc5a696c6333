"""How every kernel is compiled, cached and spread over threads."""

import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

from clipdenoise.runtime.cache import KernelCache

T = TypeVar("T")
R = TypeVar("R")

BAND_SAMPLES = 1 << 19


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call, release the GIL, and keep the machine code on disk where possible."""
    # Numba checks a cached kernel against its own file alone, but kernels inline their neighbours' code.
    own, lanes = Path(function.__code__.co_filename).parent, Path(__file__).parent
    function.__qualname__ += f"_{_checksum(own) ^ _checksum(lanes):08x}"
    compiled: Any = numba.njit(function, nogil=True, error_model="numpy")
    with suppress(RuntimeError, OSError):  # With no writable folder, each run compiles.
        compiled._cache = KernelCache(function)
    return compiled


@cache
def _checksum(folder: Path) -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py"))))


def in_threads(work: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """Yield `work(item)` in order. Few items are ahead at once, which bounds memory and Ctrl-C's wait."""
    if threads == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        ahead: deque[Future[R]] = deque()
        try:
            for item in items:
                ahead.append(pool.submit(work, item))
                if len(ahead) > 2 * threads:
                    yield ahead.popleft().result()
            while ahead:
                yield ahead.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def in_bands(work: Callable[[int, int], None], shape: tuple[int, ...], threads: int) -> None:
    """Call `work(top, bottom)` on bands of rows that fit the cache."""
    rows = max(BAND_SAMPLES // max(shape[1], 1), 1)
    tops = range(0, shape[0], rows)
    deque(in_threads(lambda top: work(top, min(top + rows, shape[0])), tops, min(threads, len(tops))), 0)


def on_first_compile(callback: Callable[[], None]) -> None:
    """Call back once, if a kernel turns out not to be in the cache on disk."""
    waiting = [callback]

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            while waiting:
                waiting.pop()()

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Listener())
