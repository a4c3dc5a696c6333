import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from imagecodecs import jpeg8_decode, jpeg8_encode
from numpy.testing import assert_array_equal

from clipdenoise.io.dng.jpeg import encode_tiles

#: Flat, the largest differences there are, every size of difference, and bytes that need escaping.
VALUES = [[7], [0, 32768, 65535], [0, *(2**bit for bit in range(16))], [0, 255, 32767], range(65536)]


@given(st.sampled_from(VALUES), st.integers(1, 3), st.integers(1, 40), st.integers(2, 40))
def test_libjpeg_decodes_it(values, components, rows, columns):
    band = np.random.default_rng(0).choice(values, (rows, 2 * columns * components)).astype(np.uint16)
    space = "RGB" if components == 3 else None
    tiles = encode_tiles(band, columns * components, components)
    decoded = [jpeg8_decode(tile, colorspace=space, outcolorspace=space).reshape(rows, -1) for tile in tiles]
    assert_array_equal(np.hstack(decoded), band)


def test_it_is_about_as_small_as_libjpegs():
    band = np.random.default_rng(0).normal(20000, np.linspace(20, 200, 1024), (256, 1024)).astype(np.uint16)
    tiles = [np.ascontiguousarray(tile).reshape(256, -1, 2) for tile in np.hsplit(band, 4)]
    theirs = sum(len(jpeg8_encode(tile, lossless=True, predictor=1, bitspersample=16)) for tile in tiles)
    assert sum(map(len, encode_tiles(band, 256, 2))) < 1.04 * theirs
