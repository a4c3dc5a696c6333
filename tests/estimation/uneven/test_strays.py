from unittest.mock import patch

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import clipdenoise
from benchmarks.cases import codes, known
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.check import check_removed
from clipdenoise.estimation.single import estimate_frame
from clipdenoise.estimation.uneven.strays import find_strays
from clipdenoise.frame import Frame
from clipdenoise.noise.model import NoiseModel
from tests.estimation.scenes import scene

TRUTH = 100 + 20 * scene(256, texture=0)
RANDOM = np.random.default_rng(0)
SOUND = np.float32(np.rint(100 + RANDOM.poisson(TRUTH - 100) + RANDOM.normal(0, 1.5, TRUTH.shape)))
LOWEST = float(np.finfo(np.float32).min)


def spoilt(value, count):
    data = SOUND.copy()
    data[tuple(np.random.default_rng(1).integers(256, size=(2, count)))] = value
    return data


def error(result):
    return np.median(np.abs(result - TRUTH))


@pytest.mark.parametrize("count", [1, 20])
@pytest.mark.parametrize("value", [LOWEST, -9999, -50, 0, 50, 300, 800, 1200, 3000, 65535, 1e30])
@pytest.mark.slow
def test_no_value_of_a_few_samples_harms_the_rest(value, count):
    assert error(clipdenoise.denoise(spoilt(value, count))) < 1.2 * error(clipdenoise.denoise(SOUND))


@pytest.mark.parametrize(("value", "count"), [(LOWEST, 1), (65535, 20), (-9999, 600)])
def test_they_are_named_and_kept_through_declipping(value, count):
    data = spoilt(value, count)
    result = clipdenoise.denoise(Frame(data))
    (figures,) = (each.figures for each in result.diagnostics)
    assert (codes(result), figures) == (["stray_values"], {"count": np.sum(data == value), "dn": value})
    declipped = clipdenoise.declip(result).data
    assert np.array_equal(declipped == value, data == value)
    assert error(declipped) < 1.15 * error(clipdenoise.denoise(SOUND))


@pytest.mark.parametrize("width", [0.5, 1, 3])
@pytest.mark.parametrize("ceiling", [3000, 1e9])
def test_stars_are_no_strays_however_bright_or_saturated(width, ceiling):
    points = np.zeros(SOUND.shape)
    points[50::70, 50::70] = 1e6
    assert find_strays(np.float32(SOUND + gaussian_filter(points, width)).clip(max=ceiling)) is None


def test_a_stray_that_is_not_masked_neither_sways_the_estimate_nor_gives_a_result():
    with patch("clipdenoise.calibration.missing.find_strays", return_value=None), np.errstate(all="ignore"):
        assert estimate_frame(Frame(spoilt(LOWEST, 1))).profile.planes["Y"].sigma(110) == pytest.approx(
            3.5, rel=0.1
        )
        with pytest.raises(ClipdenoiseError):
            clipdenoise.denoise(spoilt(LOWEST, 1))


def test_the_check_catches_a_ruined_result_under_a_ruined_model():
    frame = Frame(spoilt(LOWEST, 1), noise=known(NoiseModel(0, 1e75)))
    assert check_removed(frame, np.float32(1e34 * RANDOM.normal(size=SOUND.shape))).contradiction
    assert not check_removed(frame, np.float32(TRUTH)).contradiction
