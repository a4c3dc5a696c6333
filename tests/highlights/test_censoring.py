import numpy as np
import pytest

import clipdenoise
from benchmarks.cases import denoise_known
from benchmarks.sensors import LAYOUTS
from clipdenoise.frame import Frame
from clipdenoise.noise.model import NoiseModel
from clipdenoise.report.mask import quality_mask
from clipdenoise.simulation.drawing import add_noise


def narrow_highlights():
    random, (y, x) = np.random.default_rng(0), np.mgrid[:144, :192]
    light = np.full(y.shape, 0.3)
    for place, width in enumerate([1, 2, 3, 5, 9]):
        light[5:60, 15 + 35 * place :][:, :width] = 3
    for top, left, height, width in random.uniform((75, 5, 1, 0.7), (140, 187, 5, 4), (14, 4)):
        light += height * np.exp(-((y - top) ** 2 + (x - left) ** 2) / 2 / width**2)
    return light


@pytest.mark.parametrize("layout", ["mono", "RGGB", "X-Trans", "RGB"])
@pytest.mark.parametrize("noise", [(4e-5, 1e-7), (1e-3, 1e-5)])
def test_narrow_blown_areas_are_bounds_and_their_surroundings_are_not(layout, noise):
    model = NoiseModel(*noise, clip_high=1)
    light = np.dstack([narrow_highlights()] * 3) if layout == "RGB" else narrow_highlights()
    frame = Frame(add_noise(light, model), LAYOUTS[layout])
    marked = quality_mask(clipdenoise.denoise(frame, noise=noise, preset="fast")) == 255
    assert np.mean(~marked[light > 1 + 10 * model.sigma(1)]) < 0.01
    assert np.mean(marked[light < 1]) < 0.002


def test_a_plateau_at_the_clip_level_stays_an_estimate_up_to_its_edge():
    light = np.full((96, 96), 0.3)
    light[20:76, 20:76] = 1
    assert (
        np.mean(quality_mask(denoise_known(light, NoiseModel(4e-4, 2e-6, clip_high=1)))[20:76, 20:76] > 0)
        < 0.01
    )
