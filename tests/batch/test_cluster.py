"""A real scheduler and real workers on loopback, started as the manual says."""

import os
import shlex
import signal
import socket
import subprocess
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest

import clipdenoise
from clipdenoise.batch import cluster
from tests.running import (
    FAULTY,
    NOISE,
    blocks,
    environment,
    finish,
    is_gone,
    listing,
    make_raws,
    pixels,
    posix_only,
    run,
    start,
    wait_for,
)

distributed = pytest.importorskip("distributed")
pytestmark = [posix_only, pytest.mark.slow]
GATED = (*NOISE, "--filter", "tests.faults:gated")


class Cluster:
    def __init__(self, folder):
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            port = free.getsockname()[1]
        (example,) = blocks("scientists.md", "console")
        lines = example.replace("8786", str(port)).splitlines()
        scheduler, self.worker, self.command = (shlex.split(line)[1:] for line in lines)
        self.address, self.folder, self.processes = f"tcp://127.0.0.1:{port}", folder, []
        self.scheduler = self.start(scheduler)

    def start(self, command):
        with open(self.folder / "log", "a") as log:
            variables = environment(DASK_TEMPORARY_DIRECTORY=str(self.folder))
            options = {"cwd": self.folder, "stdout": log, "stderr": log, "start_new_session": True}
            self.processes.append(subprocess.Popen(command, env=variables, **options))
        return self.processes[-1]

    def client(self):
        return distributed.Client(self.address, timeout=120, set_as_default=False)

    def grow_to(self, count):
        with self.client() as client:
            for _ in range(count - len(client.nthreads())):
                self.start(self.worker)
            client.wait_for_workers(count, timeout=120)

    def stop(self):
        for process in self.processes:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    started = Cluster(tmp_path_factory.mktemp("dask"))
    yield started
    started.stop()


@pytest.fixture
def two(shared):
    shared.grow_to(2)
    return shared


def waiting():
    return [psutil.Process(int(path.name.removeprefix(".waiting"))) for path in Path().glob(".waiting*")]


def test_the_same_pixels_as_a_local_run(two):
    make_raws("photos/a.dng", "photos/b.dng", "photos/c é.dng", size=(400, 300))
    Path("photos/bad.CR2").write_text("no raw")
    result = run(*two.command[1:], "--json")
    assert result.statuses == {"a.dng": "done", "b.dng": "done", "bad.CR2": "failed", "c é.dng": "done"}
    assert result.status == run("denoise", "photos", "-o", "local/", "--threads", 1).status == 1
    assert pixels("clean") == pixels("local")
    assert "3 up to date" in run(*two.command[1:]).err


def test_darks_give_the_same_pixels_as_in_a_local_run(two):
    make_raws("in/a.dng", "in/b.dng", size=(96, 64))
    Path("darks").mkdir()
    for seed in range(3):
        dark = np.random.default_rng(seed).normal(0, 0.002, (64, 96)).astype(np.float32)
        clipdenoise.write(f"darks/{seed}.dng", replace(clipdenoise.read("in/a.dng"), data=dark, record=None))
    assert (
        run("denoise", "in", "-o", "out/", *FAULTY, "--darks", "darks", "--scheduler", two.address).status
        == 0
    )
    assert run("denoise", "in", "-o", "local/", *FAULTY, "--darks", "darks").status == 0
    assert run("denoise", "in", "-o", "plain/", *FAULTY).status == 0
    assert pixels("out") == pixels("local") != pixels("plain")


def test_a_worker_killed_midway_changes_nothing(two):
    make_raws(*(f"in/{number}.dng" for number in range(6)))
    process = start("declip", "in", "-o", "out/", *GATED, "--scheduler", two.address)
    child = wait_for(waiting)[0]
    dask_worker = child.parent()
    dask_worker.parent().kill()  # Its nanny, which would start it again.
    with suppress(psutil.NoSuchProcess):
        dask_worker.kill()
    wait_for(lambda: is_gone(child))
    Path(".go").touch()
    assert finish(process).status == 0
    assert run("declip", "in", "-o", "local/", *GATED, "--threads", 1).status == 0
    assert len(listing("out")) == 6
    assert pixels("out") == pixels("local")


def test_a_crashing_decoder_costs_no_dask_worker(two):
    make_raws("crash.dng", "good.dng")
    with two.client() as client:
        before = client.nthreads()
        result = run("denoise", ".", *FAULTY, "--json", "--scheduler", two.address)
        assert client.nthreads() == before
    assert result.statuses == {"crash.dng": "failed", "good.dng": "done"}
    assert "decoder crashed" in result.err


def test_ctrl_c_stops_the_cluster_s_work(two):
    make_raws(*(f"in/{number}.dng" for number in range(8)))
    interruptible = partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    process = start(
        "denoise", "in", "-o", "out/", *GATED, "--scheduler", two.address, preexec_fn=interruptible
    )
    children = wait_for(waiting)
    process.send_signal(signal.SIGINT)
    assert finish(process).status == 130
    wait_for(lambda: all(map(is_gone, children)))
    assert len(listing("out")) <= 2


@pytest.mark.skipif(not psutil.LINUX, reason="needs a path that differs between processes")
def test_workers_that_see_other_files_are_found_out(two):
    make_raws("in/a.dng")
    here = "/proc/self/cwd"  # For the workers, this is their own working folder.
    run("denoise", f"{here}/in", "--scheduler", two.address).assert_refused(1, "cannot see", "a.dng")
    run("denoise", "in", "-o", here, "--scheduler", two.address).assert_refused(1, "cannot see the output")
    assert listing() == ["in/a.dng"]


def test_an_unreachable_scheduler(monkeypatch):
    make_raws("a.dng")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        run("denoise", "a.dng", "--scheduler", address).assert_refused(1, "cannot reach", address)
        deaf.listen()  # Now it is some other program's port.
        run("denoise", "a.dng", "--scheduler", address).assert_refused(1, "cannot reach", address)
    finish(start("denoise", "a.dng", "--scheduler", "tcp://127.0.0.1:port")).assert_refused(2, "HOST:PORT")


def test_a_scheduler_with_no_workers_and_then_a_lost_one(tmp_path_factory, monkeypatch):
    make_raws("in/a.dng", "in/b.dng")
    own = Cluster(tmp_path_factory.mktemp("dask"))
    arguments = ("denoise", "in", *GATED, "--scheduler", own.address)
    try:
        own.client().close()  # It is up.
        monkeypatch.setattr(cluster, "FIRST_WORKER_SECONDS", 0.2)
        run(*arguments).assert_refused(1, "no workers")
        own.grow_to(1)
        process = start(*arguments)
        wait_for(waiting)
        own.scheduler.kill()
        result = finish(process)
    finally:
        own.stop()
    assert result.status == 1
    assert "lost the Dask scheduler" in result.err
