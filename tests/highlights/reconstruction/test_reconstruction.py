from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

import clipdenoise
from benchmarks import highlights
from benchmarks.cases import SENSITIVITY, codes, known, kodak_mosaic
from benchmarks.dng import sampled
from benchmarks.sensors import LAYOUTS, random_case
from clipdenoise.frame import MONOCHROME, RGB, RGGB, Frame, Record
from clipdenoise.frame.cells import Cells
from clipdenoise.frame.metadata import Metadata
from clipdenoise.highlights import reconstruction
from clipdenoise.highlights.declipping import censoring_levels
from clipdenoise.highlights.reconstruction.equations import reconstructed_levels
from clipdenoise.highlights.reconstruction.features import CoarsePicture, coarse_levels
from clipdenoise.highlights.reconstruction.network import WEIGHTS, run_network
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.profile import Profile
from clipdenoise.pipeline.saving import save
from clipdenoise.report.mask import quality_mask
from clipdenoise.simulation.drawing import add_noise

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
        assert_allclose(result.data, truth, rtol=0.25 if colour is RED else 0.06)
        assert np.all(quality_mask(result)[truth > 1.1] == 192)
        assert not quality_mask(result)[truth < 0.97].any()


@pytest.mark.parametrize("layout", COLOUR_LAYOUTS.values(), ids=COLOUR_LAYOUTS)
def test_two_lamps_keep_their_own_colours(layout):
    truth, frame = denoised(np.hstack([glow(WARM, 1.9), glow(SKY, 2.9)]), layout)
    assert_allclose(clipdenoise.declip(frame).data, truth, rtol=0.08)


def test_texture_comes_from_the_colours_that_hold_it():
    light = glow(SKY, 2.4) * (1 + 0.15 * np.sin(np.arange(192) / 2))[:, None]
    assert_allclose(rebuilt_rgb(light), light, rtol=0.08)


@pytest.mark.parametrize("colour", [(1, 1, 1), WARM, SKY, RED, PURPLE])
def test_a_core_rises_smoothly_from_its_rim_toward_neutral(colour):
    light = glow(colour, 12 / min(colour))
    row, truth = rebuilt_rgb(light)[96, :97], light[96, :97]
    steps = np.diff(np.log(row), axis=0)
    assert steps.min() > -0.005
    assert (
        steps.max() < max(np.diff(np.log(truth), axis=0).max(), np.log(max(colour) / min(colour)) / 4) + 0.04
    )
    assert np.ptp(np.log(row[-1])) < 0.5 * np.ptp(np.log(colour)) + 0.02
    if colour is not PURPLE:
        assert np.all(row[:, 1] > 0.97 * np.minimum(row[:, 0], row[:, 2]))


@pytest.mark.parametrize("layout", COLOUR_LAYOUTS.values(), ids=COLOUR_LAYOUTS)
def test_a_sharp_white_lamp_on_a_coloured_wall_is_white_and_marked_as_a_bound(layout):
    light = np.where(RADIUS[..., None] < 30, 20, np.multiply(0.3, PURPLE))
    result = clipdenoise.declip(denoised(light, layout)[1])
    inside = RADIUS < 12
    white = denoised(np.full(light.shape, 2.0), layout)[0]
    assert np.ptp((result.data / white)[inside]) < 0.15 * (result.data / white)[inside].max()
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
def test_on_any_sensor_only_samples_near_the_clip_change_and_none_falls_under_it(seed, shape):
    case = random_case(seed, side=96)
    noisy = replace(case.frame, data=np.minimum(case.frame.data[: shape[0], : shape[1]] * 4, 1))
    frame = clipdenoise.denoise(noisy, case.profile, preset="fast")
    bound, rebuilt = (clipdenoise.declip(frame, highlights=how).data for how in ("bound", "rebuild"))
    clip = min(model.clip_high for model in Profile.from_dict(frame.record.profile).planes.values())
    assert np.all(rebuilt >= np.minimum(bound, clip) - 1e-6) and rebuilt.max() < 1000
    under = bound < min(1 - 1.01 * next(iter(case.profile.planes.values())).sigma(1), 0.98)
    assert_array_equal(rebuilt[under], bound[under])


@pytest.mark.parametrize("light", [np.full((40, 40, 3), 9.0), np.full((40, 40, 3), (0.5, 9, 0.5))])
def test_a_frame_without_a_rim_is_flat(light):
    result = rebuilt_rgb(light)
    assert np.ptp(result, axis=(0, 1)).max() < 1e-4
    assert result[0, 0, 1] >= 0.97 * result[0, 0].max()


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


