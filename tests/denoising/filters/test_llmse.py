import numpy as np
import pytest
from scipy.signal import wiener

from benchmarks.data import PAPER_NOISE, picture, psnr
from benchmarks.filters import denoise_known, llmse_parts
from clipdenoise.denoising.filters.llmse import local_estimate
from clipdenoise.simulation.drawing import add_noise


@pytest.mark.parametrize("window", [3, 9])
def test_for_constant_noise_a_window_is_scipys_wiener_filter(window):
    noisy = np.random.default_rng(0).normal(size=(40, 40)) + 5 * np.tri(40)
    ours, _ = local_estimate(noisy, window, np.ones_like)
    np.testing.assert_allclose(ours[4:-4, 4:-4], wiener(noisy, window, 1.0)[4:-4, 4:-4], atol=1e-9)


def test_it_reaches_its_figure_on_man():
    clean, model = picture("pictures/man1024.tiff"), PAPER_NOISE["S1"]
    assert psnr(denoise_known(add_noise(clean, model), model, filter="llmse"), clean) >= 31.7


@pytest.mark.parametrize("model", PAPER_NOISE.values(), ids=PAPER_NOISE)
def test_the_combination_beats_each_part(model):
    clean = picture("pictures/man1024.tiff")
    noisy = add_noise(clean, model)
    combined = psnr(denoise_known(noisy, model, filter="llmse"), clean)
    assert combined > max(psnr(part, clean) for part in llmse_parts(noisy, model).values()) + 0.1
