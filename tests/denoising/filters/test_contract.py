"""What the filters that take one grid at a time all promise."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import clipdenoise
from benchmarks.data import PAPER_NOISE, psnr
from clipdenoise.denoising.filters import find_filter
from clipdenoise.denoising.filters.interface import Context
from clipdenoise.frame import RGB, RGGB, Frame, Layout
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise

UNSTABILIZED = ["sadct", "llmse"]
OURS = [*UNSTABILIZED, "bilateral"]
X_TRANS = Layout(("R", "G", "B"), tuple(map(tuple, "GGRGGB GGBGGR BRGRBG GGBGGR GGRGGB RBGBRG".split())))  # noqa: SIM905


def unit_noise(*shape):
    return np.random.default_rng(0).standard_normal(shape, np.float32)


def disc(side):
    y, x = np.mgrid[:side, :side] / side
    return 0.15 + 0.2 * x + 0.5 * (np.hypot(y - 0.5, x - 0.5) < 0.3)


@pytest.mark.parametrize("name", [*OURS, pytest.param("reference", marks=pytest.mark.reference)])
def test_remaining_error_is_what_a_flat_field_keeps(name):
    method = find_filter(name)
    kept = method.apply(unit_noise(200, 200), Context()).std()
    assert kept == pytest.approx(method.remaining_error, rel=0.15)


@pytest.mark.parametrize("name", [*OURS, pytest.param("reference", marks=pytest.mark.reference)])
def test_strength_is_the_deviation_to_assume(name):
    apply, noisy = find_filter(name).apply, (10 * disc(32) + unit_noise(32, 32)).astype(np.float32)
    np.testing.assert_allclose(apply(4 * noisy, Context(strength=4)), 4 * apply(noisy, Context()), atol=1e-3)


@pytest.mark.parametrize("name", OURS)
def test_threads_change_nothing_and_progress_runs_to_the_end(name):
    noisy, seen = unit_noise(24, 1200), []
    alone = find_filter(name).apply(noisy, Context())
    together = find_filter(name).apply(noisy, Context(threads=3, progress=seen.append))
    np.testing.assert_array_equal(alone, together)
    np.testing.assert_array_equal(noisy, unit_noise(24, 1200))
    assert alone.dtype == np.float32
    assert len(seen) > 3 and seen == sorted(seen) and seen[-1] == 1


@pytest.mark.parametrize("name", ["llmse", "bilateral"])
def test_tiles_leave_no_trace(name):
    apply, noisy = find_filter(name).apply, (8 * disc(300) + unit_noise(300, 300)).astype(np.float32)
    around_the_seams = apply(noisy[50:250, 50:250], Context())
    np.testing.assert_allclose(
        apply(noisy, Context())[60:240, 60:240], around_the_seams[10:-10, 10:-10], atol=1e-5
    )


@pytest.mark.parametrize("name", OURS)
def test_a_large_plane_needs_little_more_than_its_result_and_can_be_stopped(name):
    def stop(done):
        assert done < 0.02
        raise KeyboardInterrupt

    apply, noisy = find_filter(name).apply, np.zeros((4000, 6000), np.float32)
    apply(noisy[:16, :16], Context())
    tracemalloc.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            apply(noisy, Context(progress=stop))
        assert tracemalloc.get_traced_memory()[1] < 1.25 * noisy.nbytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", OURS)
@given(height=st.integers(1, 20), width=st.integers(1, 20), level=st.floats(-1, 2, width=32))
def test_a_constant_of_any_size_stays_as_it_is(name, height, width, level):
    flat = np.full((height, width), level, np.float32)
    result = find_filter(name).apply(flat, Context(model=NoiseModel(0.01, -0.001)))
    np.testing.assert_allclose(result, flat, atol=1e-6)


@pytest.mark.parametrize("name", UNSTABILIZED)
@pytest.mark.parametrize("unit", [2.0**-40, 2.0**16, 2.0**70])
def test_units_do_not_matter(name, unit):
    apply, model = find_filter(name).apply, PAPER_NOISE["S2"]
    noisy, scaled = add_noise(disc(40), model), NoiseModel(model.a * unit, model.b * unit**2, 0, unit)
    result = apply(noisy * np.float32(unit), Context(model=scaled)) / unit
    np.testing.assert_allclose(result, apply(noisy, Context(model=model)), atol=1e-5)


@pytest.mark.parametrize("name", UNSTABILIZED)
@pytest.mark.parametrize(
    ("model", "level"),
    [
        (NoiseModel(0, 0.04, 0, 1), 1.1),
        (NoiseModel(0, 0.04, 0, 1), -0.1),
        (NoiseModel(0.01, 0), 0.3),
        (NoiseModel(0.01, -0.001, 0, 1), 0.2),
        (NoiseModel(1, 0, 0), 0.1),
    ],
)
def test_a_flat_field_becomes_its_clipped_mean(name, model, level):
    noisy, method = add_noise(np.full((128, 128), level), model), find_filter(name)
    result = method.apply(noisy, Context(model=model))
    assert abs(result.mean() - noisy.mean()) < 0.01 * noisy.std()
    assert result.std() < 1.4 * method.remaining_error * noisy.std()


@pytest.mark.parametrize("name", OURS)
@pytest.mark.parametrize("layout", [RGGB, RGB], ids=["bayer", "rgb"])
def test_the_chain_keeps_colours_apart(name, layout):
    clean = disc(128) if layout.pattern else np.dstack([disc(128)] * 3)
    for plane, index in layout.sites():
        clean[index] *= {"R": 0.5, "B": 0.7}.get(plane, 1)
    noisy = add_noise(clean, PAPER_NOISE["S1"])
    result = clipdenoise.denoise(Frame(noisy, layout), noise=(0.004, 0.0004), filter=name)
    assert psnr(result, clean) > psnr(noisy, clean) + 6


@pytest.mark.parametrize("name", [*OURS, "scipy.ndimage:gaussian_filter"])
def test_the_smallest_x_trans_frame(name):
    noisy = add_noise(np.full((16, 16), 0.4), PAPER_NOISE["S1"])
    result = clipdenoise.denoise(Frame(noisy, X_TRANS), noise=(0.004, 0.0004), filter=name)
    assert psnr(result, 0.4) > psnr(noisy, 0.4) + 3
