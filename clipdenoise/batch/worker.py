"""A child process that runs functions for us and may crash, hang or be killed at any time.

It is a plain subprocess: a fork can hang in OpenMP, and `multiprocessing` refuses to start
children inside a Dask worker. `child.py` is the other end of its pipes.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, Self, TypeVar

from clipdenoise.errors import ClipdenoiseError

T = TypeVar("T")

#: Told each ("progress", fraction) and ("compiling", message) of a call.
Listener = Callable[[str, Any], None]

# The child gets our search path, and so not the working folder that `-c` would put first.
_START = "import sys; sys.path[:] = sys.argv[1:]; from clipdenoise.batch.child import serve; serve()"
_DEFAULTS = {
    "OPENBLAS_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    # Large pages spare page faults, and in one heap each step reuses what the last one's threads freed.
    "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1:glibc.malloc.arena_max=1",
}
_TICK = 0.25
#: The process of `head_start`, until a worker takes it.
_early: list[subprocess.Popen[bytes]] = []


class CrashError(ClipdenoiseError):
    """The process died, which another try in a fresh one may cure."""


class Worker:
    """Starts its process on first use, and again after each loss."""

    def __init__(self, *, verbose: bool = False, bounded: bool = False, folder: str | None = None) -> None:
        self.verbose = verbose
        #: Libraries must not start threads of their own.
        self.bounded = bounded
        self._folder = folder
        self._process: subprocess.Popen[bytes] | None = None
        self._messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def call(self, function: Callable[..., T], *arguments: Any, listener: Listener | None = None) -> T:
        """Return what the function returns there. Every failure is a ClipdenoiseError."""
        request = pickle.dumps((function, arguments))
        process = self._started()
        assert process.stdin
        with suppress(OSError, ValueError):  # If it is dead, its messages end and say so.
            process.stdin.write(request)
            process.stdin.flush()
        reading, limit, waited = None, None, 0.0
        while True:
            try:
                kind, value = self._messages.get(timeout=_TICK)
            except queue.Empty:
                # Ticks are counted, not read off a clock, so that Ctrl-Z or a closed lid is no hang.
                waited += _TICK
                if limit is not None and waited > limit:
                    self._stop()
                    raise ClipdenoiseError(_hang(reading, limit)) from None
                continue
            if kind == "returned":
                return value
            if kind == "raised":
                raise value
            if kind == "ended":
                with suppress(subprocess.TimeoutExpired):
                    process.wait(1)
                self._stop()
                raise CrashError(_crash(process.returncode, reading))
            if kind == "reading":
                (reading, limit), waited = value, 0.0
            elif listener:
                listener(kind, value)

    def close(self) -> None:
        """For good, at once, and from any thread: a call in progress fails."""
        self._closed = True
        self._stop()

    def _started(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise ClipdenoiseError("the run was stopped")
            if self._process is None:
                is_usual = not (self.verbose or self.bounded or self._folder)
                self._process = _early.pop() if _early and is_usual else self._spawn()
                _end_early()
                self._messages = queue.SimpleQueue()
                pipe = self._process.stdout
                threading.Thread(target=_relay, args=(pipe, self._messages), daemon=True).start()
            return self._process

    def _spawn(self) -> subprocess.Popen[bytes]:
        environment = {**_DEFAULTS, **os.environ}
        if self.bounded:
            environment["OMP_NUM_THREADS"] = "1"
        try:
            return subprocess.Popen(
                [sys.executable, "-u", "-c", _START, *map(os.path.abspath, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=None if self.verbose else subprocess.DEVNULL,
                env=environment,
                cwd=self._folder,
            )
        except OSError as error:
            raise ClipdenoiseError(f"cannot start a process ({error.strerror}): try --threads 1") from error

    def _stop(self) -> None:
        with self._lock:
            if self._process is not None:
                _kill(self._process)
                self._process = None


@contextmanager
def head_start() -> Iterator[None]:
    """Start a process now, for the first worker to take if it has the usual options."""
    with suppress(ClipdenoiseError):  # That worker will fail alike, and be heard.
        _early.append(Worker()._spawn())
    try:
        yield
    finally:
        _end_early()


def _end_early() -> None:
    while _early:
        process = _early.pop()
        assert process.stdout
        _kill(process)
        process.stdout.close()


def _kill(process: subprocess.Popen[bytes]) -> None:
    """Nothing in the child needs saving, and an orderly exit is slow."""
    assert process.stdin
    process.kill()
    with suppress(OSError):
        process.stdin.close()
    with suppress(subprocess.TimeoutExpired):  # A dead mount can hold even a killed process.
        process.wait(1)


def _relay(pipe: IO[bytes], messages: queue.SimpleQueue[tuple[str, Any]]) -> None:
    with pipe, suppress(Exception):  # The pipe can end anywhere, also inside a message.
        while True:
            messages.put(pickle.load(pipe))
    messages.put(("ended", None))


def _hang(reading: str | None, limit: float) -> str:
    return (
        f"the decoder hung on {reading} for {limit:.0f} s: the file is probably damaged, so copy it again "
        "(on slow storage, set CLIPDENOISE_READ_TIMEOUT to more seconds)"
    )


def _crash(status: int | None, reading: str | None) -> str:
    names = {-number.value: number.name for number in signal.Signals}
    how = names.get(status or 0, f"exit status {status}")
    if how in ("SIGKILL", "SIGTERM", "SIGINT"):
        return f"the worker was killed ({how}), perhaps for lack of memory: free some, or try --threads 1"
    if reading:
        return f"the decoder crashed on {reading} ({how}): the file is probably damaged, so copy it again"
    return f"the worker crashed ({how}): run again with -v to see the cause"
