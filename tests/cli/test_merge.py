import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile

import clipdenoise
from benchmarks.bursts import HIGH_ISO, LOW_ISO, exposed, views
from benchmarks.cases import codes
from benchmarks.dng import by_darktable, by_libraw, by_rawtherapee
from clipdenoise.frame import MONOCHROME
from clipdenoise.io.fields.tags import T, text_tag
from clipdenoise.io.ownership import stored_record
from clipdenoise.io.sidecars import write_sidecar
from tests.merging.scenes import landscape
from tests.running import ROOT, run

QUICK = ("--preset", "fast", "--json")


@pytest.fixture(autouse=True)
def burst(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "sample_raws/burst", "in")


def names(facts):
    return [each["name"] for each in facts["frames"]]


@pytest.mark.slow
def test_raws_give_a_dng_that_names_its_frames_and_is_no_input_later():
    for _ in range(2):
        (facts,) = run("merge", "in", "--reference", "in/2.dng", "--preview", "look.png", *QUICK).lines
        assert (facts["output"], facts["stage"]) == (str(Path("in/2.merged.dng")), "declipped")
        assert names(facts) == ["2.dng", "0.dng", "1.dng", "3.dng"]
    assert stored_record(Path(facts["output"]))["settings"]["frames"] == facts["frames"]
    result, reference = map(clipdenoise.read, (facts["output"], "in/2.dng"))
    assert result.metadata.exif[T.DateTimeOriginal] == reference.metadata.exif[T.DateTimeOriginal]
    assert Path("look.png").exists()


@pytest.mark.parametrize(("option", "stage"), [("--no-denoise", "merged"), ("--no-declip", "denoised")])
@pytest.mark.slow
def test_a_run_that_stops_early_can_be_finished(option, stage):
    run("merge", "in", "-o", "whole.dng", *QUICK)
    assert run("merge", "in", "-o", "part.dng", option, *QUICK).lines[0]["stage"] == stage
    (facts,) = run("declip", "part.dng", "-o", "rest.dng", *QUICK).lines
    assert "single_exposure" in facts["profile"]
    whole, rest = (clipdenoise.read(name).data.clip(max=1) for name in ("whole.dng", "rest.dng"))
    assert np.std(whole - rest) < 0.015


def test_a_bad_frame_is_named_and_nothing_is_written():
    Path("in/2.dng").write_bytes(Path("in/2.dng").read_bytes()[:50_000])
    run("merge", "in", "-o", "out.dng").assert_refused(1, "2.dng", "cut short")
    run("merge", "in/0.dng", "in/9.dng", "-o", "out.dng").assert_refused(1, "9.dng", "no such file")
    run("merge", "in/0.dng", "in/1.dng", "-o", "in/1.dng", "--overwrite").assert_refused(1, "1.dng")
    run("merge", "in", "--gap", 1, "--reference", "in/0.dng").assert_refused(2, "--gap")
    assert not Path("out.dng").exists()


def test_gap_splits_a_folder_and_resumes():
    frame = clipdenoise.read("in/1.dng")
    for name, exif in ("late", {T.DateTimeOriginal: text_tag("2020:01:01 12:00:09")}), ("untimed", {}):
        clipdenoise.write(f"in/{name}.dng", replace(frame, metadata=replace(frame.metadata, exif=exif)))
    first = run("merge", "in", "--gap", 1.5, "-o", "out/", *QUICK)
    assert (
        first.statuses == {"0.dng": "done", "late.dng": "done", "untimed.dng": "failed"} and first.status == 1
    )
    assert len(names(first.lines[0])) == 4 and codes(first.lines[1]) == ["single_frame"]
    Path("in/3.dng").unlink()
    again = run("merge", "in", "--gap", 1.5, "-o", "out/", *QUICK)
    assert again.statuses == {"0.dng": "done", "late.dng": "skipped", "untimed.dng": "failed"}


@pytest.mark.parametrize("suffix", ["tif", "ome.tif", "fits"])
@pytest.mark.slow
def test_a_stack_gives_one_picture(suffix):
    frames, truth = exposed(views(landscape(), 4), HIGH_ISO, MONOCHROME)
    clipdenoise.write(f"stack.{suffix}", np.stack([each.data for each in frames]), axes="TYX")
    (facts,) = run("merge", f"stack.{suffix}", "-o", f"out.{suffix}", *QUICK).lines
    assert names(facts)[1] == "page 2 of 4"
    assert np.std(clipdenoise.read(f"out.{suffix}").data - truth) < 0.01


def test_a_stack_of_several_channels_is_refused():
    tifffile.imwrite("two.tif", np.ones((3, 2, 32, 32), np.uint16), imagej=True, metadata={"axes": "TCYX"})
    run("merge", "two.tif").assert_refused(1, "one channel")


@pytest.mark.parametrize("develop", [by_libraw, by_darktable, by_rawtherapee])
@pytest.mark.slow
def test_a_wide_bracket_keeps_its_shadows_and_opens(develop):
    frames = exposed(views(900 * landscape() ** 6, 3), LOW_ISO, exposures=[1, 1 / 64, 1 / 8])[0]
    merged = clipdenoise.merge(frames, preset="fast")
    clipdenoise.write("wide.dng", merged)
    ev = stored_record(Path("wide.dng"))["headroom_ev"]
    np.testing.assert_allclose(clipdenoise.read("wide.dng").data, merged.data, rtol=1e-4, atol=1e-6)
    scale = np.float32(1 if develop is by_rawtherapee else 2**-ev)  # It alone applies the baseline exposure.
    clipdenoise.write("plain.dng", replace(merged, data=(merged.data * scale).clip(max=1), record=None))
    wide, plain = (develop(Path(name)) for name in ("wide.dng", "plain.dng"))
    middle = (plain > 0.02) & (plain < 0.3)
    assert ev > 5 and np.median(wide[middle] / plain[middle]) == pytest.approx(1, abs=0.03)
    assert write_sidecar(Path("wide.dng"), "rawtherapee", stored_record(Path("wide.dng")))["sidecar"] is None
