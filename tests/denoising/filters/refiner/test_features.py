import math

import numpy as np
import pytest
from scipy.ndimage import convolve, uniform_filter

from benchmarks.sensors import LAYOUTS
from clipdenoise.denoising.filters.refiner.features import UNREACHABLE, features, stabilized_levels
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.stabilization import Stabilizer

RANDOM = np.random.default_rng(0)
PILOT = RANDOM.uniform(0, 30, (24, 36)).astype(np.float32)
NOISY = PILOT + RANDOM.normal(0, 5, PILOT.shape).astype(np.float32)
SIGMA = RANDOM.uniform(0.5, 2, (12, 18)).astype(np.float32)
LEVELS = np.array([[1, -3, 40], [2, 0, 50], [0, -UNREACHABLE, UNREACHABLE]], np.float32)


def by_site(plane):
    return np.stack([plane[y::2, x::2] for y, x in np.ndindex(2, 2)])


def shared(sites, means):
    """The residuals, the fine detail and the coarse detail; and the colours' local means."""
    near = uniform_filter(means, (1, 5, 5), mode="nearest")
    fine = (sites - (near[[0, 1, 1, 2]] if len(near) == 3 else near)) / SIGMA
    coarse = (near - uniform_filter(near, (1, 13, 13), mode="nearest")) / SIGMA
    residuals = (by_site(NOISY - PILOT) / SIGMA).clip(-8, 8)
    return [residuals, fine / np.sqrt(1 + abs(fine)), 4 * coarse / (1 + 2 * abs(coarse))], near


def nearness(under, over):
    return 2 / np.sqrt(1 + abs(under) / SIGMA) - 2 / (1 + abs(over) / SIGMA)


def test_bayer_features_are_what_the_weights_were_trained_on():
    sites, (black, floor, ceiling) = by_site(PILOT), LEVELS.T[..., None, None]
    means = np.stack([sites[0], sites[1:3].mean(0), sites[3]])
    expected, near = shared(sites, means)
    height = abs(near - black) / SIGMA
    expected += [
        nearness(means - floor, ceiling - means),
        (height[::2] - height[1]) / (1 + (height[::2] + height[1]) / 2),
    ]
    np.testing.assert_allclose(features(NOISY, PILOT, LEVELS, SIGMA), np.concatenate(expected), atol=2e-4)


@pytest.mark.parametrize("name", ["mono", "X-Trans"])
def test_other_features_are_what_the_weights_were_trained_on(name):
    colours, taps = np.tile(LAYOUTS["X-Trans"].colour_table, (4, 6)), np.outer(*[np.bartlett(13)] * 2)
    masks = [np.float64(colours == each) for each in range(3)]
    means = [
        convolve(each * PILOT, taps, mode="nearest") / convolve(each, taps, mode="nearest") for each in masks
    ]
    chroma = by_site(np.choose(colours, means) - np.mean(means, 0)) * (name != "mono")
    sites, (black, floor, ceiling) = by_site(PILOT), LEVELS[0]
    expected, _ = shared(sites - chroma, grey := (sites - chroma).mean(0, keepdims=True))
    expected += [
        np.broadcast_to([[[0.3]], [[0.6]]], (2, 12, 18)),
        nearness(sites.min(0) - floor, ceiling - sites.max(0))[None],
    ]
    expected += [4 * chroma / (SIGMA + abs(grey - black) + abs(chroma))]
    found = features(NOISY, PILOT, LEVELS[:1], SIGMA, None if name == "mono" else colours, (0.1, 0.2))
    np.testing.assert_allclose(found, np.concatenate(expected), atol=2e-4)


def test_the_floor_is_two_read_noises_of_photons_under_black():
    model = NoiseModel(0.001, 0.005**2)
    black, floor, ceiling = stabilized_levels(model, Stabilizer(model))
    assert (black - floor, ceiling - black) == pytest.approx((10, UNREACHABLE))


def test_clip_levels_bound_gaussian_noise_and_nothing_else_does():
    clipped, free = NoiseModel(0, 0.01**2, 0, 1), NoiseModel(0, 0.01**2, -math.inf, math.inf)
    black, floor, ceiling = stabilized_levels(clipped, Stabilizer(clipped))
    assert (floor, ceiling - floor) == pytest.approx((black, 100), abs=3)
    assert stabilized_levels(free, Stabilizer(free)) == pytest.approx(
        (0, -UNREACHABLE, UNREACHABLE), abs=0.05
    )
