"""Crashes, hangs, kills, full disks and damaged files."""

import json
import os
import random
import signal
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest
import tifffile

from clipdenoise.batch.worker import Worker
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.io.profiles import load_profile
from clipdenoise.pipeline.files import estimate_files, process_file
from clipdenoise.settings import Settings
from tests.running import (
    FAULTY,
    NOISE,
    ROOT,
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

pytestmark = posix_only


def limit(kind, amount):
    import resource

    resource.setrlimit(getattr(resource, f"RLIMIT_{kind}"), (amount, amount))


@pytest.mark.slow
def test_a_crash_a_hang_and_a_bug_cost_one_file_each(monkeypatch):
    make_raws(*(f"{name}.dng" for name in ("bug", "crash", "good", "hang", "poison", "victim")))
    monkeypatch.setenv("CLIPDENOISE_READ_TIMEOUT", "8")
    result = run("denoise", ".", *FAULTY, "--json", "--threads", 1)
    errors = {line["source"]: line["error"] for line in result.lines if line["error"]}
    assert result.status == 1
    assert list(errors) == ["bug.dng", "crash.dng", "hang.dng"]
    assert "ZeroDivisionError: two lines" in errors["bug.dng"]
    assert "decoder crashed" in errors["crash.dng"]
    assert "decoder hung" in errors["hang.dng"]
    assert len([name for name in listing() if name.endswith(".denoised.tif")]) == 3
    assert not psutil.pid_exists(int(Path(".hanging").read_text()))


def test_a_single_file_s_crash_is_one_line():
    make_raws("crash.dng")
    run("denoise", "crash.dng", *FAULTY).assert_refused(1, "crash.dng", "SIGSEGV")


@pytest.mark.slow
def test_a_slow_filter_is_no_hang(monkeypatch):
    make_raws("a.dng")
    monkeypatch.setenv("CLIPDENOISE_READ_TIMEOUT", "3")  # The filter takes a second for each of four planes.
    assert run("denoise", "a.dng", *NOISE, "--filter", "tests.faults:slow").status == 0


@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)])
def test_a_stopped_run_leaves_no_worker_even_inside_a_hung_decoder(name, status):
    if name == "SIGKILL" and not psutil.LINUX:
        pytest.skip("elsewhere a worker goes only once its library lets go")
    make_raws("a.dng", "hang.dng", "z.dng")
    interruptible = partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    process = start("denoise", ".", *FAULTY, "--threads", 1, "--json", preexec_fn=interruptible)
    assert json.loads(process.stdout.readline())["status"] == "done"
    wait_for(Path(".hanging").exists)
    (worker,) = psutil.Process(process.pid).children()
    process.send_signal(getattr(signal, name))
    result = finish(process)
    assert result.status == status
    assert name == "SIGKILL" or "1 done, 2 not reached" in result.err
    wait_for(lambda: is_gone(worker))
    assert listing() == [".hanging", "a.denoised.tif", "a.dng", "hang.dng", "z.dng"]


@pytest.mark.slow
def test_killed_at_twenty_moments_a_run_ends_as_an_undisturbed_one():
    make_raws(*(f"in/{number:02}.dng" for number in range(60)), size=(160, 120))
    sources = [Path("in", name).read_bytes() for name in listing("in")]
    arguments = ("declip", "in", *NOISE, "--preset", "fast", "--threads", 1, "--json", "-q", "-o")
    pace = np.median([line["seconds"] for line in run(*arguments, "calm/").lines])
    expected, moments = pixels("calm"), random.Random(6)
    Path("out").mkdir()
    for kill in range(20):
        process = start(*arguments, "out/", start_new_session=True)
        if kill % 4 == 0:  # While it starts, plans or skips.
            time.sleep(moments.uniform(0, 0.6))
        elif kill % 4 == 1:  # While it writes.
            while process.poll() is None and not any(name.startswith(".") for name in os.listdir("out")):
                pass
        else:
            next(line for line in process.stdout if '"status": "done"' in line)
            time.sleep(moments.uniform(0, pace))
        family = psutil.Process(process.pid).children()
        (os.killpg if moments.random() < 0.5 else os.kill)(process.pid, signal.SIGKILL)
        assert finish(process).status == -signal.SIGKILL
        wait_for(lambda family=family: all(map(is_gone, family)))
        for path in Path("out").glob("[!.]*"):
            assert tifffile.imread(path).tobytes() == expected[path.name]
    assert set(run(*arguments, "out/").statuses.values()) == {"skipped", "done"}
    assert pixels("out") == expected
    assert [Path("in", name).read_bytes() for name in listing("in")] == sources


