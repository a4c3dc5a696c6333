import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import maximum_filter

from clipdenoise.denoising.filters.interface import Context
from clipdenoise.denoising.filters.tiling import in_tiles


@given(st.integers(1, 50), st.integers(1, 50), st.integers(3, 30), st.integers(0, 4), st.integers(1, 3))
def test_tiles_give_what_one_call_gives(height, width, side, margin, threads):
    image = np.random.default_rng(0).random((height, width), np.float32)
    whole = maximum_filter(image, 2 * margin + 1)

    def work(tile):
        assert 6 <= min(tile.shape) <= max(tile.shape) <= max(side + 2 * margin, 6)
        tile[:] = maximum_filter(tile, 2 * margin + 1)
        return tile

    tiled = in_tiles(work, image, Context(threads=threads), side=side, margin=margin, smallest=6)
    np.testing.assert_array_equal(tiled, whole)
