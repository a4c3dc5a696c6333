"""What f, its inverse and C promise, over the whole space of models."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

from clipdenoise.highlights.declipping import declip_curve
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.stabilization import Stabilizer


def powers_of_ten(least, most):
    return st.floats(least, most).map(lambda exponent: 10**exponent)


@st.composite
def models(draw):
    a = draw(st.just(0) | powers_of_ten(-6, -1))
    if a == 0:
        b = draw(powers_of_ten(-9, -1.5))
    else:  # No read noise, some electrons of it, or a pedestal.
        read_noise = powers_of_ten(-1, 2).map(lambda electrons: min(electrons * a, 0.2) ** 2)
        b = draw(st.just(0) | read_noise | powers_of_ten(-3, -0.5).map(lambda pedestal: -a * pedestal))
    no_variance = max(-b / a, -1) if a else -0.1
    low = draw(
        st.sampled_from([-math.inf, 0])
        | powers_of_ten(-4, -0.5).map(lambda depth: -depth)
        | st.floats(0.5, 1.5).map(lambda share: share * no_variance)
        | st.floats(0, 0.05)
    )
    return NoiseModel(a, b, low, draw(st.sampled_from([math.inf, 1]) | st.floats(0.6, 4)))


def erased(test):
    """Base-ISO sensors whose lowest code lies near -b/a, where the model's variance ends."""
    for black, full_well, read in (256, 35000, 20), (128, 70000, 20), (256, 50000, 27), (512, 30000, 30):
        test = example(NoiseModel(1 / full_well, (read / full_well) ** 2, -black / (16383 - black), 1))(test)
    return test


def every_model(test):
    return settings(max_examples=60)(erased(given(models())(test)))


def lit_levels(model):
    """From no light to the top, and close together at both ends."""
    low = max(model.clip_low, -model.b / model.a if model.b < 0 else 0)
    high = min(model.clip_high, 1.5)
    steps = np.array([0, 0.5, 1, 2, 4, 8, 14, 20, 30])
    first, last = (max(float(model.sigma(level)), model.a) for level in (low, high))
    levels = np.r_[low + first * steps, np.linspace(low, high, 7), high - last * steps]
    return np.unique(levels.clip(low, high))


def law(model, level):
    """Values and their chances: the Poisson law summed, and the normal one by quadrature."""
    dark = max(-model.b / model.a, 0) if model.a else 0
    photons = max(level - dark, 0) / model.a if model.a else math.inf
    nodes = np.linspace(-6, 6, 401)
    weights = stats.norm.pdf(nodes) / stats.norm.pdf(nodes).sum()
    if photons > 2000:
        return level + model.sigma(level) * nodes, weights
    counts = np.arange(max(int(photons - 6 * photons**0.5), 0), photons + 7 * photons**0.5 + 8)
    values = dark + model.a * counts[:, None] + math.sqrt(max(model.b, 0)) * nodes
    return values.ravel(), np.outer(stats.poisson.pmf(counts, photons), weights).ravel()


@every_model
def test_f_rises_strictly_at_about_one_step_a_deviation(model):
    high = min(model.clip_high, 1.5)
    levels = np.union1d(np.linspace(max(model.clip_low, -0.3), high, 500), lit_levels(model))
    levels = levels[np.diff(levels, prepend=-1) > 1e-5]
    lit = levels >= lit_levels(model)[0]
    stabilized = Stabilizer(model).forward(levels)
    assert np.all(np.diff(stabilized) > 0)
    slopes = np.diff(stabilized[lit]) / np.diff(levels[lit])
    assert np.all(slopes * np.hypot(model.sigma(levels[lit][1:]), model.a) > 0.2)


@every_model
def test_f_then_its_inverse_gives_the_clipped_mean(model):
    stabilizer = Stabilizer(model)
    for level in lit_levels(model):
        values, chances = law(model, level)
        values = values.clip(model.clip_low, model.clip_high)
        restored = stabilizer.inverse(np.average(stabilizer.forward(values), weights=chances))
        tolerance = 0.04 * max(model.sigma(level), model.a) + 1e-6
        assert restored == pytest.approx(np.average(values, weights=chances), abs=tolerance)


@every_model
def test_c_is_monotone_and_leaves_the_middle_alone(model):
    means = np.union1d(np.linspace(-0.3, 4.2, 2000), lit_levels(model))
    curve = declip_curve(model, 0.08)
    assert np.all(np.diff(curve(means)) >= -1e-6)
    clear = [
        level
        for level in lit_levels(model)
        if min(level - model.clip_low, model.clip_high - level) > 8 * max(model.sigma(level), model.a)
    ]
    assert curve(clear) == pytest.approx(clear, abs=1e-5)
