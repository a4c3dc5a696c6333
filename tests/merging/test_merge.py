from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import clipdenoise
from benchmarks.bursts import HIGH_ISO, LOW_ISO, SQUARE, exposed, views
from benchmarks.cases import codes
from benchmarks.data import data_path, psnr
from benchmarks.merging import alone, phone_gain, sweep_gain
from benchmarks.sensors import LAYOUTS
from clipdenoise.io.fields.tags import SHORT, T, number_tag, text_tag
from clipdenoise.noise.model import NoiseModel
from clipdenoise.pipeline import bursts
from clipdenoise.report.mask import quality_mask
from clipdenoise.simulation.drawing import add_noise
from tests.merging.scenes import landscape, star_field

STILL = {"shift": 0, "degrees": 0}


def shares(result):
    return [each["share"] for each in result.record.settings["frames"]]


@pytest.mark.parametrize("layout", ["RGGB", "X-Trans", "mono", "RGB"])
@pytest.mark.slow
def test_a_hand_held_burst_gains_and_what_moves_has_no_ghost(layout):
    frames, truth = exposed(views(landscape(), 8, speed=12), HIGH_ISO, LAYOUTS[layout])
    merged, single = clipdenoise.merge(frames), alone(frames[0])
    assert psnr(merged.data, truth) > psnr(single, truth) + (2.5 if layout == "X-Trans" else 3)
    assert psnr(merged.data[SQUARE], truth[SQUARE]) > psnr(single[SQUARE], truth[SQUARE]) - 0.3
    assert sum(shares(merged)) == pytest.approx(1, abs=1e-3) and not codes(merged.record.profile)


@pytest.mark.parametrize("pattern", [0, 0.02])
@pytest.mark.slow
def test_on_a_tripod_it_is_the_plain_mean_denoised_also_under_a_fixed_pattern(pattern):
    frames, truth = exposed(views(landscape(), 8, **STILL), HIGH_ISO)
    fixed = np.float32(np.random.default_rng(0).normal(0, pattern, truth.shape))
    frames = [replace(each, data=each.data + fixed) for each in frames]
    mean = replace(frames[0], data=np.mean([each.data for each in frames], 0))
    assert psnr(clipdenoise.merge(frames).data, truth) > psnr(alone(mean), truth) - 0.3


def test_the_recorded_noise_is_the_means():
    frames, truth = exposed(views(landscape(), 6, **STILL), HIGH_ISO)
    merged = clipdenoise.merge(frames, noise=(HIGH_ISO.a, HIGH_ISO.b), denoise=False)
    profile = merged.record.profile
    assert np.mean((merged.data - truth) ** 2 / (profile["a"] * truth + profile["b"])) == pytest.approx(
        1, abs=0.06
    )


@pytest.mark.parametrize("number", [0, 2])
def test_a_satellite_and_a_cosmic_ray_go_and_the_stars_keep_their_flux(number):
    seen, (y, x) = views(star_field(), 6), np.indices((352, 352))
    trail = 0.05 * np.exp(-0.5 * (y - 0.3 * x - 20) ** 2)
    trail[300:302, 50:53] = 0.3
    truth = exposed(seen, LOW_ISO)[1]
    seen[number] += trail[..., None]
    merged = clipdenoise.merge(exposed(seen, LOW_ISO)[0], denoise=False).data
    near = np.abs(y - 0.3 * x - 20) < 20
    assert (
        abs((merged - truth)[near].sum()) < 0.1 * trail.sum()
        and (merged - truth)[290:310, 40:60].max() < 0.01
    )
    stars = (truth > 0.04) & ~near  # A star under the reference's trail keeps some of it.
    assert merged[stars].sum() == pytest.approx(truth[stars].sum(), rel=0.02)


def test_hot_pixels_neither_hold_the_alignment_nor_leave_trails():
    frames, truth = exposed(views(star_field(), 6), LOW_ISO)
    for each in frames:
        each.data[*np.random.default_rng(0).integers(352, size=(2, 150))] = 0.6
    merged = clipdenoise.merge(frames, denoise=False)
    assert np.abs(merged.data - truth).max() < 0.03
    assert min(each["shift"] for each in merged.record.settings["frames"][1:]) > 1


def test_clipped_frames_declip_further_than_one_and_their_plain_mean_is_warned_of():
    truth = np.tile(np.linspace(0.05, 1.25, 384), (192, 1))
    frames = [add_noise(truth, NoiseModel(0.004, 0.0004, 0, 1), seed) for seed in range(8)]
    merged = clipdenoise.merge(frames)
    for low, high in (1.03, 1.1), (1.1, 1.15):
        past = (truth > low) & (truth < high)
        assert merged[past].mean() == pytest.approx(truth[past].mean(), abs=0.006)
    for picture, is_warned in (np.mean(frames, 0), True), (frames[0], False):
        result = clipdenoise.denoise(clipdenoise.frame.Frame(picture), preset="fast")
        assert ("averaged_clipping" in codes(result.record.profile)) == is_warned


