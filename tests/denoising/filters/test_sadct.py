import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.fft import dctn
from skimage.measure import points_in_poly

from benchmarks.data import psnr
from benchmarks.filters import sadct_against_paper
from clipdenoise.denoising.filters import sadct
from clipdenoise.denoising.filters.interface import Context
from clipdenoise.denoising.filters.sadct import DIRECTIONS, FILTER, MAX_RAY_STEPS, SCALES, WIDTH
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise

PATCH = np.random.default_rng(0).normal(size=(WIDTH, WIDTH))


def outline(reaches):
    shape = sadct.Shape(
        np.zeros(256, "u4"), np.zeros(WIDTH, "i8"), np.zeros(WIDTH, "i8"), np.zeros(256, "u4")
    )
    return shape, sadct._outline(np.array(reaches), sadct._sectors(), WIDTH**2 // 2, WIDTH, shape)


def transform(shape, area):
    values, spare = np.zeros((2, 256), np.float32)
    return sadct._forward(PATCH.ravel(), shape, area, sadct._cosines()[0], values, spare), values


@given(st.lists(st.integers(1, MAX_RAY_STEPS), min_size=8, max_size=8))
def test_a_shape_is_the_polygon_through_its_rays(reaches):
    shape, area = outline(reaches)
    offsets = np.argwhere(np.ones_like(PATCH)) - MAX_RAY_STEPS
    inside = points_in_poly(offsets, 1.001 * DIRECTIONS * np.array(reaches)[:, None])
    assert sorted(shape.pixels[:area]) == list(np.flatnonzero(inside))


def test_on_a_square_it_is_the_ordinary_dct():
    mean, values = transform(*outline([MAX_RAY_STEPS] * 8))
    np.testing.assert_allclose(values[: WIDTH**2], dctn(PATCH - mean, norm="ortho").ravel(), atol=1e-5)


@given(st.lists(st.sampled_from([length - 1 for length in SCALES]), min_size=8, max_size=8))
def test_on_any_shape_it_keeps_energy_and_inverts(reaches):
    shape, area = outline(reaches)
    mean, values = transform(shape, area)
    samples = PATCH.ravel()[shape.pixels[:area]]
    assert np.sum(values[:area] ** 2) == pytest.approx(area * samples.var(), rel=1e-5)
    sadct._inverse(values, shape, area, sadct._cosines()[1], np.zeros(256, np.float32))
    np.testing.assert_allclose(mean + values[:area], samples, atol=1e-5)


def test_rays_stop_at_an_edge_and_at_the_border():
    step, reaches = np.zeros((20, 20)), np.zeros(8, np.int64)
    step[:, 13:] = 100
    sadct._grow_rays(step, np.ones_like(step), 1, 10, 2.0, sadct._ray_weights(), reaches)
    assert list(reaches) == [2, 2, MAX_RAY_STEPS, MAX_RAY_STEPS, MAX_RAY_STEPS, 1, 1, 1]


def test_following_the_variance_beats_any_one_variance():
    y, x = np.mgrid[:96, :96]
    clean = np.where(x < 48, 0.02, 0.8) * (1 + 0.15 * np.sin(y / 2))
    model = NoiseModel(0.004, 0)
    noisy = add_noise(clean, model)

    def error(assumed):
        return np.mean((FILTER.apply(noisy, Context(model=assumed)) - clean) ** 2 / clean)

    assert error(model) < 0.9 * min(error(NoiseModel(0, 0.004 * level)) for level in (0.02, 0.1, 0.4, 0.8))


def test_the_seam_between_two_tiles_is_as_good_as_without_it():
    y, x = np.mgrid[:300, :400]
    clean = 3 * np.sin(x / 5 + y / 9)
    noisy = add_noise(clean, NoiseModel(0, 1))
    tiled, whole = FILTER.apply(noisy, Context()), FILTER.apply(noisy[:, 100:300], Context())
    seam = clean[:, 197:203]
    assert psnr(tiled[:, 197:203], seam) == pytest.approx(psnr(whole[:, 97:103], seam), abs=0.2)


@pytest.mark.slow
def test_it_reaches_the_figures_of_its_paper():
    rows = list(sadct_against_paper())
    assert len(rows) == 6
    assert [row for row in rows if float(row["PSNR, dB"]) < float(row["Paper"]) - 0.3] == []
