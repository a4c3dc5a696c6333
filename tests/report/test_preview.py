from dataclasses import replace

import imagecodecs
import numpy as np
import pytest

import clipdenoise
from benchmarks.cases import known
from benchmarks.dng import XTRANS, sampled
from clipdenoise.errors import UsageError
from clipdenoise.frame import MONOCHROME, RGB, RGGB, Frame, Record
from clipdenoise.frame.flags import RECONSTRUCTED, with_bounds_flagged
from clipdenoise.frame.metadata import Metadata
from clipdenoise.io.fields.colour import colour_tags, ideal_matrix
from clipdenoise.io.fields.tags import SHORT, T, number_tag
from clipdenoise.io.ownership import is_ours
from clipdenoise.io.patterns import parse_cfa
from clipdenoise.noise.model import NoiseModel
from clipdenoise.report.comparison import Comparison
from clipdenoise.report.preview import draw_preview, write_preview
from clipdenoise.simulation.drawing import add_noise

NOISE = NoiseModel(0.004, 0.0001, -0.1, 1)
BOUND = 1.2


def scene():
    """An orange wall, with a dark checked patch, a bright checked one, and a blown glow at (200, 150)."""
    y, x = np.mgrid[:400, :600]
    level = 0.1 + 2 * np.exp(-(np.hypot(y - 200, x - 150) ** 2) / 40**2)
    checks = (y // 4 + x // 4) % 2
    level[280:, 480:] = 0.002 + 0.004 * checks[280:, 480:]
    level[:120, 400:520] = 0.02 + 0.4 * checks[:120, 400:520]
    return level[..., None] * [1.3, 1, 0.7]


def pair(clean, layout, tags=None):
    before = Frame(add_noise(clean, NOISE), layout, is_raw=True, metadata=Metadata(tags=tags or {}))
    bounds = {name: [None, BOUND] for name in layout.names}
    record = Record("declipped", known(NOISE, layout.names).to_dict(), bounds=bounds)
    return before, with_bounds_flagged(
        replace(before, data=np.float32(np.minimum(clean, BOUND)), record=record)
    )


@pytest.mark.parametrize("layout", [RGGB, parse_cfa("BGGR"), XTRANS, MONOCHROME, RGB])
def test_every_layout_shows_its_colours_less_noise_and_the_highlight_past_the_clip_level(layout):
    figure = draw_preview(*pair(sampled(scene(), layout) if layout.pattern else scene(), layout))
    before, after = (np.asarray(axes.images[0].get_array())[300:380, 250:400] for axes in figure.axes[:2])
    assert before.std((0, 1)).min() > 5 + after.std((0, 1)).max()
    red, green, blue = after.mean((0, 1))
    assert red == green == blue if layout is MONOCHROME else red > green > blue
    noisy, restored, clip = figure.axes[-1].lines
    assert (noisy.get_ydata().max(), clip.get_ydata()[0]) == (1, 1)
    blown = restored.get_xdata()[restored.get_ydata() == np.float32(BOUND)]
    assert blown.mean() == pytest.approx(150, abs=2)
    assert np.ptp(blown) > 55


@pytest.mark.parametrize("side", [600, 150])
def test_the_crops_find_the_shadow_the_detail_and_the_highlight(side):
    corners = Comparison(*pair(sampled(scene(), RGGB), RGGB), side, 84).corners()
    middles = {name: np.add(corner, 42) for name, corner in corners.items()}
    assert middles["Shadow"] == pytest.approx((340, 540), abs=25)
    assert middles["Detail"] == pytest.approx((60, 460), abs=25)
    assert middles["Highlight"] == pytest.approx((200, 150), abs=45)


@pytest.mark.parametrize("noise", [0, 0.01], ids=["constant", "unlit"])
@pytest.mark.parametrize("border", [np.s_[:, -130:], np.s_[:14], np.s_[-100:]])
def test_a_blank_border_is_not_taken_for_the_shadow(border, noise):
    before, after = pair(sampled(scene(), RGGB), RGGB)
    after.data[border] = 0
    before.data[border] = np.random.default_rng(0).normal(0, noise, after.data[border].shape)
    top, left = Comparison(before, after, 300, 84).corners()["Shadow"]
    assert after.data[top : top + 84, left : left + 84].min() > 0


def test_a_rebuilt_highlight_is_darkened_and_marked_and_the_check_is_in_the_caption():
    clean = sampled(scene() * [0.3, 1, 0.6], RGGB)
    before, after = pair(clean, RGGB)
    record = replace(
        after.record, settings={"highlights": "rebuild"}, check={"residual": 0.97, "bias": 0.002}
    )
    flags = RECONSTRUCTED * (clean >= BOUND)
    figure = draw_preview(before, replace(after, data=clean.astype(np.float32), record=record, flags=flags))
    crop = figure.axes[-2]
    assert crop.get_title("left").startswith("Highlight, declipped, -1.")
    assert np.mean(np.asarray(crop.images[0].get_array()) == 255) < 0.01
    (spans,) = figure.axes[-1].collections
    ends = spans.get_paths()[0].vertices[:, 0]
    assert spans.get_label().startswith("Reconstructed") and (ends.min(), ends.max()) == pytest.approx(
        (119, 181), abs=2
    )
    assert "sigma 0.97, bias +0.002" in figure.axes[1].get_title("right")


def test_missing_samples_are_drawn_black():
    before, after = pair(sampled(scene(), RGGB), RGGB)
    before.data[:100, :100] = after.data[:100, :100] = np.nan
    assert not np.asarray(draw_preview(before, after).axes[0].images[0].get_array())[:90, :90].any()


def test_a_blown_highlight_is_neutral_under_any_white_balance():
    tags = colour_tags(np.diag([0.5, 1, 0.65]) @ ideal_matrix("RGB"), [0.5, 1, 0.65])
    for crop in Comparison(*pair(np.full((64, 64), 5.0), RGGB, tags), 64, 32).crops((0, 0))[0]:
        assert np.ptp(crop) <= 1
        assert crop.min() > 200


def test_the_picture_stands_upright():
    figure = draw_preview(*pair(sampled(scene(), RGGB), RGGB, {T.Orientation: number_tag(SHORT, 6)}))
    picture = np.asarray(figure.axes[0].images[0].get_array())
    assert picture.shape == (600, 400, 3)
    assert picture[150, 200].min() > 250


@pytest.mark.parametrize("shape", [(16, 16), (17, 5000), (5000, 19)])
@pytest.mark.parametrize("level", [0, 5.0])
def test_blank_frames_of_odd_shapes_are_drawn(tmp_path, shape, level):
    write_preview(tmp_path / "p.png", *pair(np.full(shape, level), XTRANS))
    assert imagecodecs.imread(tmp_path / "p.png").shape[1] > 1000
    assert is_ours(tmp_path / "p.png")


@pytest.mark.parametrize("channels", ["green", "B", "R,B"])
def test_a_stored_frame_of_some_planes_is_drawn(tmp_path, channels):
    before, after = pair(sampled(scene(), RGGB), RGGB)
    clipdenoise.write(tmp_path / "x.tif", replace(before, record=after.record), channels=channels)
    stored = clipdenoise.read(tmp_path / "x.tif")
    picture = np.asarray(draw_preview(stored, stored).axes[0].images[0].get_array())
    assert picture.shape == (200, 300, 3)
    assert picture[100, 75].min() > 250 > picture[170, 150].max()


def test_other_formats_are_refused(tmp_path):
    with pytest.raises(UsageError, match="PNG"):
        write_preview(tmp_path / "p.jpg", *pair(np.zeros((32, 32)), RGGB))
