from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import clipdenoise
from benchmarks.cases import codes, known, kodak_mosaic
from benchmarks.data import psnr
from benchmarks.sensors import Case
from benchmarks.varying import with_factor_known
from clipdenoise.frame import RGGB, Frame
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise
from tests.estimation.scenes import LAYOUTS, coloured, grain, scene

SIDE = 384
MODEL = NoiseModel(0.001, 2e-5)
ROWS, COLUMNS = np.indices((SIDE, SIDE))


def uneven(factor, name="mono"):
    layout = LAYOUTS[name]
    clean = coloured(scene(SIDE, texture=0), layout)
    sigma = np.sqrt(factor if layout.pattern else factor[..., None])
    noisy = np.float32(clean + sigma * (add_noise(clean, MODEL) - clean))
    return Case(Frame(noisy, layout), clean, known(MODEL, layout.names), "", factor)


def loss(case, **options):
    result = clipdenoise.denoise(case.frame, **options)
    return psnr(with_factor_known(case), case.truth) - psnr(result, case.truth), codes(result)


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_step_is_followed_and_told_of(name):
    lost, found = loss(uneven(np.where(ROWS + 0.2 * COLUMNS < 170, 4.0, 1), name))
    assert lost < 1
    assert found == ["uneven_noise"]


@pytest.mark.parametrize("step", [1.1, 1.2, 1.3, 1.45, 1.6, 2, 3, 10])
def test_no_size_of_step_is_a_cliff(step):
    assert loss(uneven(np.where(ROWS < 140, step, 1.0)))[0] < 1


@pytest.mark.parametrize("preset", ["fast", "standard", "best"])
def test_each_side_of_a_step_does_as_well_as_a_frame_of_its_own(preset):
    case = uneven(np.where(ROWS < 192, 8.0, 1))
    result = clipdenoise.denoise(case.frame, preset=preset).data
    for part, factor in (np.s_[:170], 8.0), (np.s_[214:], 1.0):
        alone = clipdenoise.denoise(uneven(np.full(ROWS.shape, factor)).frame, preset=preset).data
        assert psnr(result[part], case.truth[part]) > psnr(alone[part], case.truth[part]) - 0.5


@pytest.mark.parametrize("name", ["llmse", "bilateral"])
def test_other_filters_follow_it_too(name):
    case = uneven(np.where(ROWS < 192, 8.0, 1))
    result, alone = (
        clipdenoise.denoise(each.frame, filter=name).data[:170] for each in (case, uneven(0 * ROWS + 8.0))
    )
    assert psnr(result, case.truth[:170]) > psnr(alone, case.truth[:170]) - 2
    assert psnr(result, case.truth[:170]) > psnr(case.frame.data[:170], case.truth[:170]) + 6


def test_merged_brackets_are_followed_by_level():
    light = 2 ** (8 * (scene(SIDE, texture=0) - 1))
    truth, exposure = coloured(light, RGGB), np.select([light < 0.05, light < 0.2], [16, 4], 1)
    merged, shortest = (
        clipdenoise.denoise(Frame(np.float32(add_noise(truth * time, MODEL) / time), RGGB, is_raw=True))
        for time in (exposure, 1)
    )
    last = exposure == 1
    assert psnr(merged.data[last], truth[last]) > psnr(shortest.data[last], truth[last]) - 1
    assert codes(merged) == ["uneven_noise"]


def test_each_page_follows_its_own_gain():
    truth, gains = np.stack([1200 * scene(192, seed, 0) for seed in range(6)]), np.geomspace(8, 32, 6)
    random = np.random.default_rng(0)
    counts = np.float32(random.poisson(truth / gains[:, None, None]) * gains[:, None, None])
    counts += random.normal(0, 5, truth.shape)
    assert "uneven_noise" in codes(clipdenoise.estimate(counts))
    for result, page, clean in zip(clipdenoise.denoise(counts), counts, truth, strict=True):
        assert psnr(result, clean) > psnr(clipdenoise.denoise(page), clean) - 1


def test_an_estimated_profile_gives_the_blind_result_and_two_numbers_mean_even_noise():
    frame = uneven(np.where(ROWS < 140, 4.0, 1)).frame
    profile = clipdenoise.estimate(frame)
    assert profile.to_dict()["uneven"] is True
    np.testing.assert_allclose(
        clipdenoise.denoise(frame, profile.to_dict()).data, clipdenoise.denoise(frame).data, atol=1e-6
    )
    assert "uneven_noise" not in codes(clipdenoise.denoise(frame, noise=(MODEL.a, MODEL.b)))


@pytest.mark.slow
def test_sharp_mosaics_under_light_noise_lose_nothing_by_the_map():
    losses = []
    for clean in map(kodak_mosaic, (1, 4, 7, 10)):
        profile = clipdenoise.estimate(frame := Frame(add_noise(clean, NoiseModel(5e-4, 4e-6, 0, 1)), RGGB))
        mapped, even = (
            clipdenoise.denoise(frame, each) for each in (profile, replace(profile, is_uneven=False))
        )
        losses.append(psnr(even, clean) - psnr(mapped, clean))
    assert max(losses) < 0.1


def test_the_noisier_part_of_a_sky_gets_no_false_stars():
    sigma = np.where(COLUMNS < 170, 3, 1)
    result = clipdenoise.denoise(np.float32(100 + sigma * np.random.default_rng(0).normal(size=ROWS.shape)))
    assert np.abs(result - 100)[:, :160].max() < 1.5


@pytest.mark.parametrize("name", ["mono", "bayer", "xtrans"])
@pytest.mark.parametrize("kind", ["fine texture", "stars"])
def test_what_fills_only_a_part_of_the_scene_is_no_noise(name, kind):
    stars = gaussian_filter((np.random.default_rng(0).random(ROWS.shape) < 0.01) * 1.0, 0.5)
    detail = stars if kind == "stars" else 0.04 * grain(ROWS.shape, 0.6)
    clean = coloured(0.3 + detail * (ROWS < 170), LAYOUTS[name])
    profile = clipdenoise.estimate(frame := Frame(add_noise(clean, MODEL), LAYOUTS[name]))
    mapped, even = (clipdenoise.denoise(frame, each) for each in (profile, replace(profile, is_uneven=False)))
    assert psnr(mapped, clean) > psnr(even, clean) - 0.1
