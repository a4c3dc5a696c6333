import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import clipdenoise
from benchmarks.cases import codes, known, work_on
from benchmarks.data import psnr
from benchmarks.varying import known_shading
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import RGGB, Frame
from clipdenoise.highlights.clip_distance import rescaled
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.shading import places
from clipdenoise.simulation.drawing import add_noise
from tests.estimation.scenes import coloured, in_codes, scene

SIDE = 320
MODEL = NoiseModel(0.002, 4e-5)
CLIPPED = replace(MODEL, clip_low=-0.05, clip_high=1)
GAIN = 1 + 1.5 * (places(SIDE)[:, None] ** 2 + places(SIDE) ** 2)
CLEAN = coloured(0.4 * scene(SIDE, texture=0), RGGB)


def shaded(clean):
    return GAIN * add_noise(clean / GAIN, MODEL)


@pytest.fixture(scope="module")
def result():
    return clipdenoise.denoise(in_codes(shaded(CLEAN), RGGB))


def test_it_does_as_well_as_filtering_before_the_gain(result):
    before = clipdenoise.denoise(in_codes(add_noise(CLEAN / GAIN, MODEL), RGGB))
    assert psnr(result.data, CLEAN) > psnr(before.data * GAIN, CLEAN) - 0.4
    profile = result.record.profile
    assert profile["a"] == pytest.approx(MODEL.a, rel=0.12)
    assert codes(profile) == ["shading"]


def test_it_is_measured_where_black_is_cut_off_and_a_part_is_blown():
    clean = CLEAN / 8
    clean[100:160, :60] = 2
    profile = clipdenoise.estimate(in_codes(shaded(clean), RGGB, black=20))
    assert profile.shading.most == pytest.approx(4, rel=0.2)
    assert profile.a * 0.02 + profile.b == pytest.approx(MODEL.a * 0.02 + MODEL.b, rel=0.2)
    assert (profile.planes["G1"].clip_high, profile.planes["G1"].saturation) == (1, "hard")


def test_the_pages_of_a_stack_share_one_gain():
    pages = np.stack([GAIN * add_noise(0.4 * scene(SIDE, seed) / GAIN, MODEL, seed) for seed in range(3)])
    shading = clipdenoise.estimate(pages).shading
    assert shading.size == GAIN.shape
    assert np.log(shading.gains(places(SIDE), places(SIDE)) / GAIN).std() < 0.06


def test_a_saved_profile_carries_the_gain_to_frames_of_its_size(result):
    profile, frame = json.loads(json.dumps(result.record.profile)), in_codes(shaded(CLEAN), RGGB)
    np.testing.assert_allclose(clipdenoise.denoise(frame, profile).data, result.data, atol=1e-5)
    other = clipdenoise.denoise(replace(frame, data=frame.data[:64, :64]), profile).record.profile
    assert "shading" not in other
    assert "shading_ignored" in codes(other)
    with pytest.raises(ClipdenoiseError, match="damaged"):
        clipdenoise.denoise(frame, profile | {"shading": profile["shading"] | {"log_gain": [[1, 2]]}})


def test_highlights_are_declipped_rightly_wherever_they_lie():
    clean = 0.5 * scene(SIDE, texture=0)
    middle, corner, blown = np.s_[130:190, 130:190], np.s_[:60, :60], np.s_[-90:, :90]
    clean[middle], clean[corner], clean[blown] = 1.04, 1.04, 2
    profile = replace(known(CLIPPED), shading=known_shading(GAIN))
    declipped = clipdenoise.declip(
        clipdenoise.denoise(Frame(np.float32(shaded(clean)).clip(-0.05, 1)), profile)
    )
    for part in middle, corner:
        assert declipped.data[part][12:-12, 12:-12].mean() == pytest.approx(1.04, abs=0.004)
    assert declipped.record.check["residual"] == pytest.approx(1, abs=0.1)
    bound = np.float32(declipped.record.bounds["Y"][1])
    assert np.all(declipped.data[blown][15:, :-15] >= bound)
    assert np.ptp(declipped.data[blown][15:, :-15]) == 0
    assert np.mean(declipped.data[corner] < bound) > 0.9


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(1e-5, 0.02), st.floats(1e-7, 1e-3), st.sampled_from([-np.inf, -0.1, 0]))
def test_rescaling_keeps_the_clip_levels_and_can_be_undone(a, b, low):
    profile = replace(known(NoiseModel(a, b, low, 1)), shading=known_shading(GAIN))
    data = np.random.default_rng(0).uniform(-0.5, 1.5, (64, 64)).astype(np.float32)
    data[0], data[1] = 1, max(low, -1)
    work = work_on(Frame(data), profile)
    aligned = rescaled(work, data.copy(), -1)
    assert np.all(aligned[0] == 1)
    assert low == -np.inf or np.all(aligned[1] == np.float32(low))
    np.testing.assert_allclose(rescaled(work, aligned, 1), data, atol=1e-5)


def test_a_frame_is_left_as_it_was():
    noisy = np.float32(shaded(CLEAN)).clip(-0.05, 1)
    noisy.flags.writeable = False
    profile = replace(known(CLIPPED, RGGB.names), shading=known_shading(GAIN))
    denoised = clipdenoise.denoise(Frame(noisy, RGGB), profile, preset="fast")
    before = denoised.data.copy()
    np.testing.assert_allclose(
        clipdenoise.declip(denoised).data[before > 0.1], before[before > 0.1], atol=1e-5
    )
    np.testing.assert_array_equal(denoised.data, before)
