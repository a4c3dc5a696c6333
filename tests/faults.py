"""Filters for `--filter tests.faults:NAME`. Loading one also makes reading misbehave on files named so."""

import ctypes
import os
import signal
import time
from pathlib import Path

from clipdenoise.io import reading

opened = []
real_read = reading._read_file


def faulty_read(file, path, *rest):
    if path.stem == "crash" or (path.stem == "victim" and "poison" in opened):
        os.kill(os.getpid(), signal.SIGSEGV)
    if path.stem == "hang":
        path.with_name(".hanging").write_text(str(os.getpid()))
        ctypes.PyDLL(None).sleep(3600)  # As a C library may, it keeps the interpreter's lock.
    if path.stem == "bug":
        raise ZeroDivisionError("two\nlines")
    opened.append(path.stem)
    return real_read(file, path, *rest)


reading._read_file = faulty_read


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
