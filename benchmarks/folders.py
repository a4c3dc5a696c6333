"""How well a folder run uses the cores, and how fast the command line answers."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.data import MissingError
from benchmarks.running import run_command
from clipdenoise.runtime.machine import thread_count

CORES = 2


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
            run_command("simulate", "-o", raw, "--noise", "0.004,0.0004", "--size", size)
            run_command("declip", raw, *options)
            folder.mkdir()
            for number in range(count):
                (folder / f"{number}.dng").hardlink_to(raw)
            cost = run_command("declip", folder, *options)
            yield {
                "Folder": f"{count} of {size}, to {file_format.upper()}",
                "Seconds a file": f"{cost.seconds / count:.2f}",
                "Busy": f"{cost.cpu_seconds / (CORES * cost.seconds):.0%}",
                "Rerun, seconds in all": f"{run_command('declip', folder, *options).seconds:.2f}",
            }


def start_up() -> Iterator[dict[str, str]]:
    """Start-up

    The median wall time of five runs.
    """
    for arguments in (["--version"], ["--help"], ["declip", "--help"]):
        seconds = sorted(run_command(*arguments).seconds for _ in range(5))[2]
        yield {"Command": f"`{' '.join(arguments)}`", "Seconds": f"{seconds:.2f}"}


BENCHMARKS = [busy_cores, start_up]