@pytest.mark.parametrize("layout", COLOUR_LAYOUTS.values(), ids=COLOUR_LAYOUTS)
def test_all_colours_of_a_cell_have_its_centre(layout):
    y, x = np.mgrid[:48, :60]
    slope = np.float32(0.1 + 0.005 * y + 0.007 * x)
    data = slope if layout.pattern else np.repeat(slope, 3, 1)
    cells, ones = Cells.of(layout, 2), np.ones(layout.colour_table.shape, np.float32)
    levels, measured = coarse_levels(data, data.shape, cells, 0.9 * ones, ones)
    centres = slope.reshape(48 // cells.side, cells.side, -1, cells.side).mean((1, 3))
    assert np.abs(levels - centres)[:, 1:-1, 1:-1].max() < 1e-5 and measured.min() > 0.9999


@pytest.mark.parametrize("colour", [(1, 1, 1), WARM, SKY, RED])
@pytest.mark.parametrize("level", [1.5, 3, 6])
def test_a_flat_disc_stays_flat(colour, level):
    light = 0.02 + level * gaussian_filter(1.0 * (RADIUS < 42), 1.2)[..., None] * colour / max(
        colour * np.array(SENSITIVITY)
    )
    result = clipdenoise.declip(denoised(light, RGGB)[1]).data
    for _, at in RGGB.sites():
        assert np.ptp(np.log2(result[at][RADIUS[at] < 32])) < 0.15


def test_a_sky_rises_to_its_sun_with_no_edge_and_a_horizon_does_not_darken_it():
    y, x = np.mgrid[:260, :400]
    light = (0.6 + 5 / (1 + (np.hypot(y - 200, x - 200) / 80) ** 2))[..., None] * WARM
    light[200:] = 0.03
    result = rebuilt_rgb(light)
    for line, truth in (result[:194, 200], light[:194, 200]), (result[180, :190], light[180, :190]):
        steps = np.diff(np.log(line), axis=0)
        assert steps.min() > -0.004 and steps.max() < 2.5 * np.diff(np.log(truth), axis=0).max()
    assert result[190, 200, 2] > 1.3 / SENSITIVITY[2]


def test_a_crop_of_two_pixels_changes_little():
    frame = highlights.hdr_case("empty_warehouse_01").denoised
    whole, cropped = (clipdenoise.declip(replace(frame, data=frame.data[n:, n:].copy())).data for n in (0, 2))
    clipped = cropped > 1
    assert np.quantile(np.abs(np.log2(whole[2:, 2:][clipped] / cropped[clipped])), 0.999) < 0.12


def test_the_result_follows_the_exposure_without_a_jump():
    light = highlights.hdr_case("lebombo").truth[100:356, :512]
    frame, results = denoised(light[..., None] * np.ones(3), RGGB)[1], []
    for gain in np.linspace(1, 1.004, 5):
        data = NOISE.clipped_mean(light * gain).astype(np.float32)
        results.append(np.log2(clipdenoise.declip(replace(frame, data=data)).data.clip(0.5)))
    assert np.quantile(np.abs(np.diff(results, axis=0))[:, light > 1], 0.999) < 0.05


def test_the_size_of_the_cells_matters_little(monkeypatch):
    light = np.tile(glow(WARM, 4), (2, 2, 1))
    fine = rebuilt_rgb(light)
    monkeypatch.setattr(reconstruction, "MOST_CELLS", 20_000)
    assert 0 < np.abs(np.log2(rebuilt_rgb(light) / fine)).max() < 0.2


def test_white_that_only_noise_clips_stays_near_its_level():
    truth = kodak_mosaic(8)
    noisy = Frame(
        add_noise(truth, model := NoiseModel(5e-4, 4e-6, clip_high=1)), RGGB, metadata=highlights.CAMERA
    )
    clean = clipdenoise.denoise(noisy, known(model, RGGB.names))
    bound, rebuilt = (
        clipdenoise.declip(clean, highlights=how).data[noisy.data >= 1].mean() for how in ("bound", "rebuild")
    )
    assert rebuilt < min(bound, truth[noisy.data >= 1].mean() + 0.03)


def test_a_real_sky_beats_inpaint_opposed_and_its_mask_is_true():
    case = highlights.hdr_case("rooitou_park")
    ours, opposed = map(
        case.errors, (clipdenoise.declip(case.denoised).data, highlights.inpaint_opposed(case.clipped))
    )
    assert np.all(np.divide(ours, opposed) < (0.5, 0.5, 1))
    missed, marked = highlights.mask_errors(case, "rebuild")
    assert missed < 0.01 and marked < 0.002


def test_training_reconstructs_as_the_package_does():
    torch = pytest.importorskip("torch")
    from training.highlights import model

    truth, frame = denoised(glow(WARM, 6), RGGB)
    ones, clips = np.ones((2, 2), np.float32), -np.log(np.float32(SENSITIVITY))[:, None, None]
    shares, measured = coarse_levels(frame.data, truth.shape, Cells.of(RGGB, 2), 0.95 * ones, 0.99 * ones)
    picture, network = (
        CoarsePicture(np.log(shares[::-1]) + clips, measured[::-1].copy(), clips),
        model.Network(),
    )
    network.load_state_dict({name: torch.from_numpy(each) for name, each in np.load(WEIGHTS).items()})
    theirs = model.reconstructed_levels(picture, network(torch.from_numpy(picture.features()))).detach()
    assert_allclose(reconstructed_levels(picture, run_network(picture.features(), 1)), theirs, atol=2e-3)
