import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from clipdenoise.denoising.sequence.haar import SIZE, level_factors, shrink


def shrunk(noisy, guide, cutoff, variances=None, common=0):
    noisy, guide = (np.array(each[None], np.float32) for each in (noisy, guide))
    pages = noisy.shape[1]
    variances = np.ones((1, pages), np.float32) if variances is None else np.float32([variances])
    ones, kept = np.ones((1, SIZE), np.float32), np.empty((1, pages), np.float32)
    shrink(noisy, guide, variances, cutoff * ones, ones, level_factors(pages, common), True, kept)
    return noisy[0], kept[0]


def by_matrices(noisy, guide, factors, step=1):
    """Every pair of pages a step apart, and the mean of what the pairs make of each page."""

    def gained(values, guides):
        return values * guides**2 / (guides**2 + factors[0])

    if len(factors) == 1:
        return gained(noisy, guide)
    first, second = np.eye(len(noisy))[:-step], np.eye(len(noisy))[step:]
    sums, differences = (first + second) / 2**0.5, (first - second) / 2**0.5
    coarse = by_matrices(sums @ noisy, sums @ guide, factors[1:], 2 * step)
    total = sums.T @ coarse + differences.T @ gained(differences @ noisy, differences @ guide)
    return total / (first + second).sum(0)[:, None]


@given(st.integers(1, 40), st.integers(0, 999))
def test_it_is_wiener_shrinkage_of_all_pairs(pages, seed):
    noisy, guide = np.random.default_rng(seed).normal(0, 2, (2, pages, SIZE))
    expected = by_matrices(noisy, guide, level_factors(pages, 0))
    np.testing.assert_allclose(shrunk(noisy, guide, 1)[0], expected, atol=1e-4)


@given(st.integers(1, 40), st.integers(0, 999))
def test_without_shrinkage_the_pages_and_all_their_noise_come_back(pages, seed):
    noisy, guide = np.random.default_rng(seed).normal(0, 2, (2, pages, SIZE))
    result, kept = shrunk(noisy, guide, 1e-14, np.full(pages, 3))
    np.testing.assert_allclose(result, noisy, atol=1e-3)
    np.testing.assert_allclose(kept, 3, rtol=1e-3)


def test_a_steady_guide_passes_the_noise_of_a_mean_of_sixteen():
    assert np.allclose(shrunk(np.zeros((32, SIZE)), np.full((32, SIZE), 100), 1)[1], 1 / 16, rtol=0.01)


def test_a_pattern_that_all_pages_share_is_noise_in_their_sum():
    pattern = np.tile(np.random.default_rng(0).normal(size=SIZE), (32, 1))
    assert shrunk(pattern, pattern, 1)[0].std() > 0.9 * pattern.std()
    assert shrunk(pattern, pattern, 5, common=1)[0].std() < 0.5 * pattern.std()
