import numpy as np
import pytest

from benchmarks.data import PAPER_NOISE, picture, psnr
from benchmarks.filters import best_plain_bilateral, denoise_known
from clipdenoise.denoising.filters.bilateral import FILTER
from clipdenoise.denoising.filters.interface import Context
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise


@pytest.mark.parametrize("shape", [(12, 15), (2, 2), (1, 9)])
def test_it_is_the_weighted_mean_of_its_definition(shape):
    noisy = np.random.default_rng(0).normal(50, 3, shape).astype(np.float32)
    result = FILTER.apply(noisy, Context())
    for y, x in np.ndindex(shape):
        dy, dx = np.ogrid[-y : shape[0] - y, -x : shape[1] - x]
        weights = np.exp(-(dy**2 + dx**2) / 1.75**2 - (noisy - noisy[y, x]) ** 2 / (2 * 2.5**2))
        weights *= (abs(dy) <= 3) & (abs(dx) <= 3)
        assert result[y, x] == pytest.approx(np.average(noisy, weights=weights), abs=1e-4)


def test_it_reaches_its_figure_on_man():
    clean, model = picture("pictures/man1024.tiff"), PAPER_NOISE["S1"]
    assert psnr(denoise_known(add_noise(clean, model), model, filter="bilateral"), clean) >= 31.9


@pytest.mark.parametrize("model", [NoiseModel(0.001, 0), PAPER_NOISE["S1"], NoiseModel(0.01, 0)])
def test_untuned_it_matches_the_best_plain_one(model):
    clean = picture("pictures/man1024.tiff")[256:768, 256:768]
    noisy = add_noise(clean, model)
    plain = best_plain_bilateral(noisy, clean)
    assert psnr(denoise_known(noisy, model, filter="bilateral"), clean) >= psnr(plain, clean)
