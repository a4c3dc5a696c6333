"""Ways to run the command line, and small inputs for it."""

import json
import os
import re
import subprocess
import sys
import time
from contextlib import redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from io import StringIO
from pathlib import Path

import psutil
import pytest
import tifffile

from clipdenoise.cli import main
from clipdenoise.simulation.files import simulate_file

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "clipdenoise"]
NOISE = ("--noise", "0.004,0.0004")
#: Spares a test the estimate and BM3D's start-up, and lets it misbehave by file name.
FAULTY = (*NOISE, "--filter", "tests.faults:identity")

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, limits or names")


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def lines(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def statuses(self):
        return {Path(line["source"]).name: line["status"] for line in self.lines}

    def assert_refused(self, status, *words):
        # Whichever test first needs a kernel gets the notice that it is compiled.
        err = re.sub(r"\Aclipdenoise: compiling .*\n", "", self.err)
        assert (self.status, self.out, err.count("\n")) == (status, "", 1), self
        assert all(word in self.err for word in words), self.err


def run(*arguments):
    """In this process; the workers are real ones."""
    out, err = StringIO(), StringIO()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    assert "Traceback" not in err.getvalue()
    return Result(ended.value.code, out.getvalue(), err.getvalue())


def environment(**more):
    """In which `clipdenoise`, `dask` and `tests.faults` are found."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return {**os.environ, "PATH": path, "PYTHONPATH": str(ROOT), **more}


def start(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": environment(), "text": True}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **{**pipes, **options})


def finish(process):
    try:
        out, err = process.communicate(timeout=600)
    finally:
        process.kill()
    assert "Traceback" not in err, err
    return Result(process.returncode, out, err)


def make_raws(*names, size=(96, 64), seed=0):
    for number, name in enumerate(map(Path, names)):
        name.parent.mkdir(parents=True, exist_ok=True)
        made = name.with_name("made.dng")
        simulate_file(None, made, noise=(0.004, 0.0004), seed=seed + number, size=size)
        made.replace(name)


def listing(folder="."):
    """All files, hidden ones too."""
    paths = Path(folder).rglob("*")
    return sorted(p.relative_to(folder).as_posix() for p in paths if p.is_file() and p.suffix != ".pyc")


def pixels(folder):
    return {name: tifffile.imread(Path(folder, name)).tobytes() for name in listing(folder)}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return result


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def blocks(page, language):
    """The fenced examples of a page of the manual."""
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.DOTALL | re.MULTILINE
    )
