import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from clipdenoise.frame.multigrid import GridSystem, inverse


def positive_definite(random, count, shape):
    roots = random.normal(size=(count, count, *shape))
    return np.float32(
        np.einsum("ik...,jk...->ij...", roots, roots) + np.multiply.outer(np.eye(count), np.full(shape, 0.1))
    )


@given(st.integers(0, 10**6), st.integers(1, 2), st.integers(1, 14), st.integers(1, 14))
def test_it_agrees_with_a_dense_solve(seed, count, rows, columns):
    random, index = np.random.default_rng(seed), np.arange(rows * columns).reshape(rows, columns)
    links = np.float32(10 ** random.uniform(-2, 0, (2, rows, columns)))
    data = positive_definite(random, count, index.shape) * np.float32(
        10 ** random.uniform(-3, 0, index.shape)
    )
    b = np.float32(random.normal(size=(count, rows, columns)))
    laplacian = np.zeros((index.size, index.size))
    for weights, first, second in (
        (links[0, :-1], index[:-1], index[1:]),
        (links[1, :, :-1], index[:, :-1], index[:, 1:]),
    ):
        for weight, p, q in zip(weights.flat, first.flat, second.flat, strict=True):
            laplacian[np.ix_([p, q], [p, q])] += weight * np.array([[1, -1], [-1, 1]])
    matrix = np.block(
        [[np.diag(data[i, j].ravel()) + (i == j) * laplacian for j in range(count)] for i in range(count)]
    )
    exact = np.linalg.solve(matrix, b.ravel())
    assert_allclose(GridSystem(links, data).solve(b, 25).ravel(), exact, atol=1e-3 * np.abs(exact).max())


def test_a_few_steps_carry_a_slope_across_a_large_grid():
    data, b = np.zeros((1, 1, 200, 300), np.float32), np.zeros((1, 200, 300), np.float32)
    data[..., [0, -1]], b[..., -1] = 100, 100
    found = GridSystem(np.ones((2, 200, 300), np.float32), data).solve(b, 12)
    assert np.abs(found - np.linspace(0, 1, 300)).max() < 0.01


def test_small_matrices_are_inverted_as_by_lapack():
    matrices = positive_definite(np.random.default_rng(0), 3, (50,))
    assert_allclose(inverse(matrices).T, np.linalg.inv(matrices.T), atol=1e-3)
