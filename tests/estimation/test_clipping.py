import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.cases import codes
from clipdenoise.estimation.clipping import find_clip_levels
from clipdenoise.estimation.histogram import histograms
from clipdenoise.frame import RGGB, Frame, as_frame
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise
from tests.estimation.scenes import LAYOUTS, coloured, in_codes, profile_of, scene, softly_saturated

NOISE = NoiseModel(0.001, 1e-5)


def levels(picture, name="Y"):
    frame = as_frame(picture)
    plane = find_clip_levels(frame, name, histograms(frame)[name])
    return plane.clip_low, plane.clip_high, plane.saturation


def with_hot_pixels(data, value):
    return np.where(np.random.default_rng(1).random(data.shape) < 5e-4, value, data)


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_histograms_count_every_sample_of_their_plane(layout):
    frame = in_codes(add_noise(coloured(scene(101), layout), NOISE), layout)
    for name, histogram in histograms(frame).items():
        samples = np.concatenate([grid.ravel() for grid in frame.grids(name)])
        values, counts = np.unique(samples, return_counts=True)
        assert np.array_equal(histogram.counts, counts)
        assert np.array_equal(histogram.lowest, values) and np.array_equal(histogram.highest, values)


@given(st.integers(0, 999), st.sampled_from([1e-6, 1, 255, 1e6]), st.sampled_from([1e-2, 1e-4, 1e-6]))
def test_unclipped_floats_have_no_clip_levels(seed, unit, a):
    clean = np.tile(np.linspace(0.1, 1, 100), (100, 1))
    assert levels(unit * add_noise(clean, NoiseModel(a, a / 10), seed)) == (-math.inf, math.inf, "none")


def test_a_handful_of_floats_at_the_extreme_is_a_clip():
    noisy = add_noise(scene(), NOISE)
    low, high = np.sort(noisy.ravel())[[5, -5]]
    assert levels(noisy.clip(low, high)) == (low, high, "hard")


def test_whole_numbers_that_do_not_clip_end_with_the_file():
    assert levels(in_codes(add_noise(scene() / 2, NOISE))) == (pytest.approx(-256 / 3839), 1, "none")
    assert levels(np.round(100 * add_noise(scene(), NOISE) + 20).astype(np.uint8)) == (0, math.inf, "none")


def test_data_past_the_declared_white_is_not_cut_there():
    frame = in_codes(add_noise(scene() / 2, NOISE), black=0)
    assert levels(replace(frame, data=frame.data * 16, white_level=4095 / 16))[1:] == (math.inf, "none")


def test_planes_clip_at_their_own_levels():
    noisy = add_noise(1.3 * scene(), NOISE)
    noisy[::2, 1::2] = np.minimum(noisy[::2, 1::2], (3840 - 256) / 3839)
    frame = in_codes(noisy, RGGB)
    assert levels(frame, "G1")[1:] == (pytest.approx((3840 - 256) / 3839), "hard")
    assert levels(frame, "R")[1:] == (1, "hard")


def test_hot_pixels_are_no_clip_and_hide_none():
    assert levels(with_hot_pixels(add_noise(scene() / 2, NOISE), 1))[1:] == (math.inf, "none")
    clipped = np.minimum(add_noise(1.3 * scene(), NOISE), 0.875)
    assert levels(with_hot_pixels(clipped, 1))[1:] == (0.875, "hard")


def test_a_small_blown_spot_is_a_clip():
    noisy = add_noise(scene() / 10, NOISE)
    noisy[100:104, 100:104] = 1
    assert levels(noisy)[1:] == (1, "hard")


def test_a_comb_is_no_clip():
    codes = np.round(np.sqrt(add_noise(scene(), NOISE).clip(0) * 9000)) ** 2
    assert levels(codes.astype(np.uint16))[1:] == (math.inf, "none")


@pytest.mark.parametrize("sigma", [0.4, 0.5, 3])
@pytest.mark.parametrize("level", [230, 230.3, 230.5])
def test_a_wall_is_no_clip(level, sigma):
    clean = 150 * scene() + 20
    clean[:250] = level
    noisy = np.round(add_noise(clean, NoiseModel(0, sigma**2))).astype(np.uint8)
    assert profile_of(noisy).planes["Y"].saturation == "none"


def test_a_few_photons_clip_without_a_tall_pile():
    assert levels(add_noise(scene(), NoiseModel(0.25, 0, 0, 1))) == (0, 1, "hard")


def test_a_given_white_is_the_clip_level():
    assert levels(Frame(add_noise(scene() / 2, NOISE), white_is_clip=True))[1:] == (1, "hard")


def test_soft_saturation_is_found_at_its_foot_and_kept_out_of_the_fit():
    profile = profile_of(in_codes(softly_saturated(1.3 * scene())))
    assert profile.planes["Y"].saturation == "soft"
    assert profile.planes["Y"].clip_high == pytest.approx(0.9 - 3 * math.hypot(0.002, 0.002), abs=0.002)
    assert profile.a == pytest.approx(2e-4, rel=0.05)
    assert codes(profile)[0] == "soft_saturation"


@pytest.mark.parametrize("clipped", [20, 60, 1000])
@pytest.mark.parametrize("share", [0.1, 0.3])
def test_a_small_spike_is_found_under_the_strays_of_lossy_coding(clipped, share):
    random = np.random.default_rng(clipped)
    dn = np.rint(random.normal(900, 30, (512, 512)))
    dn[100, :300] = random.integers(1000, 15300, 300)
    dn[200:210, : clipped // 10] = 15300 + 32 * random.integers(1, 9, (10, clipped // 10)) * (
        random.random((10, clipped // 10)) < share
    )
    frame = Frame(np.float32(dn / 16383), white_level=16383, quantized=True, is_raw=True)
    plane = find_clip_levels(frame, "Y", histograms(frame)["Y"])
    assert (plane.saturation, plane.clip_high) == ("hard", pytest.approx(15300 / 16383))
