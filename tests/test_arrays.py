"""Arrays get what files get."""

import doctest
import warnings

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import clipdenoise
from benchmarks.data import psnr
from clipdenoise import ClipdenoiseError, ClipdenoiseWarning, declip, denoise, estimate
from clipdenoise.frame import RGB, RGGB, Frame
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise
from tests.estimation.scenes import USUAL, coloured, scene

pytestmark = pytest.mark.filterwarnings("error::clipdenoise.ClipdenoiseWarning")

CLEAN = scene(192, texture=0).clip(max=0.9)
NOISY = add_noise(CLEAN, USUAL)
FAST = {"preset": "fast"}


@pytest.mark.parametrize("name", ["read", "estimate", "denoise", "declip", "write", "bm3d"])
def test_the_example_of_each_function(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = doctest.DocTestFinder().find(getattr(clipdenoise, name))
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


def test_a_mosaics_own_profile_does_as_well_as_none():
    truth = coloured(CLEAN, RGGB)
    noisy = add_noise(truth, NoiseModel(0.002, 4e-5, 0, 1))
    profile = estimate(noisy)
    assert profile.planes["Y"].a == pytest.approx(0.002, rel=0.1)
    with pytest.warns(ClipdenoiseWarning, match="mosaic"):
        blind, given = denoise(noisy, **FAST), denoise(noisy, profile, **FAST)
        restored = declip(given, profile)
    declared = denoise(noisy, estimate(noisy, cfa="RGGB"), cfa="RGGB", **FAST)
    for result in given, declared, restored:
        assert psnr(result, truth) == pytest.approx(psnr(blind, truth), abs=0.1)


def test_rgb_in_any_order_of_axes_is_filtered_as_a_frame_is():
    noisy = add_noise(coloured(CLEAN, RGB), USUAL)
    expected = denoise(Frame(noisy, RGB), **FAST).data
    assert_array_equal(denoise(noisy, axes="YXS", **FAST), expected)
    assert_array_equal(denoise(noisy.T, axes="sxy", **FAST), expected.T)


def test_each_channel_of_a_hyperstack_has_its_own_model(tmp_path):
    gains = np.array([2, 9])[:, None, None]
    truth = gains * 200 * np.stack([CLEAN[:96], CLEAN[96:], CLEAN[::2]])[:, None]
    noisy = gains * np.random.default_rng(0).poisson(truth / gains)
    profile = estimate(noisy, axes="TCYX")
    assert [each["a"] for each in profile.to_dict()["channels"]] == pytest.approx([2, 9], rel=0.06)
    result = denoise(noisy, profile, axes="TCYX", **FAST)
    assert_array_equal(result[:, 1], denoise(noisy[:, 1], **FAST))
    assert np.std(result - truth) < 0.4 * np.std(noisy - truth)
    clipdenoise.write(tmp_path / "out.tif", np.moveaxis(result, 1, 3), axes="TYXC")
    with tifffile.TiffFile(tmp_path / "out.tif") as tiff:
        assert tiff.series[0].axes == "TCYX"
        assert_array_equal(tiff.asarray(), result)


@pytest.mark.parametrize("under", [-9999, np.inf])
@pytest.mark.parametrize("pages", [(), (2,)])
def test_masked_samples_are_missing(under, pages):
    noisy = np.broadcast_to(NOISY, pages + NOISY.shape)
    mask = np.random.default_rng(0).random(noisy.shape) < 0.02
    masked = np.ma.masked_array(np.where(mask, under, noisy), mask, fill_value=-9999)
    result = denoise(masked, **FAST)
    assert_array_equal(result.mask, mask)
    assert_array_equal(result.data, denoise(np.where(mask, np.nan, noisy), **FAST))
    assert result.fill_value == -9999 and (masked.data[mask] == under).all()
    assert_array_equal(declip(result, estimate(masked)).mask, mask)


def test_a_doubtful_result_warns_once_at_the_callers_line_and_a_frame_does_not():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        denoise(Frame(NOISY), noise=(1e-5, 1e-7), **FAST)
        denoise(np.stack([NOISY] * 3), noise=(1e-5, 1e-7), filter="llmse")
    assert [(each.message.code, each.filename) for each in caught] == [("model_too_weak", __file__)]


@pytest.mark.parametrize(("scale", "offset"), [(1, 2000), (1e9, 0), (1e9, 1e12), (1e-12, 0)])
def test_the_estimate_is_taken_back_in_any_units(scale, offset):
    counts = 4 * np.random.default_rng(0).poisson(250 * CLEAN + 5)
    noisy = np.uint16(counts + offset) if scale == 1 else scale * counts + offset
    profile, blind = estimate(noisy), denoise(noisy, **FAST)
    assert profile.a == pytest.approx(4 * scale, rel=0.1)
    for result in denoise(noisy, profile, **FAST), denoise(noisy, noise=(profile.a, profile.b), **FAST):
        assert_allclose(result, blind, atol=0.5 * scale)
    assert np.std((blind - offset) / scale - 1000 * CLEAN) < 0.3 * np.std(counts - 1000 * CLEAN)


@pytest.mark.parametrize("a", 10.0 ** np.arange(0, 40, 3))
def test_absurd_noise_gives_numbers_or_an_error(a):
    try:
        assert np.isfinite(denoise(Frame(NOISY[:48, :48]), noise=(a, a))).all()
    except ClipdenoiseError:
        assert a > 1e6


@pytest.mark.parametrize(
    ("picture", "options", "cause"),
    [
        (NOISY, {"noise": 0.1}, "pair"),
        (NOISY, {"noise": (0.1, -5)}, "must be positive"),
        (NOISY, {"axes": "YXS"}, "do not fit"),
        (NOISY, {"axes": "YY"}, "do not fit"),
        (Frame(NOISY), {"cfa": "RGGB"}, "a frame has its own"),
        (np.ones((32, 32, 3)), {}, 'axes="YXS"'),
        (np.ones((32, 32, 4)), {"axes": "YXS"}, "red, green and blue"),
        (np.ones((32, 32, 3)), {"axes": "YXS", "cfa": "RGGB"}, "mosaic only"),
        (np.ones((0, 32, 32)), {}, "of shape"),
    ],
)
def test_what_is_refused(picture, options, cause):
    with pytest.raises(ClipdenoiseError, match=cause):
        denoise(picture, **options)
