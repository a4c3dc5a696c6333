import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from benchmarks import shadows
from benchmarks.cases import work_on
from benchmarks.sensors import LAYOUTS
from clipdenoise.denoising.postfilters.chroma_noise import reduce_chroma_noise
from clipdenoise.denoising.postfilters.green_equilibration import equilibrate_greens
from clipdenoise.frame import Frame, tiles

SHAPE = 203, 261
BAYER = ["RGGB", "BGGR", "GRBG", "GBRG"]


def field(sigma, width, seed=0):
    smooth = gaussian_filter(np.random.default_rng(seed).normal(size=SHAPE), width, mode="wrap")
    return sigma * smooth / smooth.std()


def painted(layout, slope=0.0, **planes):
    """A tint on a ramp, and these added to their planes."""
    rows, columns = np.indices(SHAPE)
    data = (slope * (2 * rows - columns)).astype(np.float32)
    for name, index in layout.sites():
        data[index] += {"R": 5, "B": 3}.get(name, 9) + np.broadcast_to(planes.get(name, 0), SHAPE)[index]
    return data


def apply(step, data, layout, threads=1):
    work = work_on(Frame(data, layout), threads=threads)
    work.clean = data
    step(work)


def left_by(step, layout, **planes):
    plain, data = painted(layout), painted(layout, **planes)
    added = data - plain
    apply(step, data, layout)
    return np.std(data - plain) / np.std(added)


@pytest.mark.parametrize("name", BAYER)
def test_a_faint_maze_goes_and_real_lines_stay(name):
    faint, strong = field(0.03, 3), field(1, 3)
    assert left_by(equilibrate_greens, LAYOUTS[name], G1=faint, G2=-faint) < 0.3
    assert left_by(equilibrate_greens, LAYOUTS[name], G1=strong, G2=-strong) > 0.98


@pytest.mark.parametrize("name", BAYER)
def test_a_gradient_is_no_maze(name):
    data = painted(LAYOUTS[name], 0.01)
    apply(equilibrate_greens, data, LAYOUTS[name])
    np.testing.assert_allclose(data, painted(LAYOUTS[name], 0.01), atol=1e-5)


def test_bands_leave_no_trace_in_the_maze(monkeypatch):
    whole, banded = (painted(LAYOUTS["RGGB"], G1=field(0.2, 1)) for _ in range(2))
    apply(equilibrate_greens, whole, LAYOUTS["RGGB"])
    monkeypatch.setattr(tiles, "BAND_SAMPLES", 5000)
    apply(equilibrate_greens, banded, LAYOUTS["RGGB"], 3)
    assert np.array_equal(whole, banded)


@pytest.mark.parametrize("name", ["GRBG", "quad", "X-Trans"])
def test_faint_blotches_go_and_real_colour_stays(name):
    assert left_by(reduce_chroma_noise, LAYOUTS[name], R=field(0.02, 5), B=field(0.02, 5, 1)) < 0.7
    assert left_by(reduce_chroma_noise, LAYOUTS[name], R=field(1, 5), B=field(1, 5, 1)) > 0.98


def test_real_shadows_keep_half_of_what_the_first_release_left():
    assert np.all(np.less(shadows.in_burst(), np.divide((0.037, 0.294), 2)))
    assert np.all(np.less(shadows.in_dark_frame(), np.divide((0.031, 0.186), 2)))
    assert np.all(np.less(shadows.in_dark_frame(preset="fast"), np.divide((0.036, 0.289), 2)))
