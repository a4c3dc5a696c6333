import math

import numpy as np
import pytest
from scipy.ndimage import uniform_filter

from clipdenoise.denoising.filters.refiner.features import UNREACHABLE, features, stabilized_levels
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.stabilization import Stabilizer


@pytest.mark.parametrize("mosaic", [True, False])
def test_features_are_what_the_weights_were_trained_on(mosaic):
    random = np.random.default_rng(0)
    pilot = random.uniform(0, 30, (22, 38)).astype(np.float32)
    noisy = pilot + random.normal(0, 5, pilot.shape).astype(np.float32)
    marks = np.array([[1, -3, 40], [2, 0, 50], [0, -UNREACHABLE, UNREACHABLE]], np.float32)

    samples, sites = (np.stack([each[y::2, x::2] for y, x in np.ndindex(2, 2)]) for each in (noisy, pilot))
    colours = np.stack([sites[0], sites[1:3].mean(0), sites[3]] if mosaic else [sites.mean(0)] * 3)
    near = uniform_filter(colours, (1, 5, 5), mode="nearest")
    fine, coarse = sites - near[[0, 1, 1, 2]], near - uniform_filter(near, (1, 13, 13), mode="nearest")
    black, floor, ceiling = marks.T[..., None, None]
    height = abs(near - black)
    ratios = (height[::2] - height[1]) / (1 + (height[::2] + height[1]) / 2)
    expected = [
        (samples - sites).clip(-8, 8),
        fine / np.sqrt(1 + abs(fine)),
        4 * coarse / (1 + 2 * abs(coarse)),
        2 / np.sqrt(1 + abs(colours - floor)) - 2 / (1 + abs(ceiling - colours)),
        ratios if mosaic else np.broadcast_to([[[1]], [[-1]]], ratios.shape),
    ]
    np.testing.assert_allclose(features(noisy, pilot, marks, mosaic), np.concatenate(expected), atol=2e-4)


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
