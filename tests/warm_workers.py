"""Workers that are forked from one warm process, which spares most tests a second of imports and linking.

Each is still a process of its own that runs `child.serve`. Wherever the environment or the search path
differs from the usual, and with --verbose, the worker starts as it does for a user.
"""

import multiprocessing
import os
import subprocess
import sys
import threading
from multiprocessing import forkserver

from clipdenoise.batch import worker

spawn_afresh = worker.Worker._spawn
_starting = threading.Lock()


def _state():
    """What a process takes on when it starts."""
    return {name: value for name, value in os.environ.items() if name != "PYTEST_CURRENT_TEST"}, [*sys.path]


def _serve(requests, answers, folder):
    from clipdenoise.batch.child import serve

    os.chdir(folder)
    os.dup2(requests.fileno(), 0)
    os.dup2(answers.fileno(), 1)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    requests.close()
    answers.close()
    serve()


class Forked:
    """As much of a `Popen` as a `Worker` uses."""

    def __init__(self, folder):
        (requests, ask), (hear, answers) = multiprocessing.Pipe(False), multiprocessing.Pipe(False)
        context = multiprocessing.get_context("forkserver")
        self._process = context.Process(target=_serve, args=(requests, answers, folder))
        self._process.start()
        self.stdin, self.stdout = (
            os.fdopen(os.dup(ask.fileno()), "wb"),
            os.fdopen(os.dup(hear.fileno()), "rb"),
        )
        self.kill = self._process.kill
        for end in requests, ask, hear, answers:
            end.close()

    @property
    def returncode(self):
        return self._process.exitcode

    def wait(self, seconds):
        self._process.join(seconds)
        if self.returncode is None:
            raise subprocess.TimeoutExpired("worker", seconds)


def use_warm_workers(monkeypatch):
    usual = _state()

    def spawn(self):
        if _state() != usual or self.verbose:
            return spawn_afresh(self)
        with _starting, monkeypatch.context() as starting:
            for name, value in (worker._DEFAULTS | {"PYTHONPATH": os.pathsep.join(sys.path)}).items():
                starting.setenv(name, value)
            forkserver.ensure_running()
        return Forked(self._folder or os.getcwd())

    forkserver.set_forkserver_preload(["tests.warming_up"])
    monkeypatch.setattr(worker.Worker, "_spawn", spawn)
