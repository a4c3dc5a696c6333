"""What keeps a series of DNGs alike: a fixed headroom, and word of any change under a sidecar."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import clipdenoise
from benchmarks.cases import codes
from clipdenoise.io.ownership import stored_record
from tests.running import NOISE, make_raws, run

QUICK = (*NOISE, "--preset", "fast", "--json")


@pytest.fixture(autouse=True)
def raws(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_raws(Path("in/a.dng"), Path("in/b.dng"), size=(200, 150))


def test_a_fixed_headroom_keeps_the_values_and_says_when_it_cuts():
    (free,) = run("declip", "in/a.dng", "-o", "free.dng", *QUICK).lines
    values = clipdenoise.read("free.dng").data
    for ev in 0, 0.5, 3:
        (facts,) = run("declip", "in/a.dng", "-o", "fixed.dng", "--headroom", ev, *QUICK).lines
        assert facts["headroom_ev"] == stored_record(Path("fixed.dng"))["headroom_ev"] == ev
        assert ("highlights_cut" in codes(facts)) == (ev < free["headroom_ev"]) == (ev < 3)
        np.testing.assert_allclose(clipdenoise.read("fixed.dng").data, values.clip(max=2**ev), atol=2e-4)
    run("declip", "in/a.dng", "--headroom", 1).assert_refused(2, "--headroom is for a DNG")
    run("declip", "in/a.dng", "-o", "x.dng", "--headroom", -1).assert_refused(2, "between 0 and 8")


def test_no_sidecar_is_written_or_left_at_0_ev():
    for ev in 0, 1, 0:
        (facts,) = run(
            "declip", "in/a.dng", "-o", "a.dng", "--headroom", ev, "--sidecar=darktable", *QUICK
        ).lines
        assert Path("a.dng.xmp").exists() == bool(facts["sidecar"]) == bool(ev)


@pytest.mark.parametrize("keeps_the_mark", [True, False])
@pytest.mark.slow
def test_a_change_under_an_edited_sidecar_is_told_with_its_size(keeps_the_mark):
    def changes(*options):
        lines = run("declip", "in", "-o", "out/", "--format", "dng", *QUICK, *options).lines
        return [
            (line["status"], each["change"])
            for line in lines
            for each in line["diagnostics"]
            if "change" in each
        ]

    assert not changes("--headroom", 2, "--sidecar", "rawtherapee")
    sidecar = Path("out/a.declipped.dng.pp3")
    sidecar.write_text(edited := sidecar.read_text() * keeps_the_mark + "Contrast=9")
    assert not changes("--headroom", 2)
    assert changes("--headroom", 2.75) == [("done", 0.75)]
    assert changes("--headroom", 2.75) == [("skipped", 0.75)] * keeps_the_mark
    assert sidecar.read_text() == edited


def test_denoise_tells_of_the_cast_of_a_camera_that_clips_at_black():
    frame = clipdenoise.read("in/a.dng")
    clipdenoise.write("cut.dng", replace(frame, data=frame.data.clip(0), record=None))
    for command, source, target, is_told in [
        ("denoise", "cut.dng", "out.dng", True),
        ("denoise", "cut.dng", "greens.tif", False),
        ("declip", "cut.dng", "out.dng", False),
        ("denoise", "in/a.dng", "out.dng", False),
    ]:
        assert ("shadow_cast" in codes(run(command, source, "-o", target, *QUICK).lines[0])) == is_told
