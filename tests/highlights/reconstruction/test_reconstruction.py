from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import clipdenoise
from benchmarks import highlights
from benchmarks.cases import SENSITIVITY, codes, known
from benchmarks.dng import sampled
from benchmarks.sensors import LAYOUTS, random_case
from clipdenoise.frame import MONOCHROME, RGB, RGGB, Frame, Record
from clipdenoise.frame.metadata import Metadata
from clipdenoise.highlights.declipping import censoring_levels
from clipdenoise.highlights.reconstruction.interpolation import sites_of
from clipdenoise.noise.model import NoiseModel
from clipdenoise.pipeline.saving import save
from clipdenoise.report.mask import quality_mask

NOISE = NoiseModel(1e-4, 1e-6, clip_high=1)
COLOUR_LAYOUTS = {name: LAYOUTS[name] for name in ("RGGB", "GBRG", "X-Trans", "quad", "RGB")}
WARM, SKY, RED, PURPLE = (1.2, 1, 0.7), (0.6, 1, 1.5), (1, 0.2, 0.08), (1, 0.35, 1)
RADIUS = np.hypot(*np.mgrid[-96:96, -96:96])


def glow(colour, peak):
    """In white-balanced light."""
    return (0.1 + peak * np.exp(-((RADIUS / 45) ** 2)))[..., None] * colour


def denoised(light, layout, metadata=highlights.CAMERA, saturation="hard"):
    """The truth, and what a perfect filter makes of it."""
    seen = light * SENSITIVITY
    truth = sampled(seen, layout) if layout.pattern else seen
    profile = known(NOISE, layout.names)
    planes = {name: replace(plane, saturation=saturation) for name, plane in profile.planes.items()}
    bounds = {name: [None, censoring_levels(NOISE)[1]] for name in layout.names}
    record = Record("denoised", replace(profile, planes=planes).to_dict(), {"remaining_error": 0.08}, bounds)
    return truth, Frame(
        NOISE.clipped_mean(truth).astype(np.float32), layout, metadata=metadata, record=record
    )


def rebuilt_rgb(light, **options):
    return clipdenoise.declip(denoised(light, RGB, **options)[1]).data / SENSITIVITY


@pytest.mark.parametrize("layout", COLOUR_LAYOUTS.values(), ids=COLOUR_LAYOUTS)
@pytest.mark.parametrize(("colour", "peak"), [(WARM, 1.9), (SKY, 2.9), (RED, 8)])
def test_a_coloured_glow_comes_back_while_one_colour_is_left(layout, colour, peak):
    for options in {}, {"metadata": Metadata()}, {"saturation": "soft"}:
        truth, frame = denoised(glow(colour, peak), layout, **options)
        result = clipdenoise.declip(frame)
        assert truth.max() > 1.9
        assert_allclose(result.data, truth, rtol=0.06)
        assert np.all(quality_mask(result)[truth > 1.1] == 192)
        assert not quality_mask(result)[truth < 0.97].any()


@pytest.mark.parametrize("layout", COLOUR_LAYOUTS.values(), ids=COLOUR_LAYOUTS)
def test_two_lamps_keep_their_own_colours(layout):
    truth, frame = denoised(np.hstack([glow(WARM, 1.9), glow(SKY, 2.9)]), layout)
    assert_allclose(clipdenoise.declip(frame).data, truth, rtol=0.08)


def test_texture_comes_from_the_colours_that_hold_it():
    light = glow(SKY, 2.4) * (1 + 0.15 * np.sin(np.arange(192) / 2))[:, None]
    assert_allclose(rebuilt_rgb(light), light, rtol=0.04)


@pytest.mark.parametrize("colour", [(1, 1, 1), WARM, SKY, RED, PURPLE])
def test_a_core_rises_smoothly_from_its_rim_to_neutral(colour):
    light = glow(colour, 12 / min(colour))
    row, truth = rebuilt_rgb(light)[96, :97], light[96, :97]
    steps = np.diff(np.log(row), axis=0)
    assert steps.min() > -0.02
    assert (
        steps.max() < max(np.diff(np.log(truth), axis=0).max(), np.log(max(colour) / min(colour)) / 4) + 0.04
    )
    assert np.ptp(row[-1]) < 0.02 * row[-1].max()
    if colour is not PURPLE:
        assert np.all(row[:, 1] > 0.97 * np.minimum(row[:, 0], row[:, 2]))


@pytest.mark.parametrize("layout", COLOUR_LAYOUTS.values(), ids=COLOUR_LAYOUTS)
def test_a_sharp_white_lamp_on_a_coloured_wall_is_white_and_marked_as_a_bound(layout):
    light = np.where(RADIUS[..., None] < 30, 20, np.multiply(0.3, PURPLE))
    result = clipdenoise.declip(denoised(light, layout)[1])
    inside = RADIUS < 12
    white = denoised(np.full(light.shape, 2.0), layout)[0]
    assert np.ptp((result.data / white)[inside]) < 0.1 * (result.data / white)[inside].max()
    assert np.all(quality_mask(result)[inside] == 255)


