"""How well a folder run uses the cores, and how fast the command line answers."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.data import MissingError
from clipdenoise.settings import thread_count

CORES = 2


def _run(*arguments: object) -> tuple[float, float]:
    """The wall and the CPU seconds of a command and its workers."""
    before, start = psutil.Process().cpu_times(), time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "clipdenoise", *map(str, arguments)], check=True, capture_output=True
    )
    wall, after = time.perf_counter() - start, psutil.Process().cpu_times()
    return wall, after.children_user + after.children_system - before.children_user - before.children_system


def busy_cores() -> Iterator[dict[str, str]]:
    """A folder on two cores

    `declip FOLDER --threads 2` on copies of a simulated raw, with the kernels compiled. Busy is the CPU
    time of the command and its workers over twice the wall time, start-up included.
    The rerun skips every file.
    """
    if thread_count(None) < CORES or sys.platform != "linux":
        raise MissingError("this needs two cores, and Linux to count the CPU time of child processes")
    for count, size, file_format in [
        (100, "600x400", "tiff"),
        (15, "3000x2000", "dng"),
        (6, "6000x4000", "tiff"),
    ]:
        with tempfile.TemporaryDirectory() as scratch:
            raw, folder = Path(scratch, "raw.dng"), Path(scratch, "photos")
            options = ("--format", file_format, "--threads", CORES)
            _run("simulate", "-o", raw, "--noise", "0.004,0.0004", "--size", size)
            _run("declip", raw, *options)
            folder.mkdir()
            for number in range(count):
                (folder / f"{number}.dng").hardlink_to(raw)
            wall, cpu = _run("declip", folder, *options)
            yield {
                "Folder": f"{count} of {size}, to {file_format.upper()}",
                "Seconds a file": f"{wall / count:.2f}",
                "Busy": f"{cpu / (CORES * wall):.0%}",
                "Target": "85%",
                "Rerun, seconds in all": f"{_run('declip', folder, *options)[0]:.2f}",
            }


def start_up() -> Iterator[dict[str, str]]:
    """Start-up

    The median wall time of five runs.
    """
    for arguments in (["--version"], ["--help"], ["declip", "--help"]):
        seconds = sorted(_run(*arguments)[0] for _ in range(5))[2]
        yield {"Command": f"`{' '.join(arguments)}`", "Seconds": f"{seconds:.2f}", "Target": "0.30"}


BENCHMARKS = [busy_cores, start_up]
