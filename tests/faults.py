"""Filters for `--filter tests.faults:NAME`. Loading one also makes LibRaw misbehave on files named so."""

import ctypes
import os
import signal
import threading
import time
from pathlib import Path

import rawpy

opened = []


class Faulty(rawpy.RawPy):
    def open_buffer(self, file):
        name = Path(getattr(file, "name", ""))
        if name.stem == "crash" or (name.stem == "victim" and "poison" in opened):
            os.kill(os.getpid(), signal.SIGSEGV)
        if name.stem == "hang":
            name.with_name(".hanging").write_text(str(os.getpid()))
            # As a C library would, it keeps the interpreter's lock.
            ctypes.PyDLL(None).sleep(3600) if os.name == "posix" else threading.Event().wait()
        if name.stem == "bug":
            raise ZeroDivisionError("two\nlines")
        opened.append(name.stem)
        return super().open_buffer(file)


rawpy.RawPy = Faulty


def identity(image, sigma):
    return image


def slow(image, sigma):
    time.sleep(1)
    return image


def chatty(image, sigma):
    print("the filter speaks with", os.environ["OPENBLAS_NUM_THREADS"], "thread")
    return image


def gated(image, sigma):
    """From a process's second file on, it waits for the test."""
    if len(opened) > 1:
        Path(f".waiting{os.getpid()}").touch()
        while not Path(".go").exists():
            time.sleep(0.02)
    return image
