"""Timing a command and its workers."""

import contextlib
import os
import subprocess
import sys
import time
from dataclasses import dataclass

import psutil


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    #: The most that the processes held together, sampled every 20 ms.
    megabytes: float


def run_python(*arguments: object, watch_memory: bool = False, **environment: str) -> Cost:
    before, start, peak = psutil.Process().cpu_times(), time.perf_counter(), 0
    command = [sys.executable, *map(str, arguments)]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with psutil.Popen(command, env=os.environ | environment, **quiet) as process:
        while watch_memory and process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(True)]))
            time.sleep(0.02)
    seconds, after = time.perf_counter() - start, psutil.Process().cpu_times()
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return Cost(seconds, cpu, peak / 1e6)


def run_command(*arguments: object, watch_memory: bool = False, **environment: str) -> Cost:
    return run_python("-m", "clipdenoise", *arguments, watch_memory=watch_memory, **environment)
