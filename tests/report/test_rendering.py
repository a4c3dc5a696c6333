from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from benchmarks.dng import by_libraw, sampled
from clipdenoise import io
from clipdenoise.frame import MONOCHROME, RGGB, Frame
from clipdenoise.frame.metadata import Metadata
from clipdenoise.io.fields.tags import SHORT, T, number_tag
from clipdenoise.io.patterns import parse_cfa
from clipdenoise.report.rendering import develop, upright
from tests.io.files import QUAD, XTRANS, codes, write_dng


@pytest.mark.parametrize("layout", [RGGB, parse_cfa(XTRANS), parse_cfa(QUAD)])
@pytest.mark.parametrize(("shrink", "shape"), [(1, (49, 61)), (12, (4, 5))])
def test_a_flat_colour_stays_flat_up_to_the_borders(layout, shrink, shape):
    colour = np.full((49, 61, 3), (0.2, 0.5, 0.1))
    picture = develop(Frame(sampled(colour, layout).astype(np.float32), layout), shrink=shrink)
    assert picture.shape == (*shape, 3) and picture.dtype == np.float32
    assert_allclose(picture, colour[: shape[0], : shape[1]], atol=1e-5)


@pytest.mark.parametrize("layout", [RGGB, parse_cfa(XTRANS), parse_cfa(QUAD)])
@pytest.mark.parametrize("edge", [np.s_[:, 25:], np.s_[25:], np.s_[:, 28:], np.s_[28:]])
def test_a_grey_edge_gets_no_zipper_and_no_colour(layout, edge):
    grey = np.full((48, 48, 3), 0.1)
    grey[edge] = 0.8
    picture = develop(Frame(sampled(grey, layout).astype(np.float32), layout))
    assert_allclose(picture, grey, atol=0.03)


def test_balance_and_matrix_are_libraws(tmp_path):
    path = write_dng(tmp_path / "in.dng", codes(48, 64, low=1000, high=1400))
    assert_allclose(develop(io.read(path), shrink=2), by_libraw(path), atol=1e-3)


def test_blown_highlights_are_neutral_unless_asked_otherwise(tmp_path):
    frame = io.read(write_dng(tmp_path / "in.dng", np.full((48, 64), 4095, np.uint16)))
    assert_allclose(develop(frame), 1, atol=1e-5)
    assert develop(frame, white=np.inf)[..., 0].min() > 1.5
    assert_allclose(develop(replace(frame, layout=MONOCHROME)), 1, atol=1e-5)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_upright_agrees_with_pillow(orientation):
    array = np.arange(6, dtype=np.uint8).reshape(2, 3)
    picture = Image.fromarray(array)
    picture.getexif()[274] = orientation
    frame = Frame(array, metadata=Metadata(tags={T.Orientation: number_tag(SHORT, orientation)}))
    assert_array_equal(upright(array, frame), np.asarray(ImageOps.exif_transpose(picture)))
