import numpy as np
import pytest
from scipy.special import ndtr

from clipdenoise.estimation.full_wells import find_saturation_peak
from clipdenoise.estimation.histogram import Histogram
from clipdenoise.frame import RGGB
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.profile import PlaneNoise
from clipdenoise.simulation.drawing import add_noise
from tests.estimation.scenes import in_codes, profile_of, scene

WIDTH = 4.5


def histogram(white, step, pile, scene_a_code, stuck=0):
    """Of a 3-megapixel plane with a pile 3% under white, and a scene that reaches up to it."""
    codes, full = np.arange(0, white + 1, step), 0.97 * white
    density = 3e6 * 12 / white * np.exp(-12 * codes / white) * (codes < 0.8 * full)
    density += scene_a_code * ndtr((full - codes) / WIDTH)
    density += pile * np.exp(-0.5 * ((codes - full) / WIDTH) ** 2) / (WIDTH * (2 * np.pi) ** 0.5)
    counts = np.random.default_rng(0).poisson(step * density)
    counts[-1] += stuck
    values = codes[counts > 0] / white
    return Histogram(counts[counts > 0], values, values)


@pytest.mark.parametrize("white, step", [(4095, 1), (4095, 4), (16383, 1)])
@pytest.mark.parametrize("scene_a_code", [0, 3, 20])
@pytest.mark.parametrize("stuck", [0, 300])
def test_a_small_pile_is_measured_over_any_scene(white, step, scene_a_code, stuck):
    peak = find_saturation_peak(
        histogram(white, step, 750, scene_a_code, stuck), PlaneNoise(0, 0), is_raw=True
    )
    assert peak.centre * white == pytest.approx(0.97 * white, abs=2.5)
    assert peak.width * white == pytest.approx(WIDTH, rel=0.3)


@pytest.mark.parametrize("scene_a_code", [0.1, 3, 20, 200])
def test_a_scene_that_only_ends_is_no_pile(scene_a_code):
    assert find_saturation_peak(histogram(16383, 1, 0, scene_a_code), PlaneNoise(0, 0), is_raw=True) is None


def test_greens_fill_softly_under_the_white_at_which_red_and_blue_clip():
    random = np.random.default_rng(0)
    clean = 0.8 * scene(1024, texture=0)
    clean[:120, :160] = np.linspace(0.8, 1.03, 160)
    noisy = add_noise(clean, NoiseModel(5e-5, 1e-7))
    for green in noisy[::2, 1::2], noisy[1::2, ::2]:
        np.minimum(green, random.normal(0.97, WIDTH / 16383, green.shape), out=green)
    planes = profile_of(in_codes(noisy, RGGB, black=0, white=16383)).planes
    assert [plane.saturation for plane in planes.values()] == ["hard", "soft", "soft", "hard"]
    assert planes["G1"].clip_high == pytest.approx(0.97 - 3 * WIDTH / 16383, abs=4e-4)


@pytest.mark.parametrize("side", [6, 8, 12, 30])
def test_a_small_lamp_is_no_saturation(side):
    for seed in range(5):
        clean = 0.6 * scene(256)
        clean[50 : 50 + side, 50 : 50 + side] = 0.88
        frame = in_codes(add_noise(clean, NoiseModel(2e-4, 4e-7), seed), white=16383)
        assert profile_of(frame).planes["Y"].saturation == "none"
