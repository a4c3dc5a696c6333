import numpy as np
import pytest
from scipy import ndimage

from benchmarks.dng import XTRANS
from clipdenoise.frame import MONOCHROME, RGGB, tiles
from clipdenoise.frame.cells import Cells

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


@pytest.mark.parametrize(("layout", "side"), [(MONOCHROME, 3), (RGGB, 8), (XTRANS, 12)])
def test_bands_and_threads_change_nothing(layout, side, monkeypatch):
    image = RANDOM.random((73, 50), np.float32)
    means, whole, banded = Cells.of(layout, side).means(image), image.copy(), image.copy()
    Cells.of(layout, side).add(means, whole)
    monkeypatch.setattr(tiles, "BAND_SAMPLES", 5 * 50)
    cells = Cells.of(layout, side, 3)
    cells.add(means, banded[:17])
    cells.add(means, banded[17:], 17)
    assert np.array_equal(cells.means(image), means) and np.array_equal(banded, whole)
