import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchmarks.dng import XTRANS
from clipdenoise.frame import RGB, RGGB, tiles
from clipdenoise.noise.curves import Anscombe, Curve, CurveView, Span, apply_curves, clip_planes
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.stabilization import Stabilizer

MODELS = {
    "S1": NoiseModel(0.004, 4e-4, 0, 1),
    "S2": NoiseModel(1 / 30, 0.01, 0, 1),
    "a = 0": NoiseModel(0, 0.04, 0, 1),
    "b = 0": NoiseModel(0.01, 0, 0, 1),
    "b < 0": NoiseModel(0.01, -1e-3, 0, 1),
    "values under black": NoiseModel(0.008, 4e-4, -0.14, 0.93),
    "base ISO": NoiseModel(1e-5, 1e-9, -0.1, 1),
    "in DN, unclipped": NoiseModel(2.5, 30),
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def darkest(model):
    return max(-model.b / model.a, 0) if model.a else 0


def draw(model, level, count=200_000):
    random, dark = np.random.default_rng(1), darkest(model)
    photons = dark + model.a * random.poisson((level - dark) / model.a, count) if model.a else level
    return np.clip(photons + random.normal(0, max(model.b, 0) ** 0.5, count), model.clip_low, model.clip_high)


def levels_of(model, photons):
    top = model.clip_high if math.isfinite(model.clip_high) else 4000
    near_top = top - model.sigma(top) * np.array([3, 2, 1, 0.5, 0])
    return [*(darkest(model) + model.a * np.array(photons)), top / 2, *near_top]


@every_model
def test_the_deviation_is_flat_up_to_the_clip_levels(model):
    forward = Stabilizer(model).forward
    sigmas = [forward(draw(model, level)).std() for level in levels_of(model, [1, 2, 5, 20])]
    assert sigmas == pytest.approx([1] * len(sigmas), abs=0.1)


@every_model
def test_the_inverse_is_unbiased_down_to_a_fraction_of_a_photon(model):
    stabilizer = Stabilizer(model)
    for level in levels_of(model, [0, 0.2, 1, 3, 10, 25]):
        samples = draw(model, level)
        restored = stabilizer.inverse(stabilizer.forward(samples).mean(dtype=np.float64))
        assert restored == pytest.approx(samples.mean(), abs=0.015 * max(model.sigma(level), model.a / 3))


@pytest.mark.parametrize("level", [-0.6, -0.1, 0, 0.4, 1, 1.3, 1.8])
def test_the_inverse_undoes_the_mean_by_quadrature(level):
    model = MODELS["a = 0"]
    stabilizer = Stabilizer(model)
    noise = np.linspace(-9, 9, 20_001)
    mean = np.average(stabilizer.forward(np.clip(level + 0.2 * noise, 0, 1)), weights=stats.norm.pdf(noise))
    assert stabilizer.inverse(mean) == pytest.approx(model.clipped_mean(level), abs=3e-4)


def test_far_from_the_ends_it_is_the_anscombe_transform():
    counts = np.array([100.0, 400, 5000, 1e6])
    stabilized = Stabilizer(NoiseModel(1, 0)).forward(counts)
    assert np.diff(stabilized) == pytest.approx(np.diff(2 * np.sqrt(counts + 3 / 8)), rel=2e-3)


@given(
    st.floats(-7, -0.5),
    st.floats(-10, -1),
    st.sampled_from([-math.inf, -0.1, 0]),
    st.sampled_from([1, -0.01, 0]),
)
def test_both_maps_rise_and_stay_within_the_clip_levels(log_a, log_b, low, sign):
    model = NoiseModel(10**log_a, sign * min(10**log_b, 10**log_a) if sign < 0 else sign * 10**log_b, low, 1)
    stabilizer = Stabilizer(model)
    stabilized = stabilizer.forward(np.linspace(-0.2, 1.2, 3000))
    restored = stabilizer.inverse(np.linspace(stabilized[0] - 3, stabilized[-1] + 3, 3000))
    assert np.all(np.diff(stabilized) >= 0)
    assert np.all(np.diff(restored) >= -1e-7)
    assert restored[-1] == 1


def test_each_plane_goes_through_its_own_curve():
    curves = {name: Stabilizer(NoiseModel(0, 1 / k**2)).forward for k, name in enumerate(RGGB.names, 1)}
    result = apply_curves(np.full((1101, 1001), 100, np.float32), RGGB, curves, threads=2)
    np.testing.assert_allclose(result, np.tile([[100, 200], [300, 400]], (551, 501))[:-1, :-1], atol=0.1)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    layout=st.sampled_from([RGGB, XTRANS]),
    rows=st.lists(st.integers(0, 40), min_size=2, max_size=2).map(sorted),
    columns=st.lists(st.integers(0, 1400), min_size=2, max_size=2).map(sorted),
)
def test_a_rectangle_that_is_read_has_each_planes_own_curve(layout, rows, columns):
    data = np.random.default_rng(0).uniform(0.2, 0.8, (37, 1301)).astype(np.float32)
    gains = {name: 1e-5 * (1 + number) for number, name in enumerate(layout.names)}
    expected = np.empty(data.shape)
    for name, index in layout.sites():
        expected[index] = 2 * np.sqrt(data[index].astype(np.float64) / gains[name])
    curves = {
        name: Curve(Anscombe(0, 0, a), Anscombe(), Span(0, 1, 0), np.zeros(3)) for name, a in gains.items()
    }
    window = slice(*rows), slice(*columns)
    np.testing.assert_allclose(CurveView(data, layout, curves)[window], expected[window], 1e-6)


@pytest.mark.parametrize("layout", [RGGB, XTRANS, RGB])
def test_each_plane_is_clipped_to_its_own_levels(layout, monkeypatch):
    monkeypatch.setattr(tiles, "BAND_SAMPLES", 7 * 41)
    data = np.random.default_rng(0).normal(size=(37, 41, 3)[: 2 if layout.pattern else 3]).astype(np.float32)
    models = {name: NoiseModel(0, 1, -k / 4, k / 2) for k, name in enumerate(layout.names, 1)}
    clipped = clip_planes(data.copy(), layout, models, 2)
    for name, index in layout.sites():
        assert np.array_equal(clipped[index], data[index].clip(models[name].clip_low, models[name].clip_high))


@pytest.mark.parametrize("level", [0.003, 0.02, 0.3, 0.95, 1.1])
def test_the_stabilised_mean_and_variance_against_monte_carlo(level):
    model, rng = NoiseModel(0.01, 1e-5, 0, 1), np.random.default_rng(0)
    photons = rng.poisson(level / model.a, 400_000)
    samples = np.float32(model.a * photons + rng.normal(0, model.b**0.5, photons.shape)).clip(0, 1)
    curves = Stabilizer(model)
    stabilized = curves.forward(samples)
    mean = curves.expectation(np.float32([samples.mean()]))
    assert mean == pytest.approx(stabilized.mean(), abs=0.01)
    assert curves.variance(mean) == pytest.approx(stabilized.var(), rel=0.03)
