import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import clipdenoise
from benchmarks.cases import work_on
from benchmarks.correlated import row_power_removed
from benchmarks.data import picture
from clipdenoise.calibration.banding import remove_banding
from clipdenoise.frame import MONOCHROME, RGGB, Frame, as_frame
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.spectrum import Spectrum
from clipdenoise.simulation.drawing import add_noise, simulated_spectrum
from tests.estimation.scenes import LAYOUTS, USUAL, coloured, scene

ROWS = Spectrum(rows=0.5)


def unit_noise(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def levelled(data, spectrum=ROWS, layout=MONOCHROME):
    work = work_on(Frame(data, layout), Profile(0, 1, {}, spectrum=spectrum))
    work.stabilized = data.astype(np.float32)
    remove_banding(work)
    return work.stabilized


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_rows_and_columns_go_in_every_layout(layout):
    plain = coloured(20 * scene(386)[:, :383], layout)
    plain += unit_noise(plain.shape)
    offsets = 0.5**0.5 * (unit_noise((386, 1), 1) + unit_noise(383, 2))
    banded = plain + offsets.reshape(offsets.shape + (1,) * (plain.ndim - 2))
    left = levelled(banded, Spectrum(rows=0.5, columns=0.5), layout) - plain
    # With no colour in every row, a change of colour can pass for an offset between rows.
    assert left.var() < (0.15 if layout is LAYOUTS["cmyg"] else 0.1) * offsets.var()


@pytest.mark.parametrize("slope", [-1, 0, 1], ids=["read-out", "constant", "gain"])
def test_banding_goes_at_every_level_however_it_depends_on_the_level(slope):
    level = np.tile(np.linspace(4, 40, 600), (600, 1))
    plain, offsets = level + unit_noise(level.shape), 0.7 * unit_noise((600, 1), 1) * (level / 18) ** slope
    left = levelled(plain + offsets) - plain
    for part in np.split(np.arange(600), 4):
        assert left[:, part].var() < 0.1 * offsets[:, part].var()


def test_a_horizon_a_wire_and_a_gradient_stay():
    rows = np.arange(400)[:, None]
    plain = 0.05 * rows + 12 * (rows > 250) + 8 * (rows == 100) + unit_noise((400, 500))
    left = levelled(plain + 0.3 * unit_noise((400, 1), 1), Spectrum(rows=0.09)) - plain
    assert np.abs(left).max() < 0.8
    assert left.std() < 0.1


def test_a_saturated_area_stays_flat():
    banded = np.minimum(np.linspace(0, 40, 400) + unit_noise((400, 400)) + 0.7 * unit_noise((400, 1), 1), 20)
    assert (levelled(banded)[:, 300:] == 20).all()


def test_unequal_greens_are_not_taken_for_banding():
    plain = 10 + unit_noise((400, 400))
    plain[::2, 1::2] += 0.5
    left = levelled(plain + 0.7 * unit_noise((400, 1), 1), layout=RGGB) - plain
    assert abs(left[::2].mean() - left[1::2].mean()) < 0.15


def test_the_remaining_spectrum_has_no_banding():
    assert ROWS.without_banding() is None
    assert simulated_spectrum(1, (1, 1)).without_banding() == simulated_spectrum(1)


@given(
    st.integers(16, 50), st.integers(16, 50), st.sampled_from(list(LAYOUTS.values())), st.floats(1e-6, 100)
)
def test_a_blank_frame_of_any_size_is_left_as_it_is(height, width, layout, variance):
    data = coloured(np.full((height, width), 8, np.float32), layout)
    assert np.array_equal(levelled(data, Spectrum(rows=variance, columns=variance), layout), data)


def test_the_row_patterns_power_falls_by_nine_tenths_blind():
    clean = picture("pictures/man1024.tiff")
    noisy = as_frame(add_noise(clean, USUAL, 0, simulated_spectrum(banding=(0.5, 0))))
    assert row_power_removed(noisy, clean) > 0.9


def test_a_profile_with_banding_does_little_harm_to_a_frame_without():
    clean = scene()
    profile = clipdenoise.estimate(add_noise(clean, USUAL, 0, simulated_spectrum(banding=(0.3, 0))))
    assert profile.spectrum.rows > 0
    noisy = add_noise(clean, USUAL, 1)
    errors = [
        np.mean((clipdenoise.denoise(noisy, profile, spectrum=mode) - clean) ** 2)
        for mode in ("auto", "white")
    ]
    assert errors[0] < 1.03 * errors[1]
