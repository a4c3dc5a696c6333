from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import clipdenoise
from benchmarks.cases import known, without_defects
from benchmarks.data import data_path
from benchmarks.dng import XTRANS, sampled
from benchmarks.hot_pixels import kodak_in_camera, star_field, trial
from clipdenoise.calibration import defects
from clipdenoise.frame import MONOCHROME, RGB, RGGB, Frame
from clipdenoise.io.patterns import parse_cfa
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise
from clipdenoise.simulation.scenes import paint_scene

NOISE = NoiseModel(0.003, 0.0002, -0.1, 1)
LAYOUTS = {
    "RGGB": RGGB,
    "GBRG": parse_cfa("GBRG"),
    "X-Trans": XTRANS,
    "quad": parse_cfa("RRGG/RRGG/GGBB/GGBB"),
    "CMYG": parse_cfa("CYGM"),
    "monochrome": MONOCHROME,
    "linear": RGB,
}
every_layout = pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)


def flat(layout, shape, level):
    clean = np.empty(shape if layout.pattern else (*shape, 3))
    for name, index in layout.sites():
        clean[index] = level * {"R": 0.6, "B": 0.8, "M": 0.7}.get(name, 1)
    return clean


def mend(data, layout, model=NOISE, **options):
    frame, count = without_defects(Frame(data, layout), known(model, layout.names), **options)
    return frame.data, count


@every_layout
@pytest.mark.parametrize(("level", "defect"), [(0.1, 1), (0.05, 0.4), (0.8, 0)], ids=["stuck", "hot", "dead"])
def test_defects_at_every_site_border_and_corner_are_mended_and_nothing_else(layout, level, defect):
    clean = flat(layout, (79, 92), level)
    data = add_noise(clean, NOISE)
    bad = np.zeros(data.shape, bool)
    np.atleast_3d(bad)[::13, ::13, -1] = True
    data[bad] = defect
    mended, count = mend(data, layout)
    changed = mended != data
    assert count == changed.sum()
    # In a corner, with three neighbours to go by, noise can pass for spill.
    assert np.sum(changed != bad) <= 1
    assert np.abs(mended - clean)[changed].max() < 2.5 * NOISE.sigma(level)


@every_layout
@pytest.mark.parametrize(
    ("model", "level"),
    [
        (NOISE, 0.2),
        (NoiseModel(0.01, 0, 0, 1), 0.004),
        (NoiseModel(0, 0.01, 0, 1), 0.02),
        (NoiseModel(0.004, -0.0002, 0, 1), 0.1),
        (NOISE, 1.1),
    ],
    ids=["plain", "few photons", "clipped black", "pedestal", "saturated"],
)
def test_noise_alone_has_no_defects(layout, model, level):
    assert mend(add_noise(flat(layout, (300, 300), level), model), layout, model)[1] == 0


def test_rounding_of_a_quiet_sensor_is_not_a_defect():
    model = NoiseModel(0, (0.15 / 1023) ** 2, 0, 1)
    data = np.rint(1023 * add_noise(np.full((300, 300), 100 / 1023), model)) / 1023
    assert np.ptp(data) > 0
    assert without_defects(Frame(data, white_level=1023, quantized=True), known(model))[1] == 0


@pytest.mark.parametrize("layout", [RGGB, XTRANS, LAYOUTS["quad"], MONOCHROME])
@pytest.mark.parametrize("model", [NOISE, NoiseModel(1e-4, 1e-6, -0.1, 1)])
@pytest.mark.parametrize("blur", [0.75, 1.5, 2.5])
def test_stars_survive(layout, model, blur):
    frame, count = star_field(layout, blur, model)
    assert mend(frame.data, layout, model)[1] <= 0.005 * count


@every_layout
@pytest.mark.parametrize("shape", [(1, 2), (2, 1), (2, 2), (3, 3)])
@pytest.mark.parametrize("brightness", [0.5, 3])
def test_glints_survive_among_hot_pixels(layout, shape, brightness):
    clean = flat(layout, (150, 150), 0.05)
    for y, x in np.ndindex(7, 7):
        clean[5 + 19 * y :, 5 + 19 * x :][: shape[0], : shape[1]] = brightness
    data = add_noise(clean, NOISE)
    np.atleast_3d(data)[15::19, 15::19, 0] = 1
    mended, count = mend(data, layout)
    assert count == 64
    assert np.array_equal(mended[clean == brightness], data[clean == brightness])


@pytest.mark.parametrize("layout", [RGGB, XTRANS, LAYOUTS["quad"], MONOCHROME])
@pytest.mark.parametrize(("spacing", "mended"), [(13, True), (100, False)])
def test_touching_stuck_pixels_are_mended_only_where_chance_explains_them(layout, spacing, mended):
    data = add_noise(flat(layout, (200, 200), 0.05), NOISE)
    pairs = [45, 45, 84, 85], [45, 46, 84, 85]
    data[::spacing, ::spacing] = data[pairs] = 1
    result, count = mend(data, layout)
    assert count == np.sum(result != data)
    assert (result[pairs] < 0.1).tolist() == [mended] * 4


