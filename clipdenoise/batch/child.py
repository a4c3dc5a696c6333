"""The inside of a worker process: take a call, run it, answer."""

import faulthandler
import gc
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from clipdenoise.errors import ClipdenoiseError, UsageError

#: A decoder is taken to hang after this long, plus a second for each megabyte of the file.
READ_SECONDS = 30.0

_answers: IO[bytes] | None = None
_answering = threading.Lock()


def tell(kind: str, value: Any = None) -> None:
    """Send a message to the parent, from any thread."""
    if _answers is not None:
        message = pickle.dumps((kind, value))
        with _answering:
            _answers.write(message)
            _answers.flush()


def start_reading(path: Path, called: str = "it") -> None:
    """From here to `stop_reading` the parent keeps time. Nothing else has a limit."""
    seconds = READ_SECONDS
    with suppress(OSError):
        seconds += path.stat().st_size / 1e6
    with suppress(KeyError, ValueError):
        seconds = float(os.environ["CLIPDENOISE_READ_TIMEOUT"])
    tell("reading", (called, seconds))


def stop_reading() -> None:
    tell("reading", (None, None))


@contextmanager
def reading(path: Path) -> Iterator[None]:
    start_reading(path, str(path))
    yield
    stop_reading()


def serve() -> None:
    global _answers
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    faulthandler.enable()
    gc.set_threshold(300_000)  # Collecting at the usual pace takes a quarter of the imports' time.
    # The pipes move out of the way of whatever a decoder or a user's filter prints or reads.
    requests, _answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    _die_with_parent()
    calls: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, calls), daemon=True).start()
    with suppress(Exception):  # The first call will need it, and will report a failure.
        import numpy  # noqa: F401
    while True:
        function, arguments = calls.get()
        try:
            tell("returned", function(*arguments))
        except Exception as error:
            tell("raised", _plain(error))
        gc.collect()  # No picture may linger in a cycle.
        gc.freeze()  # What is left is libraries, which need no second look.


def _listen(requests: IO[bytes], calls: queue.SimpleQueue[Any]) -> None:
    """The pipe closes when the parent dies, however it dies, and then so do we."""
    try:
        while True:
            calls.put(pickle.load(requests))
    finally:
        os._exit(1)


def _die_with_parent() -> None:
    """Linux can end us even while a C library holds the interpreter's lock, which stops `_listen`."""
    if sys.platform == "linux":
        with suppress(ImportError, OSError, AttributeError):
            import ctypes

            set_parent_death_signal = 1
            ctypes.CDLL(None).prctl(set_parent_death_signal, int(signal.SIGKILL))


def _plain(error: Exception) -> ClipdenoiseError:
    """One line, in a class that the parent can unpickle without heavy imports."""
    if isinstance(error, ClipdenoiseError):
        return (UsageError if isinstance(error, UsageError) else ClipdenoiseError)(str(error))
    if isinstance(error, MemoryError):
        return ClipdenoiseError("there is not enough memory for it: free some, or try --threads 1")
    if isinstance(error, OSError) and error.strerror:
        where = f" at {error.filename}" if error.filename else ""
        return ClipdenoiseError(f"{error.strerror.lower()}{where}: check the path, its rights and the disk")
    traceback.print_exception(error)
    cause = " ".join(f"{type(error).__name__}: {error}".split())
    return ClipdenoiseError(f"unexpected {cause}; this is a bug, so please report it with the output of -v")
