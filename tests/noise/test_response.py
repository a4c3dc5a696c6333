import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import clipdenoise
from benchmarks.data import psnr
from clipdenoise.errors import UsageError
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.response import CHUNK, apply_response, linearize
from clipdenoise.simulation.drawing import add_noise

SQUARES = tuple(np.arange(256.0) ** 2)
RESPONSES = pytest.mark.parametrize("response", ["srgb", 2.2, SQUARES], ids=["srgb", "gamma", "table"])
MODEL = NoiseModel(0.002, 0.00002)


@pytest.mark.parametrize(
    ("response", "codes", "light"),
    [
        ("sRGB", [0, 10 / 255, 128 / 255, 188 / 255, 1], [0, 0.0030353, 0.2158605, 0.5028865, 1]),
        (2, [-0.5, 0, 0.5, 1, 2], [-0.25, 0, 0.25, 1, 4]),
        ((0, 100, 400), [-0.5, 0.25, 0.5, 0.75, 1.5], [-0.25, 0.125, 0.25, 0.625, 1.75]),
        (None, [-1, 0.3, 7], [-1, 0.3, 7]),
    ],
)
def test_known_values_both_ways(response, codes, light):
    np.testing.assert_allclose(linearize(codes, response), light, atol=1e-6)
    np.testing.assert_allclose(apply_response(light, response), codes, atol=1e-6)


@given(
    st.just("srgb")
    | st.floats(0.3, 4)
    | st.lists(st.integers(0, 9), min_size=1, max_size=40)
    .filter(any)
    .map(lambda d: tuple(np.cumsum([0, *d])))
)
def test_every_curve_rises_past_both_ends_and_inverts(response):
    codes = np.linspace(-0.5, 2, 251)
    light = linearize(codes, response)
    assert (np.diff(light) > 0).all()
    np.testing.assert_allclose(linearize([0, 1], response), [0, 1], atol=1e-7)
    np.testing.assert_allclose(apply_response(light, response), codes, atol=1e-4)


def test_a_large_view_keeps_its_shape_and_its_source():
    codes = np.random.default_rng(0).random((3, CHUNK + 7), np.float32).T
    squares = codes**2
    light = linearize(codes, 2)
    assert light.dtype == np.float32
    np.testing.assert_allclose([light, codes**2], [squares, squares], rtol=1e-6)


@pytest.mark.parametrize(
    "response",
    ["log", 0, -2.2, np.nan, np.inf, (), (1,), (0, np.nan), (0, 2, 1), (1, 1), (-2, -1), ((0, 1), (2, 3))],
)
def test_an_impossible_curve_is_refused(response):
    with pytest.raises(UsageError, match="response"):
        linearize([0.5], response)


@pytest.fixture(scope="module")
def scene():
    y, x = np.mgrid[:256, :256] / 256
    return (0.02 + 0.6 * x**2) * (1 + 0.3 * (np.sin(25 * y) > 0))


@RESPONSES
def test_the_estimate_is_made_in_light(scene, response):
    profile = clipdenoise.estimate(apply_response(add_noise(scene, MODEL), response), response=response)
    levels = np.array([0.03, 0.2, 0.7])
    np.testing.assert_allclose(np.sqrt(profile.a * levels + profile.b), MODEL.sigma(levels), rtol=0.05)
    assert profile.response == response


@RESPONSES
@pytest.mark.parametrize("name", ["bm3d", "llmse"])
def test_filtering_happens_in_light_and_the_curve_is_restored(scene, response, name):
    noisy, options = add_noise(scene, MODEL), {"noise": (MODEL.a, MODEL.b), "filter": name}
    result = clipdenoise.denoise(apply_response(noisy, response), response=response, **options)
    assert psnr(result, apply_response(clipdenoise.denoise(noisy, **options), response)) > 70


@pytest.mark.parametrize("name", ["bm3d", "llmse", "bilateral"])
def test_it_does_better_than_ignoring_the_curve(scene, name):
    noisy, clean = apply_response(add_noise(scene, MODEL), "srgb"), apply_response(scene, "srgb")
    told, untold = (psnr(clipdenoise.denoise(noisy, response=r, filter=name), clean) for r in ("srgb", None))
    assert told > untold + 0.3  # Untold, the filter still follows the variance by level.


def test_a_profile_brings_its_curve_along(scene):
    noisy = apply_response(add_noise(scene, MODEL), "srgb")
    profile = clipdenoise.estimate(noisy, response="srgb")
    expected = clipdenoise.denoise(noisy, response="srgb")
    np.testing.assert_allclose(clipdenoise.denoise(noisy, profile), expected, atol=1e-4)


def test_declipping_recovers_light_past_white_and_gives_it_back_as_a_code():
    light = np.tile(np.linspace(0.3, 1.1, 256), (256, 1))
    noisy = apply_response(add_noise(light, NoiseModel(0.002, 0.0004, 0, 1)), 2.2)
    options = {"noise": (0.002, 0.0004), "response": 2.2}
    result = clipdenoise.declip(clipdenoise.denoise(noisy, **options), **options)
    assert light[0, 240] > 1.05
    assert result[:, 240].mean() == pytest.approx(light[0, 240] ** (1 / 2.2), abs=0.005)
