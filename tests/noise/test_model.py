import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from clipdenoise.noise.model import NoiseModel

MODELS = [NoiseModel(0.004, 4e-4, 0, 1), NoiseModel(0, 0.16, 0, 1), NoiseModel(0.01, -1e-4, -0.14, 0.93)]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("level", [0.02, 0.5, 0.95, 1.0, 1.2])
def test_moments_agree_with_quadrature(model, level):
    law = stats.norm(level, model.sigma(level))
    low, high = model.clip_low, model.clip_high

    def expectation(function):
        inside = integrate.quad(lambda z: function(z) * law.pdf(z), low, high, points=[min(level, high)])[0]
        return inside + function(low) * law.cdf(low) + function(high) * law.sf(high)

    mean, variance = model.clipped_moments(level)
    assert mean == pytest.approx(expectation(lambda z: z), abs=1e-9)
    assert variance == pytest.approx(expectation(lambda z: (z - mean) ** 2), rel=1e-5)


def test_moments_agree_with_monte_carlo():
    model, levels = NoiseModel(1 / 30, 0.01, 0, 1), np.array([-0.1, 0, 0.3, 1, 1.3])
    samples = np.clip(np.random.default_rng(0).normal(levels, model.sigma(levels), (400_000, 5)), 0, 1)
    mean, variance = model.clipped_moments(levels)
    assert mean == pytest.approx(samples.mean(0), abs=6e-4)
    assert variance == pytest.approx(samples.var(0), rel=0.03)


def test_at_the_clip_level_the_moments_are_those_of_a_half_normal():
    mean, variance = NoiseModel(0, 4, clip_low=0).clipped_moments(0)
    assert (mean, variance) == pytest.approx((2 / math.sqrt(2 * math.pi), 2 - 2 / math.pi))


def test_the_far_tail_does_not_cancel():
    tail = stats.norm.expect(lambda x: (x - 10) ** 2, lb=10, epsabs=0)
    assert NoiseModel(0, 1, clip_high=0).clipped_moments(10)[1] == pytest.approx(tail, rel=1e-4, abs=0)


@given(st.floats(0, 0.1), st.floats(1e-8, 0.1))
def test_clipping_keeps_the_order_and_only_narrows_the_noise(a, b):
    model, levels = NoiseModel(a, b, 0, 1), np.linspace(0, 1.2, 200)
    mean, variance = model.clipped_moments(levels)
    assert np.all(np.diff(mean) >= -1e-12)
    assert np.all(variance <= model.sigma(levels) ** 2 * (1 + 1e-9))
