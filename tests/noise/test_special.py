import numpy as np
import pytest
from scipy import stats

from clipdenoise.noise.special import binomial_tail, normal_cdf, poisson_pmf


def test_the_normal_law_far_into_its_tail():
    x = np.linspace(-30, 9, 400).reshape(20, 20).T
    np.testing.assert_allclose(normal_cdf(x), stats.norm.cdf(x), rtol=1e-12)


def test_the_poisson_law():
    means = np.array([[1e-9], [0.3], [1500]])
    np.testing.assert_allclose(
        poisson_pmf(means, 2000), stats.poisson.pmf(np.arange(2000), means), 1e-9, 1e-300
    )


@pytest.mark.parametrize("case", [(3, 3, 0.5), (9, 40, 0.1), (1100, 9000, 1 / 9), (10**6, 8_950_000, 1 / 9)])
def test_the_binomial_tail(case):
    assert binomial_tail(*case) == pytest.approx(stats.binom.sf(case[0] - 1, *case[1:]), rel=1e-6)
