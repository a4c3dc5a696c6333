"""Across each decision that is still yes or no, a small change of the input changes the result little."""

import numpy as np
import pytest
from scipy.stats import poisson

import clipdenoise
from benchmarks.cases import codes
from benchmarks.data import psnr
from benchmarks.faint import cells
from clipdenoise.frame import Frame
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.shading import places
from clipdenoise.simulation.drawing import add_noise, simulated_spectrum
from tests.estimation.scenes import scene

MODEL, CLEAN = NoiseModel(0.002, 4e-5), 0.5 * scene(320)


def shaded(most):
    gain = most ** ((places(320)[:, None] ** 2 + places(320) ** 2) / 2)
    return gain * add_noise(CLEAN / gain, MODEL), CLEAN


def banded(sigmas):
    return add_noise(CLEAN, MODEL, 0, simulated_spectrum(0, (sigmas, 0))), CLEAN


def nearly_flat(contrast):
    clean = 0.3 + contrast * (CLEAN - 0.25)
    return add_noise(clean, MODEL), clean


def dim(photons):
    clean = photons * (0.5 + cells(256))
    return poisson.ppf(np.random.default_rng(0).random(clean.shape), clean), clean  # The same luck each time


def swept(make, values):
    pairs = [
        (clipdenoise.denoise(Frame(np.float32(noisy))), noisy, clean) for noisy, clean in map(make, values)
    ]
    return np.array([psnr(result, clean) - psnr(noisy, clean) for result, noisy, clean in pairs]), [
        p[0] for p in pairs
    ]


@pytest.mark.parametrize(
    ("make", "values", "code"),
    [
        (shaded, np.geomspace(1.2, 3, 14), "shading"),
        (banded, np.linspace(0.04, 0.3, 14), "correlated"),
        (nearly_flat, np.geomspace(0.1, 1, 14), "one_level"),
    ],
    ids=["shading", "banding", "one level"],
)
@pytest.mark.slow
def test_no_diagnostic_is_a_cliff(make, values, code):
    gains, results = swept(make, values)
    if code == "one_level":  # Only a profile keeps that one.
        results = [clipdenoise.estimate(Frame(np.float32(make(each)[0]))) for each in values[[0, -1]]]
    assert len({code in codes(each) for each in results}) == 2
    assert np.abs(np.diff(gains) - np.median(np.diff(gains))).max() < 0.5


@pytest.mark.slow
def test_the_mixture_for_few_photons_is_no_cliff():
    gains, _ = swept(dim, np.geomspace(1, 6, 14))
    # A few false stars move it by most of this.
    assert np.abs(np.diff(gains) - np.median(np.diff(gains))).max() < 1
