import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clipdenoise.frame import as_frame
from clipdenoise.highlights import declipping
from clipdenoise.highlights.declipping import censoring_levels, declip_curve, visible_error
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise

GAUSSIAN = NoiseModel(0, 0.01, 0, 1)


@pytest.mark.parametrize("model", [GAUSSIAN, NoiseModel(0, 0.16, 0, 1), NoiseModel(1e-5, 1e-3, -0.1, 0.9)])
def test_without_error_it_undoes_the_clipped_mean_out_to_five_deviations(model):
    # A float32 picture cannot hold the mean five deviations out, so this looks at the map itself.
    law = declipping.distribution(model)
    ends = law.anscombe.to_sigmas(law.limits)
    observed, posterior = declipping._posterior_means(model, law, list(ends), 0, 1e-12)
    past = np.linspace(-2, 5, 29)
    for clip, sign in (model.clip_low, -1), (model.clip_high, 1):
        levels = clip + sign * past * model.sigma(clip)
        restored = np.interp(law.anscombe.to_sigmas(model.clipped_mean(levels)), observed, posterior)
        assert restored == pytest.approx(law.anscombe.to_sigmas(levels), abs=0.02)


@pytest.mark.parametrize("model", [GAUSSIAN, NoiseModel(0.004, 4e-4, 0, 1), NoiseModel(1 / 30, 0.01, 0, 1)])
@pytest.mark.parametrize("past", [-3, -1, 0, 1, 2])
def test_it_recovers_the_level_from_the_mean_of_real_draws(model, past):
    sigma = float(model.sigma(1))
    mean = add_noise(np.full((700, 700), 1 + past * sigma), model, seed=3).mean(dtype=np.float64)
    assert declip_curve(model, 0.02)(mean) == pytest.approx(1 + past * sigma, abs=0.05 * sigma)


def test_it_errs_less_than_the_plain_inverse_when_the_estimate_errs():
    random = np.random.default_rng(0)
    truth = random.uniform(0.8, 1.3, 50_000)
    estimate = GAUSSIAN.clipped_mean(truth) + random.normal(0, 0.1 * 0.1, truth.shape)
    levels = np.linspace(0.5, 1.6, 2000)
    plain = np.interp(estimate, GAUSSIAN.clipped_mean(levels), levels)
    stable = declip_curve(GAUSSIAN, 0, 0.1)(estimate)
    assert np.mean((stable - truth) ** 2) < 0.2 * np.mean((plain - truth) ** 2)


@given(st.floats(-7, -1), st.floats(-10, -1), st.sampled_from([-math.inf, -0.1, 0]), st.floats(0, 0.4))
def test_it_is_monotone_and_ends_in_a_flat_bound(log_a, log_b, low, error):
    model = NoiseModel(10**log_a, 10**log_b, low, 1)
    sigma, curve = float(model.sigma(1)), declip_curve(model, error)
    means = np.sort(np.r_[np.linspace(-0.2, 1.2, 2000), 1 - sigma * np.geomspace(1e-6, 1, 500)])
    levels = curve(means)
    assert np.all(np.diff(levels) >= -2e-7)
    assert curve(1) == levels[-1]
    assert 1 + sigma < levels[-1] < 1 + 12 * sigma
    assert curve(censoring_levels(model)[1]) <= levels[-1]


def test_levels_clear_of_the_clip_are_left_alone():
    levels = np.linspace(0.1, 0.6, 100)
    assert declip_curve(NoiseModel(0.001, 1e-5, 0, 1), 0.3)(levels) == pytest.approx(levels, abs=1e-6)


def test_no_photon_is_not_mistaken_for_clipping():
    levels = np.array([0.002, 0.005, 0.01, 0.03])
    assert declip_curve(NoiseModel(0.01, 0, 0, 1), 0.08)(levels) == pytest.approx(levels, abs=2e-4)


def test_soft_saturation_is_not_extrapolated():
    assert declip_curve(GAUSSIAN, 0.1, soft=True)(np.linspace(0.9, 1.1, 50)).max() == pytest.approx(1)


def test_overshoot_shows_another_programs_error():
    overshooting = 1 + np.random.default_rng(0).normal(0, 0.02, (200, 200))
    assert visible_error(as_frame(overshooting), "Y", GAUSSIAN) == pytest.approx(0.2, rel=0.03)
    assert visible_error(as_frame(np.minimum(overshooting, 1)), "Y", GAUSSIAN) == 0
