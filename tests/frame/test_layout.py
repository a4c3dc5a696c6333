import numpy as np
import pytest

from benchmarks.sensors import LAYOUTS
from clipdenoise.frame.layout import nearest_of_own_colour
from clipdenoise.frame.patches import PatchGrid, sampled_runs


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_the_nearest_of_a_colour_are_those_that_a_search_finds(layout):
    depth = 1 if layout.pattern else 3
    colours = np.tile(layout.colour_table, (60, 60))
    rows, columns = np.indices(colours.shape)
    for (y, x), own in np.ndenumerate(layout.colour_table):
        steps, y, x = nearest_of_own_colour(layout, 48)[y, x], y + 24, x + 24 * depth
        assert (colours[y + steps[:, 0], x + steps[:, 1]] == own).all()
        every = np.sort(np.hypot(rows - y, (columns - x) / depth)[colours == own])
        np.testing.assert_allclose(np.hypot(steps[:, 0], steps[:, 1] / depth), every[1:49])


@pytest.mark.parametrize("period", [1, 2, 6])
@pytest.mark.parametrize("shape", [(16, 19), (17, 900), (700, 1001)])
def test_patches_span_the_frame_in_phase_and_do_not_overlap(shape, period):
    grid, numbers = PatchGrid.over(shape, period, 16, 100), np.arange(np.prod(shape)).reshape(shape)
    patches = grid.of(numbers)
    assert 1 <= len(patches) <= 100 and len(np.unique(patches)) == patches.size
    assert not (grid.tops % period).any() and not (grid.lefts % period).any()
    assert grid.lefts[-1] + 16 > shape[1] - max(period, 4)


def test_runs_take_their_share():
    assert len(sampled_runs(1000, 4, 0.2)) == 200
    assert np.array_equal(sampled_runs(10, 4, 1), np.arange(10))
