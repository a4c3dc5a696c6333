import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clipdenoise.errors import UsageError
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.spectrum import Spectrum
from clipdenoise.simulation import drawing as simulation
from clipdenoise.simulation.drawing import add_noise, simulated_spectrum

UNIT = NoiseModel(0, 1)


@pytest.mark.parametrize("a, b", [(0.004, 0.0004), (0.01, 0), (0, 0.01), (0.01, -0.001), (1e-30, 0.001)])
@pytest.mark.parametrize("grain", [0, 0.7])
def test_noise_has_the_models_mean_and_variance(a, b, grain):
    noisy = add_noise(np.full((400, 400), 0.3), NoiseModel(a, b), 1, simulated_spectrum(grain))
    assert noisy.mean() == pytest.approx(0.3, abs=0.002)
    assert noisy.var() == pytest.approx(0.3 * a + b, rel=0.03)


@pytest.mark.parametrize("shape", [(400, 500), (300, 300, 3)])
def test_grain_has_a_gaussian_blurs_correlation_across_the_seams_of_bands(shape, monkeypatch):
    monkeypatch.setattr(simulation, "BAND_SAMPLES", 2000)
    noise = add_noise(np.zeros(shape), UNIT, 2, simulated_spectrum(1.2))
    for lag in (1, 2, 4):
        expected = math.exp(-(lag**2) / (4 * 1.2**2))
        assert np.mean(noise[lag:] * noise[:-lag]) == pytest.approx(expected, abs=0.03)
        assert np.mean(noise[:, lag:] * noise[:, :-lag]) == pytest.approx(expected, abs=0.03)


def test_banding_is_the_same_at_every_level_and_leaves_the_other_noise_alone():
    clean, model = np.tile(np.linspace(0, 1, 1001), (2000, 1)), NoiseModel(0.004, 0.0004)
    offsets = add_noise(clean, model, 3, simulated_spectrum(banding=(0.5, 0.25))) - add_noise(clean, model, 3)
    rows, columns = offsets.mean(1, keepdims=True), offsets.mean(0)
    assert np.abs(offsets - rows - columns + offsets.mean()).max() < 1e-5
    assert [rows.std(), columns.std()] == pytest.approx(np.array([0.5, 0.25]) * 0.0024**0.5, rel=0.07)


def test_noise_is_clipped_seeded_and_can_be_added_in_place():
    clean, model = np.full((40, 40), 0.5, np.float32), NoiseModel(0, 1, 0, 1)
    spectrum = simulated_spectrum(1, (1, 1))
    noisy = add_noise(clean, model, 4, spectrum)
    assert (noisy.min(), noisy.max()) == (0, 1)
    assert not np.array_equal(add_noise(clean, model, 5, spectrum), noisy)
    add_noise(clean, model, 4, spectrum, out=clean)
    assert np.array_equal(clean, noisy)


@pytest.mark.parametrize(
    "grain, rows", [(-1, 0), (4, 0), (math.nan, 0), (0, -1), (0, math.inf), (0, math.nan)]
)
def test_impossible_spectra_are_refused(grain, rows):
    with pytest.raises(UsageError, match="must lie between"):
        simulated_spectrum(grain, (rows, 0))


@given(st.floats(1e-9, 3))
def test_grain_has_power_at_every_frequency_and_a_variance_of_one(grain):
    frequencies = np.fft.fftfreq(64)
    power = simulated_spectrum(grain).power(frequencies, frequencies)
    assert power.min() > 0
    assert power.mean() == pytest.approx(1)


def test_correlation_pads_crops_and_adds_the_banding():
    spectrum = Spectrum.from_lags([[0, 0.1, 0], [0.3, 1, 0.3], [0, 0.1, 0]], rows=0.5, columns=0.25)
    assert spectrum.correlation(0).item() == 1.75
    assert spectrum.correlation(2)[2] == pytest.approx([0.5, 0.8, 1.75, 0.8, 0.5])
    assert spectrum.correlation(2)[:, 2] == pytest.approx([0.25, 0.35, 1.75, 0.35, 0.25])
    assert spectrum.power([0, 0.5], [0, 0.5]) == pytest.approx(np.array([[1.8, 0.6], [1.4, 0.2]]))
