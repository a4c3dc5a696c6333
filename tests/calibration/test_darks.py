from dataclasses import replace

import numpy as np
import pytest

import clipdenoise
from benchmarks.cases import codes, dark_corrected
from benchmarks.data import psnr
from benchmarks.varying import scmos
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.series.darks import measure_darks
from clipdenoise.frame import Frame
from tests.estimation.scenes import LAYOUTS, scene

ELECTRONS = 5 * scene(256, texture=0)
UNEVEN, EVEN, FRAMES = scmos(ELECTRONS, 0, 40, hot=0.002)
DARKS = measure_darks(FRAMES)
TRUTH = (2 * ELECTRONS + 100) / 4095


def test_it_does_as_well_as_even_noise_and_keeps_the_mean_offset():
    ours, even = (clipdenoise.denoise(frame).data for frame in (dark_corrected(UNEVEN, DARKS), EVEN))
    assert psnr(ours, TRUTH) > psnr(even, TRUTH) - 0.3
    assert 4095 * np.mean(ours - TRUTH) == pytest.approx(0, abs=0.1)
    assert np.abs(ours - TRUTH).max() < 1.5 * np.abs(even - TRUTH).max()


def test_the_want_of_darks_is_noticed():
    uneven, even, _ = scmos(ELECTRONS, 1, 0, offsets=0)
    assert "noisy_pixels" in codes(clipdenoise.estimate(uneven))
    assert "noisy_pixels" not in codes(clipdenoise.estimate(even))
    stars = even.data + (np.random.default_rng(0).random(ELECTRONS.shape) < 0.005) * np.float32(0.01)
    assert "noisy_pixels" not in codes(clipdenoise.estimate(replace(even, data=stars)))


@pytest.mark.parametrize("name", ["bayer", "xtrans", "rgb"])
def test_a_glow_and_hot_pixels_go_on_every_layout(name):
    random, shape = np.random.default_rng(0), (96, 96, 3)[: 2 + (name == "rgb")]
    pattern = (random.random(shape) < 0.002) * 500.0
    pattern[:20, :20] += 30
    light, *darks = (
        Frame(np.float32(pattern + random.normal(100, 2, shape)), LAYOUTS[name]) for _ in range(21)
    )
    evened = dark_corrected(light, measure_darks(darks)).data
    assert evened.std() < 2.3
    assert 99.9 < evened.mean() < 101.5


def test_one_dark_takes_out_hot_pixels_and_adds_no_noise():
    uneven, even, darks = scmos(ELECTRONS, 0, 1, spread=0, offsets=0, hot=0.002)
    evened = dark_corrected(uneven, measure_darks(darks))
    assert np.std(evened.data - TRUTH) < 1.05 * np.std(even.data - TRUTH)
    assert codes(evened) == ["few_darks"]


def test_stars_keep_their_light():
    stars = np.zeros_like(ELECTRONS)
    stars[8::16, 8::16] = 60
    uneven = scmos(ELECTRONS + stars, 0, 0, hot=0.002)[0]
    kept = (dark_corrected(uneven, DARKS).data - TRUTH)[stars > 0] * 4095 / 2
    assert kept.mean() == pytest.approx(60, rel=0.03)


def test_blown_and_missing_samples_stay():
    data = UNEVEN.data.copy()
    data[50:90, 50:90], data[:, :7], data[200, 200] = 1, 0, np.nan
    evened = dark_corrected(replace(UNEVEN, data=data), DARKS).data
    for part in np.s_[50:90, 50:90], np.s_[:, :7], np.s_[200, 200]:
        np.testing.assert_array_equal(evened[part], data[part])
    assert np.isnan(evened).sum() == 1


def test_a_noisy_pixel_that_hits_the_clip_level_alone_is_evened_too():
    noisiest = np.argmax(np.where(np.abs(DARKS.offsets) < 5, DARKS.read_factors, 0))
    data = UNEVEN.data.copy()
    data.flat[noisiest] = 0
    evened = dark_corrected(replace(UNEVEN, data=data), DARKS).data
    assert 4095 * abs(evened - TRUTH).flat[noisiest] < 8


def test_darks_of_a_shorter_exposure_get_a_warning():
    short = [replace(dark, data=dark.data / 4) for dark in FRAMES]
    assert codes(dark_corrected(UNEVEN, measure_darks(short))) == ["weak_darks"]


@pytest.mark.parametrize(
    ("frame", "darks", "cause"),
    [
        (EVEN, FRAMES[:10], "already subtracted"),
        (replace(UNEVEN, data=UNEVEN.data[::-1]), FRAMES[:10], "orientation"),
        (replace(UNEVEN, data=UNEVEN.data[:99]), FRAMES[:2], r"256 x 256.*256 x 99"),
        (UNEVEN, [FRAMES[0], replace(FRAMES[1], data=FRAMES[1].data[:99])], "dark frame 2 differs"),
        (UNEVEN, [FRAMES[0]] * 3, "all the same"),
        (UNEVEN, [scmos(100 * ELECTRONS, seed, 0)[0] for seed in range(3)], "show a picture"),
    ],
)
def test_wrong_darks_are_refused(frame, darks, cause):
    with pytest.raises(ClipdenoiseError, match=cause):
        dark_corrected(frame, measure_darks(darks))
