from dataclasses import replace

import numpy as np
import pytest

from clipdenoise.estimation.uneven.borders import find_border
from clipdenoise.frame import RGGB, Frame
from clipdenoise.frame.layout import by_sample
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise
from tests.estimation.scenes import LAYOUTS, USUAL, coloured, in_codes, scene

SIDE = 192
Y, X = np.indices((SIDE, SIDE))
RADIUS = np.hypot(Y - 95.5, X - 95.5)
SHAPES = {
    "circle": RADIUS > 90,
    "ring": (RADIUS > 90) | (RADIUS < 20),
    "wedges": (Y < 0.07 * X) | (X < 0.07 * (SIDE - Y)),
    "last column": X == SIDE - 1,
    "chip gap": abs(X - 60) < 4,
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize("value", [0, 0.3, 1e6])
def test_a_border_is_found_to_the_pixel(layout, shape, value):
    data = add_noise(coloured(0.2 + scene(SIDE) / 2, layout), NoiseModel(1e-3, 1e-5))
    data[shape] = value
    assert np.array_equal(find_border(Frame(data, layout)), shape)


def test_one_code_is_a_border_under_black_levels_that_differ():
    blacks = dict(zip(RGGB.names, (250.0, 256.0, 257.0, 261.0), strict=True))
    offsets = np.tile(by_sample(RGGB, blacks, SIDE), (SIDE // 2, 1))
    codes = np.round(offsets + 3000 * add_noise(scene(SIDE), USUAL)) * ~SHAPES["circle"]
    frame = Frame((codes - offsets) / (4095 - offsets), RGGB, blacks, 4095.0, quantized=True, is_raw=True)
    assert np.array_equal(find_border(frame), SHAPES["circle"])


def test_a_border_is_found_around_photons_that_are_often_none():
    counts = np.random.default_rng(0).poisson(1.0, (SIDE, SIDE)) * ~SHAPES["circle"]
    found = find_border(Frame(counts.astype(np.float32)))
    assert found[SHAPES["circle"]].all()
    assert found[~SHAPES["circle"]].mean() < 0.005


def test_a_large_frame_keeps_its_thin_border():
    data = add_noise(np.full((900, 1300), 0.5), USUAL)
    data[:, -2:] = 0
    assert find_border(Frame(data, RGGB)).sum() == 2 * 900


@pytest.mark.parametrize("slope", [0.001, 0.003, 0.01, 0.03, 0.1])
@pytest.mark.parametrize("clip", [0, 1])
def test_blown_and_crushed_areas_are_no_borders(slope, clip):
    clean = np.clip(clip + slope * (X - 96), -0.5, 1.5).clip(clip - 0.8, clip + 0.8)
    frame = Frame(add_noise(clean, NoiseModel(0, 4e-4, 0, 1)))
    assert np.all(frame.data[:, -clip] == clip)
    assert find_border(frame) is None


def test_a_blown_window_with_a_sharp_edge_is_no_border():
    frame = in_codes(add_noise(np.where(X > 150, 3, scene(SIDE) / 2), USUAL))
    assert find_border(frame) is None
    assert find_border(replace(frame, is_raw=False)) is None


@pytest.mark.parametrize("photons", [0.01, 0.1, 0.3, 0.5, 1])
def test_sparse_photons_are_no_border(photons):
    counts = np.random.default_rng(0).poisson(2 * photons * scene(SIDE))
    assert find_border(Frame(counts.astype(np.float32))) is None


@pytest.mark.parametrize("sigma", [0.2, 0.3, 0.5])
def test_noise_under_one_code_makes_no_border(sigma):
    codes = np.round(10 + 8 * X / SIDE + np.random.default_rng(0).normal(0, sigma, X.shape))
    assert find_border(Frame(codes.astype(np.float32))) is None