@pytest.mark.parametrize("exposures", [[1, 1 / 8, 4], [1, 1 / 64, 1 / 4, 1 / 16]])
def test_a_bracket_measures_the_highlights_and_marks_what_no_frame_shows(exposures):
    frames, truth = exposed(views(60 * landscape() ** 3, len(exposures)), LOW_ISO, exposures=exposures)
    merged = clipdenoise.merge(frames)
    high, inner = (truth > 1.1) & (truth < 7), np.pad(np.ones((320, 320), bool), 16)
    ours, single = (
        np.std(np.log2(each.clip(1e-3) / truth)[high & inner], mean=0)
        for each in (merged.data, alone(frames[0]))
    )
    assert ours < 0.15 * single
    assert (
        np.mean(quality_mask(merged)[high & inner] > 0) < 0.01 and quality_mask(merged)[high & ~inner].any()
    )
    assert_allclose(
        [each["exposure_ev"] for each in merged.record.settings["frames"]], np.log2(exposures), atol=0.02
    )


def test_the_result_does_not_jump_where_a_frame_stops_sharing_the_clip_level():
    seen, errors = views(2 * landscape(), 3, **STILL), []
    for exposure in 0.83, 0.86, 0.88, 0.91:
        frames, truth = exposed(seen, LOW_ISO, exposures=[1, exposure, 1])
        errors.append(psnr(clipdenoise.merge(frames, preset="fast").data.clip(max=1), truth.clip(max=1)))
    assert np.ptp(errors) < 0.5


def test_each_iso_has_its_own_model():
    seen = views(landscape(), 2, **STILL)
    frames = [
        exposed(seen, noise, seed=k)[0][k]
        for k, noise in enumerate([HIGH_ISO, NoiseModel(0.001, 1e-4, -0.03, 1)])
    ]
    frames = [
        replace(f, metadata=replace(f.metadata, exif={T.ISO: number_tag(SHORT, iso)}))
        for f, iso in zip(frames, (1600, 400), strict=True)
    ]
    assert_allclose(shares(clipdenoise.merge(frames, denoise=False)), [0.2, 0.8], atol=0.03)


def test_the_reference_gives_the_framing_and_the_exposure():
    seen = views(landscape(), 3)
    frames = exposed(seen, LOW_ISO, exposures=[1, 0.5, 1])[0]
    before = [each.data.copy() for each in frames]
    assert psnr(clipdenoise.merge(frames, reference=1).data, exposed([seen[1] / 2], LOW_ISO)[1]) > 45
    assert_array_equal([each.data for each in frames], before)


def test_another_scene_is_left_out_by_name_and_another_camera_or_size_is_refused(monkeypatch):
    frames, other = (
        exposed(views(landscape(), 2), HIGH_ISO)[0],
        exposed(views(landscape(1), 1), HIGH_ISO)[0][0],
    )
    merged = clipdenoise.merge([*frames, other], denoise=False)
    assert merged.record.profile["diagnostics"][0]["frames"] == ["frame 2"]
    assert_array_equal(merged.data, clipdenoise.merge(frames, denoise=False).data)
    named = [
        replace(f, metadata=replace(f.metadata, tags={T.Model: text_tag(name)}))
        for f, name in zip(frames, "AB", strict=True)
    ]
    for given_frames, words in [
        ([frames[0], other], "no other frame shows"),
        (named, "frame 1: its camera is B, but that of frame 0 is A"),
        ([frames[0], replace(frames[1], data=frames[1].data[2:])], "frame 1: its size is 352 x 350"),
        ([frames[0], clipdenoise.denoise(frames[1], preset="fast")], "already denoised"),
        (frames[:1], "two frames or more"),
        (frames * 501, f"limit of {bursts.MOST_FRAMES}"),
    ]:
        with pytest.raises(clipdenoise.ClipdenoiseError, match=words):
            clipdenoise.merge(given_frames)


def test_missing_samples_stay_only_where_no_frame_has_them():
    frames, truth = exposed(views(landscape(), 4), LOW_ISO)
    frames[2].data[100:160, 100:160] = np.nan
    frames[0].data[120:130, 120:130] = np.nan
    for each in frames:
        each.data[220:300, 220:300] = np.nan
    merged = clipdenoise.merge(frames).data
    assert np.isnan(merged[240:280, 240:280]).all() and not np.isnan(merged[10:200]).any()
    assert psnr(merged[90:170, 90:170], truth[90:170, 90:170]) > 46


def test_threads_change_nothing():
    frames = exposed(views(landscape(), 3, parallax=3), HIGH_ISO)[0]
    assert_array_equal(*(clipdenoise.merge(frames, threads=n, preset="fast").data for n in (1, 3)))


@pytest.mark.parametrize("shape", [(16, 16), (17, 45), (70, 33)])
@pytest.mark.parametrize("cfa", [None, "RGGB", "GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG"])
def test_small_frames_are_averaged(shape, cfa):
    frames = np.random.default_rng(0).normal(500, 10, (4, *shape))
    merged = clipdenoise.merge(frames, cfa=cfa, noise=(0, 100), denoise=False)
    assert merged.std() == pytest.approx(5, rel=0.15)


@settings(max_examples=6)
@given(st.integers(0, 10**6))
@pytest.mark.slow
def test_no_random_burst_is_refused_or_much_worse_than_its_first_frame(seed):
    gain, words = sweep_gain(seed, [landscape()])
    assert gain > -2.5, words


def test_a_real_phone_burst():
    files = [data_path(f"phone/burst/{number}.tif") for number in range(5)]
    assert phone_gain(clipdenoise.merge(files, cfa="GRBG", declip=False).data) > 15.5
