"""The noise map against the scatter of many frames."""

import numpy as np
import pytest
import tifffile
from scipy.ndimage import gaussian_filter

from benchmarks.photometry import PEAKS, Field, aperture_trials, with_noise_map

RAMP = np.tile(np.linspace(0.1, 0.8, 192), (192, 1))


@pytest.mark.parametrize(("sky", "model"), [(10, {"gain": 1, "read_noise": 3}), (1000, {})])
@pytest.mark.slow
def test_aperture_errors_are_within_15_percent_of_the_scatter(sky, model):
    field = Field(sky)
    noisy, clean, errors, _ = aperture_trials(field, 40, preset="fast", **model)
    for peak in PEAKS:
        own = field.peaks == peak
        original, result = (
            errors[:, own].mean() / sums[:, own].var(0, ddof=1).mean() ** 0.5 for sums in (noisy, clean)
        )
        assert original == pytest.approx(1, abs=0.15)
        # The result lacks some of the noise around a star. Fainter ones are to be measured in the original.
        assert peak < 8 or 0.85 < result < 1.2


def assert_scatter(noise, sigmas, tolerance=0.08):
    """In each quarter of the rows and of the columns."""
    ratios = (noise / sigmas).reshape(4, 48, 4, 48)
    np.testing.assert_allclose(np.sqrt(np.nanmean(ratios**2, (1, 3))), 1, atol=tolerance)


def test_it_follows_a_camera_curve():
    linear = RAMP + np.random.default_rng(0).normal(0, np.sqrt(1e-3 * RAMP))
    _, sigmas = with_noise_map(np.float32(linear ** (1 / 2.2)), response=2.2, preset="fast")
    assert_scatter(linear ** (1 / 2.2) - RAMP ** (1 / 2.2), sigmas)


def test_it_follows_uneven_noise_and_lacks_missing_samples():
    noise = np.random.default_rng(0).normal(0, 0.01, RAMP.shape) * np.linspace(1, 3, 192)[:, None]
    noise[50:60, 70:90] = np.nan
    _, sigmas = with_noise_map(np.float32(RAMP + noise), preset="fast")
    assert np.array_equal(np.isnan(sigmas), np.isnan(noise))
    assert_scatter(noise, sigmas, 0.15)


def test_with_correlated_noise_it_is_each_samples_sigma():
    noise = gaussian_filter(np.random.default_rng(0).normal(0, 0.05, RAMP.shape), 0.7)
    assert_scatter(noise, with_noise_map(np.float32(RAMP + noise), preset="fast")[1], 0.12)


def test_with_darks_each_pixel_has_its_own_read_noise(tmp_path):
    rng = np.random.default_rng(0)
    read_noise = np.where(rng.random(RAMP.shape) < 0.05, 12, 3)
    frames = np.float32(100 + rng.normal(0, read_noise, (61, *RAMP.shape)))
    tifffile.imwrite(tmp_path / "darks.tif", frames[1:])
    _, sigmas = with_noise_map(frames[0], darks=(str(tmp_path / "darks.tif"),), preset="fast")
    for true in 3, 12:
        assert sigmas[read_noise == true].mean() == pytest.approx(true, rel=0.15)
