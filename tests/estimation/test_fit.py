import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clipdenoise.estimation.fit import fit_curve
from clipdenoise.estimation.points import Points, clipped_curve, sensor_moments
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise

MODELS = [
    NoiseModel(*noise, 0, 1) for noise in [(1 / 30, 0.01), (0.1, 0), (0.2, 0.001), (0, 0.04), (0.01, -5e-4)]
]


def drawn(model, signal, count=100_000):
    samples = add_noise(np.tile(signal, (count, 1)), model).astype(np.float64)
    return samples.mean(axis=0), samples.var(axis=0)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_the_curve_agrees_with_monte_carlo(model):
    signal = np.array([0.07, 0.2, 0.5, 0.9, 1, 1.1])
    mean, variance = drawn(model, signal)
    assert sensor_moments(model, signal)[0] == pytest.approx(mean, abs=0.004)
    assert clipped_curve(model, mean) == pytest.approx(variance, rel=0.04)


@pytest.mark.parametrize("model", MODELS[::3], ids=str)
def test_the_fit_sees_through_clipping(model):
    mean, variance = drawn(model, np.linspace(0, 1.1, 20))
    fit = fit_curve([Points(mean, variance, np.full(20, 0.005), 0, 1)])
    assert (fit.a, fit.b) == pytest.approx((model.a, model.b), rel=0.02, abs=4e-4)


@given(st.floats(1e-6, 1e-2), st.floats(-0.05, 1), st.sampled_from([1e-9, 1, 65535]))
def test_exact_points_give_their_line_in_any_units(a, offset, unit):
    level = unit * np.linspace(0.1, 1, 12)
    variance = a * unit * (level + offset * unit)
    fit = fit_curve([Points(level, variance, np.full(12, 1e-4))])
    assert fit.a * level + fit.b == pytest.approx(variance, rel=1e-3, abs=0)


def test_a_third_of_the_points_may_be_texture():
    level = np.linspace(0.05, 1, 24)
    variance = (0.004 * level + 4e-4) * np.where(np.arange(24) >= 16, level * 4, 1)
    fit = fit_curve([Points(level, variance, np.full(24, 0.01))])
    assert (fit.a, fit.b) == pytest.approx((0.004, 4e-4), rel=0.01)


def test_a_is_never_negative():
    level = np.linspace(0.1, 1, 12)
    assert fit_curve([Points(level, 0.01 - 0.001 * level, np.full(12, 0.01))]).a == 0


def test_errors_are_those_of_weighted_least_squares():
    level = np.linspace(0.1, 1, 12)
    variance = 0.004 * level + 4e-4
    covariance = np.polyfit(level, variance, 1, w=1 / (0.02 * variance), cov="unscaled")[1]
    errors = fit_curve([Points(level, variance, np.full(12, 0.02))]).errors
    assert errors[:2] == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)
