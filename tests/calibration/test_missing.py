from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
import tifffile

import clipdenoise
from benchmarks.cases import codes, known
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import RGGB, Frame
from clipdenoise.frame.stack import Stack
from clipdenoise.noise.model import NoiseModel
from clipdenoise.pipeline.estimating import estimate_stacks
from clipdenoise.pipeline.files import process_file
from clipdenoise.settings import Settings
from clipdenoise.simulation.drawing import add_noise
from tests.estimation.scenes import LAYOUTS, USUAL, coloured, in_codes, scene

SIDE = 192
OUTSIDE = np.hypot(*(np.indices((SIDE, SIDE)) - 95.5)) > 92
SCATTERED = np.random.default_rng(0).random((SIDE, SIDE)) < 0.01


def without(frame, where, value=np.nan):
    data = frame.data.copy()
    data[where] = value
    return replace(frame, data=data)


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_round_field_keeps_its_gain(value):
    counts = 2.0 * np.random.default_rng(0).poisson(200 * scene(SIDE, texture=0)) + 100
    counts[OUTSIDE] = value
    profile = clipdenoise.estimate(counts)
    assert profile.a == pytest.approx(2, rel=0.05)
    assert profile.planes["Y"].clip_low == -np.inf
    assert profile.details["missing"] == pytest.approx(OUTSIDE.mean())
    assert profile.details["photons_in_frame"] == pytest.approx(np.sum(counts[~OUTSIDE] / 2 - 50), rel=0.1)
    assert codes(profile) == ["border"] * (value == 0)


@pytest.mark.parametrize("name", ["mono", "bayer", "xtrans", "rgb"])
def test_the_rest_loses_little_and_the_missing_come_back(name):
    layout = LAYOUTS[name]
    clean = coloured(0.2 + 0.7 * scene(SIDE), layout)
    whole, profile = Frame(add_noise(clean, USUAL), layout), known(USUAL, layout.names)
    holed = without(without(whole, SCATTERED), OUTSIDE, -5)
    before, rest = holed.data.copy(), ~(OUTSIDE | SCATTERED)
    results = [clipdenoise.denoise(frame, profile) for frame in (whole, holed)]
    errors = [np.mean((result.data - clean)[rest] ** 2) for result in results]
    assert 10 * np.log10(errors[1] / errors[0]) < 0.3
    for frame in holed, results[1], clipdenoise.declip(results[1]):
        np.testing.assert_array_equal(frame.data[~rest], before[~rest])
        assert np.isfinite(frame.data[rest]).all()


def test_hot_pixels_and_banding_are_found_among_missing_samples():
    rows = np.random.default_rng(0).normal(0, 0.004, (2 * SIDE, 1))
    frame = in_codes(add_noise(0.1 + scene(2 * SIDE, texture=0) / 4, NoiseModel(2e-4, 1e-5)) + rows, RGGB)
    frame.data[100:300:40, 151] = 0.9
    result = clipdenoise.denoise(without(frame, OUTSIDE.repeat(2, 0).repeat(2, 1)), preset="fast")
    assert np.nanmax(result.data) < 0.5
    assert result.record.profile["spectrum"]["rows"] > 0


@pytest.mark.parametrize("method", ["stack", "flats"])
def test_several_frames_with_missing_samples_give_their_model(method):
    model = NoiseModel(0.002, 1e-4)
    scenes = (
        [scene(SIDE)] * 4 if method == "stack" else [np.full(OUTSIDE.shape, y) for y in (0, 0.2, 0.5, 0.8)]
    )
    frames = [without(Frame(add_noise(clean, model, seed)), OUTSIDE) for seed, clean in enumerate(scenes)]
    assert estimate_stacks(map(Stack.of, frames), Settings(), method)[1].a == pytest.approx(model.a, rel=0.05)


def test_files_previews_and_masks(tmp_path):
    noisy = add_noise(scene(SIDE) + 0.1, USUAL)
    noisy[SCATTERED], noisy[OUTSIDE] = np.nan, 0
    source, tiff, dng, mask = (tmp_path / name for name in ("in.tif", "out.tif", "out.dng", "mask.png"))
    tifffile.imwrite(source, noisy)
    process_file(source, tiff, Settings(preset="fast"), preview=tmp_path / "sheet.png", mask=mask)
    assert np.array_equal(np.isnan(tifffile.imread(tiff)), np.isnan(noisy))
    assert not imagecodecs.imread(mask)[OUTSIDE | SCATTERED].any()

    facts = process_file(tiff, dng, Settings(), declip_only=True)
    assert "nan_as_black" in codes(facts)
    assert np.abs(clipdenoise.read(dng).data[OUTSIDE | SCATTERED]).max() < 1e-4


@pytest.mark.parametrize(
    ("where", "value", "cause"),
    [
        (np.s_[:], np.nan, "all its samples are missing"),
        (np.s_[::4, ::4], np.nan, "so many samples are missing"),
        (np.s_[3, 3], np.inf, "infinite"),
    ],
)
def test_refusals(where, value, cause):
    noisy = add_noise(scene(64), USUAL)
    noisy[where] = value
    with pytest.raises(ClipdenoiseError, match=cause):
        clipdenoise.denoise(noisy)
