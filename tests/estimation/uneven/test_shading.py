import numpy as np
import pytest

from benchmarks.sensors import random_case
from benchmarks.varying import random_gain
from clipdenoise.estimation.single import estimate_frame
from clipdenoise.estimation.uneven.shading import find_shading
from clipdenoise.frame import Frame
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.shading import places
from clipdenoise.simulation.drawing import add_noise
from tests.estimation.scenes import LAYOUTS, coloured, scene

SIDE = 384
MODEL = NoiseModel(0.002, 4e-5)
RADIUS = np.hypot(places(SIDE)[:, None], places(SIDE)) / 2**0.5


def found_in(data, layout=LAYOUTS["mono"], **more):
    frame = Frame(np.float32(data), layout, **more)
    return find_shading(frame, estimate_frame(frame).profile)


def error(shading, gain):
    return np.log(shading.gains(places(SIDE), places(SIDE)) / np.atleast_3d(gain)[..., 0]).std()


@pytest.mark.parametrize(("seed", "name"), list(enumerate(LAYOUTS)))
def test_the_gain_is_found_on_every_layout(seed, name):
    clean = coloured(scene(SIDE).T / 2, LAYOUTS[name])
    gain = random_gain(seed, clean.shape)
    gain = gain ** (np.log(3) / np.log(gain.max()))
    assert error(found_in(gain * add_noise(clean / gain, MODEL), LAYOUTS[name], is_raw=True), gain) < 0.06


def test_an_offset_that_was_added_after_the_gain_is_the_pivot():
    gain = 1 + 2 * RADIUS**2
    shading = found_in(1000 + 1000 * gain * add_noise(scene(SIDE) / gain, MODEL))
    assert error(shading, gain) < 0.06
    assert shading.pivot == pytest.approx(1000, abs=50)


@pytest.mark.parametrize("gamma", [1, 2.2])
def test_dark_corners_that_were_not_corrected_are_no_gain(gamma):
    assert found_in(np.abs(add_noise(0.8 / (1 + 3 * RADIUS**2), MODEL)) ** (1 / gamma)) is None


def test_even_noise_raises_no_alarm():
    cases = map(random_case, range(1000, 1040))
    assert [case.description for case in cases if find_shading(case.frame, case.profile)] == []
