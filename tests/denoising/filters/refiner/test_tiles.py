import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from benchmarks.sensors import LAYOUTS
from clipdenoise.denoising.filters.interface import Context
from clipdenoise.denoising.filters.refiner import networks, tiles
from clipdenoise.denoising.filters.refiner.tiles import Picture, correct

MARKS = np.array([[0, -5, 100]] * 3, np.float32)


def corrected(shape, red, network, colours=None, **context):
    random = np.random.default_rng(0)
    scene = 20 + 6 * gaussian_filter(random.normal(size=shape), 2)
    noisy = (scene + random.normal(size=shape)).astype(np.float32)
    pilot = gaussian_filter(noisy, 1.5)
    result = pilot.copy()
    correct(
        Picture(noisy, result, MARKS if red else MARKS[:1], colours, red or (0, 0)),
        network,
        Context(**context),
    )
    return noisy, pilot, result


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    shape=st.tuples(st.integers(16, 120), st.integers(16, 120)),
    red=st.tuples(st.integers(0, 1), st.integers(0, 1)),
    preset=st.sampled_from(["standard", "best"]),
    strength=st.sampled_from([0.8, 1, 1.2]),
)
def test_every_sample_is_corrected_once_and_as_its_own_colour(shape, red, preset, strength):
    shares = np.array([1, 0.5, 0.5, 0.25], np.float32)[:, None, None]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tiles, "TILE", 48)
        noisy, pilot, result = corrected(
            shape, red, lambda features: shares * features[:4], preset=preset, strength=strength
        )
    rows, columns = np.indices(shape)
    expected = 0.5 ** ((rows - red[0]) % 2 + (columns - red[1]) % 2)
    np.testing.assert_allclose(result, pilot + expected * (noisy - pilot), atol=1e-4)


@pytest.mark.parametrize(("name", "red"), [("bayer", (1, 0)), ("monochrome", None), ("mosaic", None)])
def test_tiles_leave_no_seams_and_threads_change_nothing(name, red, monkeypatch):
    network, colours = networks.load(name), LAYOUTS["X-Trans"].colour_table if name == "mosaic" else None
    _, pilot, whole = corrected((203, 251), red, network, colours)
    monkeypatch.setattr(tiles, "TILE", 96)
    one, three = (corrected((203, 251), red, network, colours, threads=threads)[2] for threads in (1, 3))
    assert np.array_equal(one, three)
    assert np.std(whole - pilot) > 0.05
    assert np.abs(one - whole).max() < 0.1  # Of a sigma: a few steps of the integers.
    assert np.std(one - whole) < 0.008