def test_without_a_balance_a_core_fades_to_the_pictures_own_white():
    truth, frame = denoised(glow((1, 1, 1), 12), RGGB, Metadata())
    assert np.ptp((clipdenoise.declip(frame).data / truth)[95:97, 95:97]) < 0.01


def test_a_level_that_c_can_tell_is_left_to_it():
    """A patch half a deviation past the clip level, whose colour the surroundings would get wrong."""
    light = np.where(RADIUS[..., None] < 30, (1.4, 1.005, 1.1), (0.5, 0.8, 0.4))
    assert_allclose(rebuilt_rgb(light)[RADIUS < 25, 1], 1.005, atol=0.004)


def test_monochrome_is_as_with_bound():
    frame = denoised(glow(WARM, 4), MONOCHROME)[1]
    assert_array_equal(clipdenoise.declip(frame).data, clipdenoise.declip(frame, highlights="bound").data)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([(17, 23), (64, 51), (96, 96)]))
def test_on_any_sensor_only_samples_near_the_clip_change_and_only_upward(seed, shape):
    case = random_case(seed, side=96)
    noisy = replace(case.frame, data=np.minimum(case.frame.data[: shape[0], : shape[1]] * 4, 1))
    frame = clipdenoise.denoise(noisy, case.profile, preset="fast")
    bound, rebuilt = (clipdenoise.declip(frame, highlights=how).data for how in ("bound", "rebuild"))
    assert np.all(rebuilt >= bound) and rebuilt.max() < 1000
    under = bound < 1 - 1.01 * next(iter(case.profile.planes.values())).sigma(1)
    assert_array_equal(rebuilt[under], bound[under])


@pytest.mark.parametrize("light", [np.full((40, 40, 3), 9.0), np.full((40, 40, 3), (0.5, 9, 0.5))])
def test_a_frame_without_a_rim_is_flat(light):
    result = rebuilt_rgb(light)
    assert np.ptp(result, axis=(0, 1)).max() < 1e-4
    assert result[0, 0, 1] >= 0.99 * result[0, 0].max()


def test_bands_threads_and_an_odd_last_row_change_nothing(tmp_path):
    frame = denoised(np.tile(glow(WARM, 6), (3, 4, 1))[:493, :679], RGGB)[1]
    whole = clipdenoise.declip(frame, threads=1).data
    assert_array_equal(clipdenoise.declip(frame, threads=3).data, whole)
    clipdenoise.write(tmp_path / "all.tif", frame, channels="all")
    assert_array_equal(clipdenoise.declip(clipdenoise.read(tmp_path / "all.tif")).data, whole[:-1, :-1])


@pytest.mark.parametrize(("peak", "is_told"), [(0.5, False), (2, True)])
def test_clipped_greens_alone_stay_bounds_and_say_what_would_help(tmp_path, peak, is_told):
    clipdenoise.write(tmp_path / "green.tif", denoised(glow(WARM, peak), RGGB)[1])
    stored = clipdenoise.read(tmp_path / "green.tif")
    result, bound = clipdenoise.declip(stored), clipdenoise.declip(stored, highlights="bound")
    assert_array_equal(result.data, bound.data)
    assert ("colours_missing" in codes(result.record.profile)) == is_told
    assert not bound.record.profile["warnings"]


def test_a_dng_holds_the_tiffs_values_up_to_a_capped_headroom(tmp_path):
    for light, is_capped in (glow(WARM, 9), False), (glow((1, 0.2, 0.02), 300), True):
        result = clipdenoise.declip(denoised(light, RGGB)[1])
        white = 2 ** save(tmp_path / "out.dng", result)["headroom_ev"]
        assert (result.data.max() > white) == is_capped and white < 8.5
        assert_allclose(clipdenoise.read(tmp_path / "out.dng").data, result.data.clip(max=white), atol=1e-4)


@pytest.mark.parametrize("layout", [each for each in LAYOUTS.values() if each.period > 1])
def test_interpolation_follows_a_slope_and_steps_over_a_missing_sample(layout):
    sites, (y, x) = sites_of(layout), np.mgrid[:36, :36]
    slope, never = np.float32(1 + 0.03 * y + 0.02 * x), np.full(sites.colours.shape, np.inf, np.float32)
    ys, xs = y[12:24, 12:24].ravel(), x[12:24, 12:24].ravel()
    levels = sites.around(slope, ys, xs, never, never)[0]
    assert np.abs(levels - slope[ys, xs, None]).max() < 0.01
    slope[18, 18] = np.nan
    assert np.isfinite(sites.around(slope, ys, xs, never, never)).all()


def test_a_real_sky_beats_inpaint_opposed_and_its_mask_is_true():
    case = highlights.hdr_case("rooitou_park")
    opposed = case.error(highlights.inpaint_opposed(case.clipped))
    assert opposed == pytest.approx(0.288, abs=0.01)
    assert case.error(clipdenoise.declip(case.denoised).data) < 0.8 * opposed
    missed, marked = highlights.mask_errors(case, "rebuild")
    assert missed < 0.01 and marked < 0.002
