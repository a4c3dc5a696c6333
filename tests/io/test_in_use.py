"""An old output that cannot be replaced while it is open. tests/windows has the real thing."""

import errno
import os
import time
from pathlib import Path

import pytest

from clipdenoise.batch.jobs import EstimateJob, ProcessJob
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.io.output import PAUSES, sweep, whole_file
from clipdenoise.io.ownership import is_ours, stored_record
from clipdenoise.settings import Settings
from tests.running import ROOT, listing, make_raws

QUICK = Settings(noise=(0.004, 0.0004), filter="bilateral")


@pytest.fixture(autouse=True)
def refusals(tmp_path, monkeypatch):
    """By name, the errors with which replacing a file fails, in turn."""
    refusals, real_replace = {}, os.replace

    def replace(source, target):
        if codes := refusals.get(Path(target).name):
            raise OSError(codes.pop(), "refused")
        real_replace(source, target)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(time, "sleep", lambda seconds: sweep(tmp_path))  # Another run tidies up meanwhile.
    return refusals


def write(name, content):
    with whole_file(Path(name)) as file:
        file.write(content)


def contents():
    return {name: Path(name).read_bytes() for name in listing()}


@pytest.mark.parametrize("code", [errno.EACCES, errno.EBUSY])
@pytest.mark.parametrize("times", range(1, len(PAUSES) + 1))
def test_a_file_that_is_closed_in_time_is_replaced(refusals, code, times):
    write("a.tif", b"old")
    refusals["a.tif"] = [code] * times
    write("a.tif", b"new")
    assert contents() == {"a.tif": b"new"}


def test_one_that_stays_open_is_kept_and_so_is_each_new_one(refusals):
    write("a.tif", b"old")
    refusals["a.tif"] = [errno.EACCES] * 99
    for number, content in enumerate([b"first", b"second"], 1):
        with pytest.raises(ClipdenoiseError, match=rf"a\.tif, which is open.*close it.*new{number}-a\.tif"):
            write("a.tif", content)
    assert contents() == {"a.tif": b"old", "new1-a.tif": b"first", "new2-a.tif": b"second"}


def test_other_faults_are_not_tried_again(refusals):
    refusals["a.tif"] = [errno.EIO]
    with pytest.raises(ClipdenoiseError, match="cannot write"):
        write("a.tif", b"new")
    assert not listing()


@pytest.mark.parametrize("is_stack", [False, True])
@pytest.mark.parametrize("in_use", [["mask.tif"], ["preview.png"], ["a.tif", "mask.tif", "preview.png"]])
def test_an_open_mask_or_preview_does_not_cost_the_result(refusals, is_stack, in_use):
    make_raws("raw.dng")
    source = ROOT / "sample_science/cells.ome.tif" if is_stack else Path("raw.dng")
    outputs = {"target": Path("a.tif"), "mask": Path("mask.tif"), "preview": Path("preview.png")}
    refusals.update({name: [errno.EACCES] * 99 for name in in_use})
    with pytest.raises(ClipdenoiseError) as raised:
        ProcessJob(source=source, settings=QUICK, **outputs).run(1)
    assert all(f"new1-{name}" in str(raised.value) for name in in_use)
    result, *others = (Path("new1-" * (path.name in in_use) + path.name) for path in outputs.values())
    assert stored_record(result)["stage"] == "denoised" and all(map(is_ours, others))


def test_an_open_plot_does_not_cost_the_profile(refusals):
    make_raws("raw.dng")
    refusals["a.pdf"] = [errno.EACCES] * 99
    job = EstimateJob(source=Path("raw.dng"), settings=Settings(), target=Path("a.json"), plot=Path("a.pdf"))
    with pytest.raises(ClipdenoiseError, match="close it"):
        job.run(1)
    assert listing() == ["a.json", "new1-a.pdf", "raw.dng"]
