import numpy as np
import pytest

from clipdenoise.frame import MONOCHROME
from clipdenoise.frame.cells import Cells
from clipdenoise.frame.pyramid import halved


@pytest.mark.parametrize("shape", [(1, 1), (1, 6), (5, 2), (7, 9), (8, 12)])
def test_halving_gives_the_means_of_cells_to_the_bit(shape):
    planes = np.random.default_rng(0).normal(size=(3, *shape)).astype(np.float32)
    assert np.array_equal(halved(planes), [Cells.of(MONOCHROME, 2).means(each)[0] for each in planes])
