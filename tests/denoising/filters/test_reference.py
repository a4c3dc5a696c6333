import sys

import numpy as np
import pytest

import clipdenoise
from benchmarks.data import PAPER_NOISE, psnr
from clipdenoise.denoising.filters import reference
from clipdenoise.denoising.filters.interface import Context
from clipdenoise.denoising.filters.reference import FILTER
from clipdenoise.errors import UsageError
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.spectrum import Spectrum
from clipdenoise.runtime.extras import install_command
from clipdenoise.simulation.drawing import add_noise, simulated_spectrum

UNIT = NoiseModel(0, 1)
STEPS = 4 * np.tri(64) + np.arange(64) / 16


@pytest.mark.reference
def test_it_is_the_package_with_its_defaults():
    import bm3d

    noisy = add_noise(STEPS, UNIT)
    profile = bm3d.BM3DProfile()
    # By default it takes a thread for each of the machine's cores, and then varies from run to run.
    profile.num_threads = 1
    expected = bm3d.bm3d(noisy, 1.0, profile)
    np.testing.assert_allclose(FILTER.apply(noisy, Context()), expected, rtol=0, atol=1e-5)


@pytest.mark.reference
def test_through_the_chain_it_is_about_as_good_as_ours():
    clean = 0.1 + STEPS / 10
    noisy = add_noise(clean, PAPER_NOISE["S1"])
    theirs, ours = (
        psnr(clipdenoise.denoise(noisy, noise=(0.004, 0.0004), filter=name), clean)
        for name in ("reference", "bm3d")
    )
    assert theirs > psnr(noisy, clean) + 12
    assert theirs == pytest.approx(ours, abs=3)


@pytest.mark.reference
def test_a_white_spectrum_is_the_same_as_none():
    noisy = add_noise(STEPS[:40], UNIT)
    with_spectrum = FILTER.apply(noisy, Context(strength=2, spectrum=Spectrum()))
    np.testing.assert_allclose(with_spectrum, FILTER.apply(noisy, Context(strength=2)), atol=1e-3)


@pytest.mark.parametrize(
    "spectrum", [simulated_spectrum(0.8), simulated_spectrum(0, (1, 0))], ids=["grain", "rows"]
)
@pytest.mark.reference
def test_knowing_the_spectrum_helps(spectrum):
    noisy = add_noise(STEPS, UNIT, spectrum=spectrum)
    told, untold = (psnr(FILTER.apply(noisy, Context(spectrum=given)), STEPS) for given in (spectrum, None))
    assert told > untold + 2


@pytest.mark.reference
def test_threads_change_nothing(monkeypatch):
    monkeypatch.setattr(reference, "TILE", 16)
    noisy = add_noise(STEPS[:16], UNIT)
    np.testing.assert_array_equal(FILTER.apply(noisy, Context(threads=4)), FILTER.apply(noisy, Context()))


@pytest.mark.parametrize("shape", [(2, 2), (8, 8)])
@pytest.mark.reference
def test_a_grid_too_small_for_the_package(shape):
    np.testing.assert_allclose(FILTER.apply(np.full(shape, 50, np.float32), Context()), 50, rtol=1e-3)


def test_without_the_package_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "bm3d", None)
    with pytest.raises(UsageError, match="non-commercial") as refusal:
        clipdenoise.denoise(STEPS, filter="reference")
    assert str(refusal.value).endswith(install_command("bm3d"))