def test_a_full_disk_keeps_the_earlier_result_and_leaves_nothing():
    make_raws("in/a.dng", "in/b.dng", size=(400, 300))
    run("denoise", "in/a.dng", "-o", "out/", *FAULTY, "--strength", 2)
    before = Path("out/a.denoised.tif").read_bytes()
    full = partial(limit, "FSIZE", 200_000)
    result = finish(start("denoise", "in", "-o", "out/", *FAULTY, "--threads", 1, "--json", preexec_fn=full))
    assert result.status == 1
    assert ["cannot write" in line["error"] for line in result.lines] == [True, True]
    assert listing("out") == ["a.denoised.tif"]
    assert Path("out/a.denoised.tif").read_bytes() == before


def damaged(content, seed):
    """Cut short, or with a few bytes changed, mostly in the headers at either end."""
    dice, content = random.Random(seed), bytearray(content)
    if seed % 4 == 0:
        return content[: int(len(content) * dice.random() ** 2)]
    for _ in range(dice.choice((1, 2, 8))):
        place = dice.randrange(min(len(content), dice.choice((300, 1500, len(content)))))
        content[dice.choice((place, place, -place))] = dice.choice((0, 255, *b"09-e", dice.randrange(256)))
    return content


def assert_clear(error):
    assert not any(word in error for word in ("unexpected", "worker", "\n")), error


@pytest.mark.skipif(not psutil.LINUX, reason="needs a cap on memory")
def test_damaged_pictures_give_a_result_or_a_clear_error():
    make_raws("small.dng")
    settings = Settings(noise=(0.004, 0.0004), filter=lambda image, sigma: image)
    process_file(Path("small.dng"), Path("ours.tif"), settings)
    process_file(Path("small.dng"), Path("ours.dng"), settings)
    tifffile.imwrite("theirs.tif", np.random.default_rng(0).integers(0, 4096, (64, 64), np.uint16))
    sample = min((ROOT / "sample_raws").glob("*.dng"), key=os.path.getsize)
    counts = {sample: 12, **dict.fromkeys(map(Path, ("small.dng", "ours.tif", "ours.dng", "theirs.tif")), 40)}
    names = []
    for original, count in counts.items():
        for seed in range(count):
            names.append(Path(f"{len(names)}{original.suffix}"))
            names[-1].write_bytes(damaged(original.read_bytes(), seed))
    capped = partial(limit, "DATA", 2 << 30)
    result = finish(
        start("declip", *names, "-o", "out/", *FAULTY, "--threads", 1, "--json", preexec_fn=capped)
    )
    assert result.status == 1
    assert len(result.lines) == len(names)
    for line in result.lines:
        if line["error"]:
            assert_clear(f"{line['source']}: {line['error']}")
        else:
            assert np.isfinite(tifffile.imread(line["output"])).all()
    assert 0 < len(listing("out")) == list(result.statuses.values()).count("done")


def use_profile(path):
    settings = Settings(profile=load_profile(path), preset="fast")
    process_file(Path("a.dng"), Path("a.tif"), settings, declip_only=True)
    return bool(np.isfinite(tifffile.imread("a.tif")).all())


@pytest.mark.slow
def test_damaged_profiles_give_a_result_or_a_clear_error():
    make_raws("a.dng", size=(160, 120))
    saved = json.dumps(estimate_files([Path("a.dng")], Settings()).to_dict()).encode()
    results = []
    with Worker() as worker:
        for seed in range(120):
            Path("p.json").write_bytes(damaged(saved, seed))
            try:
                results.append(worker.call(use_profile, Path("p.json")))
            except ClipdenoiseError as error:
                assert_clear(str(error))
    assert results
    assert all(results)
