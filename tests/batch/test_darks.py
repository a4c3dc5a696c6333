from pathlib import Path

import numpy as np
import pytest
import tifffile

from clipdenoise.pipeline import darks
from clipdenoise.pipeline.files import process_file
from clipdenoise.settings import Settings
from tests.running import run

HOT = np.s_[..., 20, 30]


def make_frames(seed, count, level):
    codes = np.random.default_rng(seed).normal(level, 3, (count, 64, 64))
    codes[HOT] += 900
    return codes.round().astype(np.uint16)


@pytest.fixture(autouse=True)
def files(in_empty_folder):
    for folder in "darks", "in":
        Path(folder).mkdir()
    for number, frame in enumerate(make_frames(0, 10, 100)):
        tifffile.imwrite(f"darks/{number}.tif", frame)
    tifffile.imwrite("darks.tif", make_frames(0, 10, 100))
    tifffile.imwrite("in/page.tif", make_frames(1, 1, 150)[0])
    tifffile.imwrite("in/stack.tif", make_frames(2, 5, 150))


@pytest.mark.slow
def test_a_folder_run_uses_darks_and_resumes_by_their_content():
    def statuses(path):
        options = "--darks", path, "--json", "--noise", "0,2e-9", "--filter", "tests.faults:identity"
        return set(run("denoise", "in", "-o", "out/", *options).statuses.values())

    first = statuses("darks")
    for name in "page", "stack":
        assert np.abs(65535 * tifffile.imread(f"out/{name}.denoised.tif")[HOT] - 150).max() < 15
    Path("darks").rename("moved")
    assert statuses("moved") == {"skipped"} != first
    tifffile.imwrite("moved/3.tif", make_frames(5, 1, 100)[0])
    assert statuses("moved") == first


def test_darks_are_never_overwritten():
    before = Path("darks/3.tif").read_bytes()
    assert run("denoise", "in/page.tif", "-o", "darks/3.tif", "--darks", "darks", "--overwrite").status
    assert Path("darks/3.tif").read_bytes() == before


def test_bad_darks_are_refused_once():
    run("estimate", "in", "--darks", "nothing").assert_refused(2, "--darks nothing", "no such file")
    Path("darks/3.tif").write_bytes(b"II*\0")
    run("denoise", "in", "--darks", "darks").assert_refused(2, "3.tif")


def test_darks_are_measured_once_for_all_pages_and_files(monkeypatch):
    calls, measure = [], darks.measure_darks
    monkeypatch.setattr(darks, "measure_darks", lambda frames, _: calls.append(1) or measure(frames))
    settings = Settings(darks=(str(Path("darks.tif").absolute()),), noise=(0, 2e-9), filter="llmse")
    for name in "page", "stack":
        process_file(Path(f"in/{name}.tif"), Path("out.tif"), settings)
    assert len(calls) == 1
