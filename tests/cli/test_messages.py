"""What a newcomer reads: the help, the result line, the summary, and the advice of warnings."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile

import clipdenoise
from benchmarks.cases import known
from clipdenoise.batch.jobs import Job
from clipdenoise.batch.running import Outcome
from clipdenoise.cli.program import program
from clipdenoise.cli.results import written_lines
from clipdenoise.diagnostics import Code
from clipdenoise.frame import Frame
from clipdenoise.frame.metadata import Metadata
from clipdenoise.frame.stack import Container
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise
from tests.estimation.scenes import profile_of, scene
from tests.running import FAULTY, NOISE, listing, make_raws, run


@pytest.mark.parametrize("name", ["denoise", "declip", "merge"])
def test_the_short_help_has_few_options(name):
    shown = re.findall(r"^  (?:-\w, )?(--[a-z-]+)", run(name, "-h").out, re.MULTILINE)
    assert {"--output", "--keep-grain", "--sidecar"} <= set(shown) and "--strength" not in shown
    assert len(shown) <= 10 < len(program.commands[name].params)


@pytest.mark.parametrize("command", [[], ["declip"], ["denoise"]])
def test_the_first_example_gives_a_dng(command):
    assert ".dng" in re.search(r"^ +clipdenoise .*", run(*command, "-h").out, re.MULTILINE)[0]


@pytest.mark.parametrize(
    ("options", "words", "contents"),
    [
        ("-o out.tif", "separate 48 x 32 planes (G1 G2)", "planes"),
        ("-o out.tif --channels B,R", "separate 48 x 32 planes (B R)", "planes"),
        ("-o out.tif --channels mosaic", "96 x 64 mosaic", "mosaic"),
        ("-o out.dng", "96 x 64 raw", "raw"),
    ],
)
def test_the_result_line_says_what_the_file_holds(options, words, contents):
    make_raws("a.dng")
    line = run("denoise", "a.dng", *NOISE, *options.split()).out
    (facts,) = run("denoise", "a.dng", *NOISE, *options.split(), "--json").lines
    assert words in line and f"noise down {facts['check']['stops']:.1f} stops" in line and "0.004" not in line
    assert facts["contents"] == contents
    if facts["output"] == "out.tif":
        assert tifffile.imread("out.tif").shape[-2:] == (facts["height"], facts["width"])


@pytest.mark.parametrize(("grain", "stops"), [(1, 0), (0.5, 1), (0.25, 2)])
def test_the_stops_count_the_grain_that_is_kept(grain, stops):
    model, ramp = NoiseModel(0.004, 0.0004), np.tile(np.linspace(0.2, 0.8, 192), (192, 1))
    result = clipdenoise.denoise(Frame(add_noise(ramp, model)), known(model, ("Y",)), keep_grain=grain)
    assert result.record.check["stops"] == pytest.approx(stops, abs=0.1)


def test_blown_and_missing_areas_do_not_raise_the_stops():
    model, scene = NoiseModel(0.004, 0.0004, 0, 1), np.full((192, 192), 0.4)
    scene[:, :72] = 1.15
    noisy = add_noise(scene, model)
    noisy[:48, 96:] = np.nan
    result = clipdenoise.denoise(Frame(noisy), known(model, ("Y",)), keep_grain=0.5)
    assert result.record.check["stops"] == pytest.approx(1, abs=0.15)


def test_the_summary_counts_the_files_with_warnings():
    make_raws("in/a.dng", "in/b.dng", size=(192, 128))
    tifffile.imwrite("in/c.tif", add_noise(np.full((64, 64), 0.4), NoiseModel(0, 1e-5)))
    result = run("denoise", "in", *FAULTY, "--json")
    assert [bool(line["warnings"]) for line in result.lines] == [False, False, True]
    assert "3 done; 1 with warnings" in result.err.splitlines()[-1]


def test_response_is_advised_only_where_there_may_be_a_curve():
    picture = Frame(add_noise(scene(), NoiseModel(0, 2e-5, 0, 1)) ** (1 / 2.2))
    fits = replace(picture, metadata=Metadata(container=Container(flavour="fits")))
    advised = []
    for frame in picture, replace(picture, is_raw=True), fits:
        (found,) = [each for each in profile_of(frame).diagnostics if each.code is Code.NOT_LINEAR]
        advised.append("--response" in found.message)
    assert advised == [True, False, False]


@pytest.mark.slow
def test_a_folder_of_previews_mirrors_the_inputs_and_resumes():
    make_raws("in/a.dng", "in/trip/a.dng")

    def statuses(*options):
        result = run("denoise", "in", "-r", "-o", "out/", *FAULTY, "--json", *options)
        return [line["status"] for line in result.lines]

    assert statuses() == ["done", "done"]
    assert statuses("--preview", "looks/") == ["done", "done"]
    assert listing("looks") == ["a.denoised.png", "trip/a.denoised.png"]
    assert statuses("--preview", "looks") == ["skipped", "skipped"]
    Path("looks/a.denoised.png").unlink()
    assert statuses("--preview", "looks") == ["done", "skipped"]
    # The results change, so the previews are stale, though they exist.
    assert (
        statuses("--strength", "2") == statuses("--strength", "2", "--preview", "looks") == ["done", "done"]
    )


def test_a_preview_never_replaces_another_programs_picture():
    make_raws("in/a.dng", "in/b.dng")
    Path("looks").mkdir()
    Path("looks/a.denoised.png").write_text("mine")
    result = run("denoise", "in", *FAULTY, "--preview", "looks", "--json")
    assert result.statuses == {"a.dng": "failed", "b.dng": "done"}
    assert Path("looks/a.denoised.png").read_text() == "mine"


def test_the_result_line_names_all_that_can_darken_a_dng():
    facts = {"stage": "declipped", "width": 9, "height": 6, "headroom_ev": 0.5, "held_back_ev": 2}
    (line,) = written_lines(Job(source=Path("a.raf"), target=Path("a.dng")), Outcome("done", facts))
    assert "0.50 EV of headroom and 2.00 EV held back" in line
