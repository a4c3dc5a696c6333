import numpy as np
import pytest
from scipy import ndimage

from clipdenoise.frame import MONOCHROME, RGGB
from clipdenoise.frame.cells import Cells, blur

RANDOM = np.random.default_rng(0)


def test_means_are_by_colour_with_the_greens_together():
    image = RANDOM.random((16, 24), np.float32)
    r, g1, g2, b = (image[y::2, x::2].reshape(4, 2, 6, 2).mean((1, 3)) for y, x in np.ndindex(2, 2))
    np.testing.assert_allclose(Cells.of(RGGB, 4).means(image), [b, (g1 + g2) / 2, r], rtol=1e-5)


def test_a_cut_cell_keeps_the_colours_apart():
    image = np.tile(np.float32([[1, 2], [2, 3]]), (10, 10))[:19, :17].copy()
    np.testing.assert_allclose(Cells.of(RGGB, 8).means(image), np.full((3, 3, 3), [3, 2, 1]).T)


@pytest.mark.parametrize("side", [2, 3, 8])
def test_adding_interpolates_between_the_centres(side):
    coarse = RANDOM.random((5, 7), np.float32)
    image = np.ones((5 * side - 1, 7 * side - 1), np.float32)
    Cells.of(MONOCHROME, side).add(coarse[None], image)
    zoomed = ndimage.zoom(coarse, side, order=1, mode="nearest", grid_mode=True)
    np.testing.assert_allclose(image, 1 + zoomed[:-1, :-1], rtol=1e-5)


def test_blur_is_binomial():
    image = RANDOM.random((9, 6), np.float32)
    expected = ndimage.convolve(image, np.outer([1, 2, 1], [1, 2, 1]) / 16, mode="nearest")
    np.testing.assert_allclose(blur(image), expected, rtol=1e-5)
