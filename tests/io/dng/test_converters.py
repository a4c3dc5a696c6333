"""From raw to DNG through the whole chain, judged by the programs that photographers use."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.data import data_path, picture
from benchmarks.dng import LAYOUTS, by_darktable, by_libraw, by_rawtherapee, colour_error, kodak_gain, sampled
from clipdenoise import write
from clipdenoise.frame import MONOCHROME, RGB, RGGB, Frame, Record
from clipdenoise.frame.metadata import Metadata
from clipdenoise.io.fields.colour import SRGB_TO_XYZ, colour_tags
from clipdenoise.io.patterns import parse_cfa
from clipdenoise.pipeline.files import process_file
from clipdenoise.settings import Settings
from tests.io.files import MATRIX, NEUTRAL, XTRANS, write_dng

pytestmark = pytest.mark.slow

CONVERTERS = [by_libraw, by_darktable, by_rawtherapee]
#: The quarters of the scene in linear sRGB, row by row: red, green, blue, and a lamp far past white.
QUARTERS = np.array([[(0.4, 0.1, 0.08), (0.1, 0.35, 0.1)], [(0.08, 0.12, 0.4), (6, 6, 6)]])
TO_CAMERA = MATRIX @ SRGB_TO_XYZ
TO_CAMERA *= (NEUTRAL / TO_CAMERA.sum(axis=1))[:, None]
SEEN = QUARTERS.repeat(120, 0).repeat(180, 1) @ TO_CAMERA.T
DAYLIGHT_MATRIX = TO_CAMERA @ np.linalg.inv(SRGB_TO_XYZ)
NOISE = (0.002, 0.00002)


def quarters(developed):
    height, width = np.floor_divide(developed.shape[:2], 8)
    rows = [developed[y * height : (y + 2) * height] for y in (1, 5)]
    return np.array([[row[:, x * width : (x + 2) * width].mean(axis=(0, 1)) for x in (1, 5)] for row in rows])


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """Shot upright, by a sensor whose green clips well under the declared white."""
    clean = sampled(SEEN, RGGB)
    noisy = np.random.default_rng(0).normal(clean, np.sqrt(NOISE[0] * clean + NOISE[1])) * 3839 + 256
    samples = np.minimum(noisy.round(), np.tile([[4095, 3600], [3600, 4000]], (120, 180))).astype(np.uint16)
    return write_dng(tmp_path_factory.mktemp("converters") / "source.dng", samples, tags=[(274, 3, 1, 6)])


@pytest.mark.parametrize("convert", CONVERTERS)
def test_colour_brightness_orientation_and_a_white_highlight(source, tmp_path, convert):
    original = convert(source)
    for declip in False, True:
        target = tmp_path / f"declip {declip}.dng"
        headroom = process_file(source, target, Settings(noise=NOISE, declip=declip))["headroom_ev"]
        developed = convert(target)
        assert developed.shape == original.shape and developed.shape[0] > developed.shape[1]
        assert (headroom > 0) == declip
        # Turned back, and brightened as the converters that heed BaselineExposure do
        ours, theirs = (np.rot90(quarters(each)).reshape(4, 3) for each in (developed, original))
        assert list(ours[:3].argmax(axis=1)) == [0, 1, 2]
        assert_allclose(ours[:3] * 2**headroom, theirs[:3], rtol=0.02, atol=0.002)
        assert ours[3].min() * 2**headroom > 0.97 and np.ptp(ours[3]) < (0.15 if declip else 0.01)


@pytest.mark.parametrize("convert", [by_darktable, by_rawtherapee])
@pytest.mark.parametrize(
    "layout", [parse_cfa(XTRANS), RGB, MONOCHROME], ids=["X-Trans", "linear", "monochrome"]
)
def test_other_layouts_develop_to_the_scenes_colours(tmp_path, convert, layout):
    seen = np.minimum(SEEN, 1)
    data = (sampled(seen, layout) if layout.pattern else seen).astype(np.float32)
    metadata = Metadata(tags=colour_tags(DAYLIGHT_MATRIX, NEUTRAL))
    write(tmp_path / "out.dng", Frame(data, layout, metadata=metadata, record=Record("denoised", {})))
    expected = quarters(data[:, :, None] * np.ones(3)) if layout == MONOCHROME else np.minimum(QUARTERS, 1)
    assert_allclose(quarters(convert(tmp_path / "out.dng")) * np.ones(3), expected, atol=0.02)


def test_a_real_blown_reflection_keeps_its_colours_and_stays_white(tmp_path):
    source = data_path("raws/canon_s40_0119.crw")
    headroom = process_file(source, tmp_path / "out.dng", Settings(declip=True, preset="fast"))["headroom_ev"]
    developed, original = np.minimum(by_libraw(tmp_path / "out.dng") * 2**headroom, 1), by_libraw(source)
    blown = original.min(axis=2) > 0.99
    assert colour_error(developed, original) < 0.01
    assert blown.sum() > 5000 and np.ptp(np.median(developed[blown], axis=0)) < 0.005


@pytest.mark.parametrize("name", ["canon_550d_magiclantern_chart.dng", "canon_d30_5s.crw"])
def test_real_raws_keep_their_mean_colour(tmp_path, name):
    process_file(data_path(f"raws/{name}"), tmp_path / "out.dng", Settings())
    developed, original = by_libraw(tmp_path / "out.dng"), by_libraw(data_path(f"raws/{name}"))
    # The D30 saturates under its declared white, so its blown lamps are tinted in the original only.
    unblown = original.max(axis=2, keepdims=True) < 1
    assert colour_error(developed * unblown, original * unblown) < 0.01


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_the_dng_is_cleaner_at_the_same_level(tmp_path, layout):
    results = [
        kodak_gain(picture(f"pictures/kodak/kodim{n:02}.png"), layout, tmp_path) for n in (1, 4, 7, 10)
    ]
    gains, levels = np.transpose(results)
    assert gains.mean() > 5 and np.abs(levels - 1).max() < 0.005
