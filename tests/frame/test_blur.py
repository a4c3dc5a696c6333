import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from clipdenoise.frame.blur import blur, blur_mosaic, box
from clipdenoise.frame.pyramid import doubled, halved, push_pull

RANDOM = np.random.default_rng(0)


def test_blur_is_binomial():
    image = RANDOM.random((9, 6), np.float32)
    expected = ndimage.convolve(image, np.outer([1, 2, 1], [1, 2, 1]) / 16, mode="nearest")
    np.testing.assert_allclose(blur(image), expected, rtol=1e-5)


@given(*[st.integers(1, 14)] * 4, st.sampled_from([np.float32, np.float64]))
def test_any_taps_give_what_scipy_gives(height, width, down, across, dtype):
    planes, down, across = (
        RANDOM.random((2, height, width), dtype),
        RANDOM.random(down),
        RANDOM.random(across),
    )
    expected = ndimage.correlate(planes, np.outer(down, across)[None], mode="nearest")
    assert blur(planes, down, across).dtype == dtype
    np.testing.assert_allclose(blur(planes, down, across), expected, rtol=1e-5)


@pytest.mark.parametrize("period", [1, 2, 6])
def test_a_flat_mosaic_is_blurred_alike_up_to_its_edges(period):
    mosaic = np.tile(RANDOM.random((period, period)), (9, 9))
    expected = ndimage.uniform_filter(mosaic, 7, mode="wrap")[:-1, :-1]
    np.testing.assert_allclose(blur_mosaic(mosaic[:-1, :-1], box(7), period), expected)


def test_a_step_down_and_up_keeps_a_slope():
    slope = np.float32(np.add.outer(np.arange(12), 3 * np.arange(16)))[None]
    np.testing.assert_allclose(doubled(halved(slope), slope.shape)[0, 1:-1, 1:-1], slope[0, 1:-1, 1:-1])


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (37, 50)])
def test_push_pull_spreads_one_sample_everywhere(shape):
    sums = np.zeros((2, *shape), np.float32)
    sums[:, -1, 0] = 1, 7
    np.testing.assert_allclose(push_pull(sums, 0.1), 7, rtol=1e-5)


def test_push_pull_follows_the_nearest_samples():
    weights = np.float32(np.abs(np.arange(64) - 31.5) > 8) * np.ones((16, 1), np.float32)
    means = push_pull(np.stack([weights, weights * (np.arange(64) > 31)]), 0.1)[0, 8]
    assert means[22] < 0.05 and means[41] > 0.95 and np.all(np.diff(means[20:44]) > 0)
