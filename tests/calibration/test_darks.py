from dataclasses import replace

import numpy as np
import pytest
import tifffile

import clipdenoise
from benchmarks.cases import codes, dark_corrected
from benchmarks.data import psnr
from benchmarks.varying import scmos
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.series.darks import measure_darks
from clipdenoise.frame import Frame
from tests.estimation.scenes import LAYOUTS, scene
from tests.running import run

ELECTRONS = 5 * scene(256, texture=0)
UNEVEN, EVEN, FRAMES = scmos(ELECTRONS, 0, 40, hot=0.002)
DARKS = measure_darks(FRAMES)
TRUTH = (2 * ELECTRONS + 100) / 4095


def test_it_does_as_well_as_even_noise_and_keeps_the_mean_offset():
    ours, even = (clipdenoise.denoise(frame).data for frame in (dark_corrected(UNEVEN, DARKS), EVEN))
    assert psnr(ours, TRUTH) > psnr(even, TRUTH) - 0.3
    assert 4095 * np.mean(ours - TRUTH) == pytest.approx(0, abs=0.1)
    assert np.abs(ours - TRUTH).max() < 1.5 * np.abs(even - TRUTH).max()


def test_without_darks_noisy_pixels_count_as_long_tails():
    uneven, even, _ = scmos(ELECTRONS, 1, 0, offsets=0)
    assert clipdenoise.estimate(uneven).tails.kurtosis > 1
    assert clipdenoise.estimate(even).tails is None


@pytest.mark.parametrize("light", [1, 0.5])
@pytest.mark.parametrize("place", [0, 7])
@pytest.mark.slow
def test_a_frame_with_light_among_the_darks_is_left_out_and_named(light, place, tmp_path):
    frame, _, darks = scmos(ELECTRONS, 1, 19)
    pages = [each.data for each in [*darks[:place], scmos(light * ELECTRONS, 1, 0)[0], *darks[place:]]]
    for name, samples in ("light", frame.data), ("mixed", pages), ("sound", np.delete(pages, place, 0)):
        tifffile.imwrite(tmp_path / f"{name}.tif", np.rint(np.multiply(samples, 4095)).astype(np.uint16))
    mixed, sound = (
        run(
            "denoise",
            tmp_path / "light.tif",
            "--darks",
            tmp_path / f"{name}.tif",
            "-o",
            tmp_path / f"by_{name}.tif",
            "--json",
        )
        for name in ("mixed", "sound")
    )
    (left_out,) = (each for each in mixed.lines[0]["diagnostics"] if each["code"] == "darks_left_out")
    assert left_out["frames"] == ["mixed.tif (page 8)" if place else "mixed.tif"]
    assert "darks_left_out" not in codes(sound.lines[0])
    assert np.array_equal(*(tifffile.imread(tmp_path / f"by_{name}.tif") for name in ("mixed", "sound")))


def test_darks_in_the_input_folder_are_not_denoised(tmp_path):
    frame, _, darks = scmos(ELECTRONS, 1, 3)
    (tmp_path / "night" / "darks").mkdir(parents=True)
    for name, each in [("light", frame), *((f"darks/{n}", dark) for n, dark in enumerate(darks))]:
        tifffile.imwrite(tmp_path / "night" / f"{name}.tif", np.rint(each.data * 4095).astype(np.uint16))
    result = run("denoise", tmp_path / "night", "-r", "--darks", tmp_path / "night" / "darks", "--json")
    assert list(result.statuses) == ["light.tif"]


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
