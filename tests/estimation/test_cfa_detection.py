import numpy as np
import pytest

import clipdenoise
from benchmarks.cases import codes
from benchmarks.sensors import LAYOUTS
from clipdenoise.estimation.cfa_detection import contradicting_cfa
from clipdenoise.frame import Frame
from clipdenoise.io.patterns import parse_cfa
from clipdenoise.simulation.drawing import add_noise
from tests.estimation.scenes import USUAL, scene


def mosaic(name, red=0.5, blue=0.7):
    light = scene(192, texture=0)
    for plane, index in LAYOUTS[name].sites():
        light[index] *= {"R": red, "B": blue}.get(plane, 1)
    return add_noise(light, USUAL)


@pytest.mark.parametrize(("true", "declared"), [("X-Trans", "GRBG"), ("RGGB", "X-Trans"), ("quad", "RGGB")])
def test_a_pattern_that_the_samples_contradict_is_warned_of(true, declared):
    profile = clipdenoise.estimate(Frame(mosaic(true), LAYOUTS[declared]))
    figures = profile.diagnostics[codes(profile).index("pattern_contradicted")].figures
    assert any(
        np.array_equal(parse_cfa(cfa).colour_table, LAYOUTS[true].colour_table) for cfa in figures.values()
    )


@pytest.mark.parametrize("name", ["RGGB", "GBRG", "quad", "X-Trans"])
@pytest.mark.parametrize(("red", "blue"), [(0.5, 0.7), (0.6, 0.6), (1, 1), (1, 0.1), (2, 2)])
def test_the_true_pattern_is_not_contradicted_under_any_light(name, red, blue):
    assert contradicting_cfa(mosaic(name, red, blue), LAYOUTS[name]) is None
