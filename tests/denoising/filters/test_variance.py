import numpy as np
import pytest

from clipdenoise.denoising.filters.interface import Context
from clipdenoise.denoising.filters.variance import variance_curve
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise


@pytest.mark.parametrize(
    ("model", "levels"),
    [
        (NoiseModel(0, 0.04, 0, 1), [-0.3, 0, 0.5, 1, 1.3]),
        (NoiseModel(1e-4, 1e-6, 0, 1), [0, 0.001, 0.5, 0.99, 1.01]),
        (NoiseModel(0.001, -0.0001), [0.1005, 0.2, 50]),
        (NoiseModel(4, 0, 0, 65535), [0.4, 4, 12, 1000, 65535]),
    ],
)
def test_it_is_the_variance_of_simulated_samples_at_their_mean(model, levels):
    samples = add_noise(np.repeat(levels, 200_000).reshape(len(levels), -1), model)
    predicted = variance_curve(samples, Context(model=model))(samples.mean(1, np.float64))
    np.testing.assert_allclose(predicted, samples.var(1, np.float64), rtol=0.04)


def test_it_is_positive_where_the_model_has_no_noise():
    curve = variance_curve(np.zeros((2, 2), np.float32), Context(model=NoiseModel(0.01, -0.005, 0, 1)))
    assert (curve(np.array([-5, 0, 0.2, 1, 5])) > 0).all()
