import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import maximum_filter

from clipdenoise.denoising.filters.interface import Context, in_tiles
from clipdenoise.frame.tiles import cut_mirrored, map_tiles, mirror

SIDES = st.integers(1, 50)


@given(SIDES, SIDES, st.integers(3, 30), st.integers(0, 4), st.integers(1, 3))
def test_tiles_give_what_one_call_gives(height, width, side, margin, threads):
    image = np.random.default_rng(0).random((height, width), np.float32)
    whole = maximum_filter(image, 2 * margin + 1)

    def work(tile):
        assert 6 <= min(tile.shape) <= max(tile.shape) <= max(side + 2 * margin, 6)
        tile[:] = maximum_filter(tile, 2 * margin + 1)
        return tile

    tiled = in_tiles(work, image, Context(threads=threads), side=side, margin=margin, smallest=6)
    np.testing.assert_array_equal(tiled, whole)


@given(SIDES, SIDES, st.integers(12, 30), st.integers(0, 6), st.sampled_from([1, 2, 6]), st.integers(1, 3))
def test_in_place_no_tile_sees_anothers_result(height, width, side, halo, step, threads):
    image = np.random.default_rng(0).random((height, width), np.float32)
    whole = maximum_filter(image, 2 * halo + 1) + 1

    def work(window):
        assert window[0].start % step == window[1].start % step == 0
        return maximum_filter(image[window], 2 * halo + 1) + 1

    map_tiles(work, image, (side, side), halo, step=step, threads=threads)
    np.testing.assert_array_equal(image, whole)


@pytest.mark.parametrize(("repeat_edge", "mode"), [(False, "reflect"), (True, "symmetric")])
def test_a_grey_picture_is_mirrored_as_numpy_does(repeat_edge, mode):
    image = np.random.default_rng(0).random((7, 9), np.float32)
    cut = cut_mirrored(image, np.s_[-20:9, -3:30], 1, repeat_edge)
    np.testing.assert_array_equal(cut, np.pad(image, [(20, 2), (3, 21)], mode))


@given(st.integers(8, 40), st.sampled_from([1, 2, 4, 6, 8]), st.booleans())
def test_a_mirrored_place_lies_inside_and_keeps_its_colour(length, period, repeat_edge):
    places = np.arange(-100, 140)
    inside = mirror(places, length, period, repeat_edge)
    assert inside.min() == 0 and inside.max() == length - 1
    assert np.array_equal(inside % period, places % period)
    assert np.array_equal(inside[100 : 100 + length], np.arange(length))
