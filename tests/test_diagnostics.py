"""Codes in JSON, and the sentences that releases 1.0 and 1.1 stored without them."""

import json
import re
from pathlib import Path
from string import Formatter

import numpy as np
import pytest

import clipdenoise
from benchmarks.cases import codes
from clipdenoise.diagnostics import DOUBTS, Code, from_json, to_json
from clipdenoise.frame import Frame
from clipdenoise.simulation.drawing import add_noise
from tests.estimation.scenes import USUAL, scene

PAGE = (Path(__file__).parents[1] / "docs/troubleshooting.md").read_text()
ROWS = [
    line.split("|")[1:3]
    for line in PAGE.partition("## By warning")[2].splitlines()
    if line.startswith(("| `", "| **"))
]


def test_the_manual_has_each_code_with_its_figures_and_marks_the_doubts():
    listed = {
        name: re.findall(r"`(\w+)`", figures)
        for names, figures in ROWS
        for name in re.findall(r"`(\w+)`", names)
    }
    assert set(listed) == {name.lower() for name in Code.__members__}
    for code in set(Code) - {Code.CORRELATED}:
        assert set(listed[code.name.lower()]) == {
            part[1] for part in Formatter().parse(code.value) if part[1]
        }
    assert set(re.findall(r"\*\*`(\w+)`", PAGE)) == {code.name.lower() for code in DOUBTS}


def test_a_diagnostic_comes_back_from_json_and_its_figures_stay_text():
    made = Code.SIDECAR_KEPT(name="{ev} %s.xmp", ev=1.5), Code.NOISELESS_PLANES(planes=["R", "B"])
    stored = json.loads(json.dumps(to_json(made)))
    assert from_json(stored["warnings"], stored["diagnostics"]) == made
    assert stored["warnings"][0].startswith("{ev} %s.xmp may")


@pytest.mark.parametrize("listed", [None, 7, [3, None], [{"message": "text", "code": "of_a_later_release"}]])
def test_a_sentence_without_a_known_code_is_kept(listed):
    (found,) = from_json(["text"], listed)
    assert (found.code, found.message) == (Code.UNKNOWN, "text")


def test_a_released_profile_of_one_level_is_still_known_by_its_sentence():
    noisy = Frame(add_noise(scene(128, texture=0), USUAL))
    profile = clipdenoise.estimate(noisy).to_dict()
    del profile["diagnostics"]
    profile["warnings"] = ["a and b cannot be separated, because the noise was measured at one level only"]
    assert codes(clipdenoise.denoise(noisy, profile, preset="fast")) == ["profile_of_one_level"]


def test_declipping_repeats_every_sentence_of_a_released_record():
    clean = clipdenoise.denoise(Frame(add_noise(np.full((32, 32), 0.5), USUAL)), noise=(USUAL.a, USUAL.b))
    del clean.record.profile["diagnostics"]
    clean.record.profile["warnings"] = ["one", "two"]
    assert clipdenoise.declip(clean).record.profile["warnings"] == ["one", "two"]
