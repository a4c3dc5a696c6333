import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import clipdenoise
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.io.output import sweep, whole_file
from clipdenoise.io.ownership import is_ours, stored_record
from tests.running import NOISE, ROOT, finish, listing, make_raws


def run(*arguments):
    command = [shutil.which("clipdenoise"), *map(str, arguments), "--json"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return finish(subprocess.Popen(command, **pipes, text=True, errors="replace"))


def roughness(frame):
    return np.median(np.abs(frame.data[:, 2:] - frame.data[:, :-2]))


def test_the_main_job():
    source = ROOT / "sample_raws/lamp.dng"
    result = run("declip", source, "-o", "лампа.dng", "--sidecar", "darktable", "--preview", "灯.png")
    assert result.status == 0, result.err
    assert listing() == ["лампа.dng", "лампа.dng.xmp", "灯.png"] and is_ours(Path("灯.png"))
    assert stored_record(Path("лампа.dng"))["profile"]["a"] == pytest.approx(0.004, rel=0.05)
    before, after = clipdenoise.read(source), clipdenoise.read("лампа.dng")
    assert 1.1 < after.data.max() < 4 and roughness(after) < roughness(before) / 5


def test_a_folder_and_its_resume():
    make_raws("été/a.dng", "été/b.dng", "été/夜/c.dng")
    command = ("denoise", "été", "--recursive", "-o", "out\\", *NOISE)
    assert run(*command).statuses == {"a.dng": "done", "b.dng": "done", "c.dng": "done"}
    results = {name: Path("out", name).read_bytes() for name in listing("out")}
    assert list(results) == ["a.denoised.tif", "b.denoised.tif", "夜/c.denoised.tif"]
    # As a run leaves it that was killed while it wrote this result
    os.rename("out/b.denoised.tif", "out/.clipdenoise-0123456789abcdef")
    assert run(*command).statuses == {"a.dng": "skipped", "b.dng": "done", "c.dng": "skipped"}
    assert {name: Path("out", name).read_bytes() for name in listing("out")} == results


def test_names_are_text_but_for_wildcards():
    for path in map(Path, ["a[1].dng", "a1.dng", "b[2]/c.dng", "b2/d.dng"]):
        path.parent.mkdir(exist_ok=True)
        path.touch()
    result = run("estimate", "a[1].dng", "%OS% $OS.dng", "~a.dng", "b[2]\\*.dng")
    assert list(result.statuses) == ["a[1].dng", "%OS% $OS.dng", "~a.dng", "c.dng"]


def test_an_old_result_that_is_open(monkeypatch):
    monkeypatch.setattr("time.sleep", lambda seconds: sweep(Path()))
    Path("a.tif").write_bytes(b"old")
    with open("a.tif"), pytest.raises(ClipdenoiseError, match="close it"), whole_file(Path("a.tif")) as file:
        file.write(b"new")
    assert {name: Path(name).read_text() for name in listing()} == {"a.tif": "old", "new1-a.tif": "new"}


def test_an_old_result_that_is_closed_in_time(monkeypatch):
    with open("a.tif", "w") as old, whole_file(Path("a.tif")) as file:
        monkeypatch.setattr("time.sleep", lambda seconds: old.close())
        file.write(b"new")
    assert {name: Path(name).read_text() for name in listing()} == {"a.tif": "new"}