def test_a_smooth_scene_loses_under_a_tenth_of_a_decibel():
    clean = sampled(paint_scene("lamp", 900, 600), RGGB).clip(0, 1)
    _, visible, mended, loss = trial(clean, RGGB, 0)
    assert mended / visible >= 0.99
    assert loss <= 0.1


@pytest.mark.parametrize("scene", ["lamp", "chart", "night"])
def test_a_sound_sensor_keeps_its_picture(scene):
    assert mend(add_noise(sampled(paint_scene(scene, 900, 600), RGGB), NOISE), RGGB)[1] <= 2


def test_a_defect_on_a_thin_line_is_filled_from_the_line():
    clean = np.tile(np.where(np.arange(200) % 5 == 0, 0.4, 0.05), (200, 1))
    data = add_noise(clean, NoiseModel(0, 1e-5))
    data[100, 100] = 1
    assert mend(data, MONOCHROME, NoiseModel(0, 1e-5))[0][100, 100] == pytest.approx(0.4, abs=0.02)


def test_threads_bands_and_in_place_change_nothing(monkeypatch):
    data = add_noise(flat(RGGB, (200, 200), 0.1), NOISE)
    data[::7, ::9] = 1
    original = data.copy()
    expected, count = mend(data, RGGB)
    assert count > 600
    assert np.array_equal(data, original)
    monkeypatch.setattr("clipdenoise.frame.tiles.BAND_SAMPLES", 2900)
    monkeypatch.setattr(defects, "BATCH", 23)
    mended, _ = mend(data, RGGB, threads=3, in_place=True)
    assert np.shares_memory(mended, data)
    assert np.array_equal(mended, expected)


@given(
    st.sampled_from(list(LAYOUTS.values())), st.integers(16, 40), st.integers(16, 40), st.integers(0, 10**6)
)
def test_one_hot_pixel_is_found_anywhere_in_any_small_frame(layout, height, width, place):
    data = add_noise(flat(layout, (height, width), 0.1), NOISE, place)
    data.flat[place % data.size] = 1
    assert np.flatnonzero(mend(data, layout)[0] != data).tolist() == [place % data.size]


@pytest.mark.slow
def test_stuck_pixels_in_photographs_are_mended_at_little_cost():
    trials = [trial(sampled(scene, RGGB), RGGB, seed) for seed, scene in enumerate(kodak_in_camera())]
    _, visible, mended, loss = np.mean(trials, 0)
    assert mended / visible >= 0.99
    assert loss <= 0.1


@pytest.mark.parametrize(
    "name", ["canon_s40_0112.crw", "canon_g1_cmyg_8s.crw", "canon_550d_magiclantern_chart.dng"]
)
def test_real_raws_lose_few_samples_and_nearly_all_added_defects(name):
    frame = clipdenoise.read(data_path(f"raws/{name}"))
    profile = clipdenoise.estimate(frame)
    assert without_defects(frame, profile)[1] < 2e-4 * frame.data.size
    hot = (np.random.default_rng(0).random(frame.data.shape) < 0.0005) & (frame.data < 0.6)
    mended, _ = without_defects(replace(frame, data=np.where(hot, 1, frame.data)), profile)
    assert np.mean(np.abs(mended.data - frame.data)[hot] < 0.15) >= 0.99


@pytest.mark.parametrize("layout", [RGGB, MONOCHROME], ids=["RGGB", "monochrome"])
def test_glitter_in_a_blown_area_stays_and_a_dead_pixel_there_goes(layout):
    model = NoiseModel(1e-4, 1e-6, -0.1, 1)
    glitter = np.random.default_rng(0).lognormal(0, 0.35, (200, 200))
    clean = flat(layout, glitter.shape, 2.0) * glitter
    clean[:, 100:] = flat(layout, (200, 100), 0.3)
    data = add_noise(clean, model)
    data[40:60, 40:60] = 1
    data[50, 50] = 0
    changed = mend(data, layout, model)[0] != data
    assert changed[50, 50]
    assert changed[:, :100].mean() < 0.001  # A few pits are as deep as a dead pixel.


def test_glints_under_light_of_one_colour_are_kept_and_hot_pixels_go():
    random, model = np.random.default_rng(0), NoiseModel(5e-4, 8e-7, -1, 1)
    points = np.zeros((384, 384))
    points[21::24, 21::24] = random.uniform(0.5, 2.5, (16, 16))
    light = (0.03 + gaussian_filter(points, 0.55)) * np.tile([[0.02, 0.15], [0.15, 1]], (192, 192))
    noisy = add_noise(light, model)
    noisy[9::48, 9::48] += 0.5
    corrected, _ = without_defects(Frame(noisy, RGGB, is_raw=True), known(model, RGGB.names))
    assert np.mean(corrected.data[21::24, 21::24] != noisy[21::24, 21::24]) < 0.05
    assert corrected.data[9::48, 9::48].max() < 0.1
