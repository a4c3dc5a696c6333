import json
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter
from skimage import data as photos

from benchmarks.cases import codes
from benchmarks.estimation import sigma_error
from clipdenoise.diagnostics import Code
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.estimate import refit
from clipdenoise.estimation.single import estimate_frame
from clipdenoise.frame import RGGB, Frame, as_frame
from clipdenoise.frame.metadata import Metadata
from clipdenoise.io.profiles import parse_profile
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise
from tests.estimation.scenes import LAYOUTS, USUAL, XTRANS, coloured, grain, in_codes, profile_of, scene

SCENE = scene()
RAMP = np.tile(np.linspace(0, 1, 200), (200, 1))


@pytest.mark.parametrize(
    "model",
    [
        USUAL,
        NoiseModel(0, 1e-4),
        NoiseModel(1e-5, 1e-8),
        NoiseModel(0.01, 0, 0, 1),
        NoiseModel(0.25, 0, 0, 1),
        NoiseModel(20, 0),
        NoiseModel(0.2, 0.001, 0, 1),
        NoiseModel(0.1, 0.04, 0, 1),
        NoiseModel(0, 0.25, 0, 1),
        NoiseModel(0.004, 0.0004, 0.2, 0.7),
    ],
    ids=str,
)
def test_any_noise_level(model):
    profile = profile_of(add_noise(SCENE, model))
    assert sigma_error(profile, model, SCENE) < 0.025
    assert profile.warnings == ()


def test_a_pedestal_gives_a_negative_b():
    profile = profile_of(add_noise(SCENE + 0.1, NoiseModel(0.004, -0.0004, 0, 1)))
    assert (profile.a, profile.b) == pytest.approx((0.004, -0.0004), rel=0.04)


def test_half_a_code_of_noise_is_measured_with_its_rounding():
    clean = 200 * SCENE + 20
    profile = profile_of(np.round(add_noise(clean, NoiseModel(0, 0.25))).astype(np.uint8))
    assert sigma_error(profile, NoiseModel(0, 0.25 + 1 / 12), clean) < 0.02


@pytest.mark.parametrize("unit", [1e-12, 255, 1e12])
def test_units_do_not_matter(unit):
    noisy = add_noise(SCENE, USUAL)
    plain, scaled = profile_of(noisy), profile_of(unit * noisy)
    assert (scaled.a / unit, scaled.b / unit**2) == pytest.approx((plain.a, plain.b), rel=0.002)
    assert scaled.planes["Y"].clip_high == pytest.approx(unit, abs=0, rel=1e-6)


@pytest.mark.parametrize(("share", "value"), [(0.002, 1), (3e-5, 1e7)])
def test_hot_pixels_do_not_count(share, value):
    model = NoiseModel(0.001, 1e-5)
    noisy = add_noise(SCENE / 2, model)
    noisy[np.random.default_rng(1).random(noisy.shape) < share] = value
    assert sigma_error(profile_of(noisy), model, SCENE / 2) < 0.02


def test_padding_does_not_count():
    padded = np.pad(add_noise(SCENE, USUAL), 203, constant_values=0.5)
    assert sigma_error(profile_of(padded), USUAL, SCENE) < 0.02


def test_texture_everywhere_is_taken_out():
    model = NoiseModel(5e-4, 4e-6)
    clean = scene(texture=0) * (
        1 + 0.15 * grain(SCENE.shape, 0.7) * (1 + grain(SCENE.shape, 8, 1).clip(-0.7, 1))
    )
    assert sigma_error(profile_of(add_noise(clean, model)), model, clean.clip(0)) < 0.04


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout(layout):
    profile = profile_of(Frame(add_noise(coloured(SCENE, layout), USUAL), layout))
    assert tuple(profile.planes) == layout.names
    assert max(sigma_error(plane, USUAL, SCENE / 2) for plane in profile.planes.values()) < 0.03


@pytest.mark.parametrize("layout", [RGGB, XTRANS], ids=["bayer", "xtrans"])
def test_detail_that_a_plane_aliases_is_not_noise(layout):
    model = NoiseModel(5e-4, 1e-5)
    detail = grain(SCENE.shape, 0.9) * (1 + grain(SCENE.shape, 8, 1).clip(-0.6, 1))
    clean = scene(texture=0) * (1 + 0.12 * detail)
    profile = profile_of(Frame(add_noise(coloured(clean, layout), model), layout))
    assert sigma_error(profile, model, clean) < 0.05


@pytest.mark.parametrize(
    ("photo", "model"),
    [(photos.brick, NoiseModel(1e-4, 1e-7)), (photos.gravel, NoiseModel(2e-3, 3e-5, 0, 1))],
)
def test_planes_that_see_nothing_but_detail_take_the_mosaics_curve(photo, model):
    clean = coloured((photo()[:500, :500] / 255) ** 2.2, XTRANS)
    assert sigma_error(profile_of(Frame(add_noise(clean, model), XTRANS)), model, clean) < 0.12


def test_a_busy_frame_that_is_mostly_blown_is_not_called_free_of_noise():
    model, clean = NoiseModel(0.02, 0.004, 0, 1), 5 * (photos.grass() / 255)
    assert sigma_error(profile_of(add_noise(clean, model)), model, clean.clip(0, 1)) < 0.1


def test_noise_that_neighbours_in_a_mosaic_share_is_not_texture():
    model, clean = NoiseModel(0.001, 1e-5), coloured(scene(512, texture=0), RGGB)
    noisy = clean + model.sigma(clean) * grain(clean.shape, 0.45, 7)
    assert sigma_error(profile_of(Frame(noisy.astype(np.float32), RGGB)), model, clean) < 0.03


@pytest.mark.parametrize("gain", [1.2, 2])
def test_digital_gain_keeps_a_plane_apart(gain):
    noisy = add_noise(coloured(scene(512, texture=0), RGGB), NoiseModel(0.001, 1e-5))
    noisy[::2, ::2] *= gain
    planes = profile_of(Frame(noisy, RGGB)).planes
    assert [planes[name].a for name in ("R", "G1", "B")] == pytest.approx(
        [0.001 * gain, 0.001, 0.001], rel=0.04
    )


def test_a_blown_plane_borrows_the_others_model():
    clean = coloured(SCENE, RGGB)
    clean[1::2, 1::2] = 5
    profile = profile_of(Frame(add_noise(clean, USUAL), RGGB))
    assert (profile.planes["B"].a, profile.planes["B"].clip_high) == (profile.a, 1)
    assert profile.diagnostics[0] == Code.NOISELESS_PLANES(planes=["B"])


def test_a_sampled_frame_gives_one_result_on_any_threads(monkeypatch):
    monkeypatch.setattr("clipdenoise.estimation.histogram.LEAST_PART", 1000)
    clean = np.tile(coloured(SCENE, RGGB), (7, 7)).astype(np.float32)
    noise = np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    frame = in_codes(clean + noise * np.sqrt(0.001 * clean + 1e-5), RGGB)
    profile = estimate_frame(frame).profile
    assert sigma_error(profile, NoiseModel(0.001, 1e-5), SCENE) < 0.005
    assert estimate_frame(frame, threads=3).profile.to_dict() == profile.to_dict()


@pytest.mark.parametrize(
    "model", [USUAL, NoiseModel(5e-4, 4e-6, 0, 1), NoiseModel(1 / 30, 0.01, 0, 1)], ids=str
)
@pytest.mark.slow
def test_standard_errors_cover_the_truth_and_are_not_idle(model):
    profiles = [profile_of(add_noise(scene(192, seed), model, seed)) for seed in range(40)]
    scores = np.array(
        [[(p.a - model.a) / p.details["a_error"], (p.b - model.b) / p.details["b_error"]] for p in profiles]
    )
    assert (np.abs(scores) < 2).mean(axis=0).min() >= 0.875
    assert np.sqrt((scores**2).mean(axis=0)).min() > 0.4


def test_the_sensor_in_its_own_units():
    gain, read_noise, span = 2.0, 5.0, 4095 - 256
    clean = 0.7 * scene(512) - 0.012
    frame = in_codes(add_noise(clean, NoiseModel(gain / span, (read_noise / span) ** 2)))
    frame = replace(frame, metadata=Metadata(noise_profile={"Y": (1e-3, 1e-6)}))
    details = profile_of(frame).planes["Y"].details
    assert details["gain_dn_per_electron"] == pytest.approx(gain, rel=0.03)
    assert details["read_noise_dn"] == pytest.approx(read_noise, rel=0.06)
    assert details["read_noise_electrons"] == pytest.approx(read_noise / gain, rel=0.08)
    assert details["photons_full_scale"] == pytest.approx(span / gain, rel=0.03)
    assert details["photons_in_frame"] == pytest.approx(clean.sum() * span / gain, rel=0.03)
    assert details["level_range"] == pytest.approx([0, 0.65], abs=0.06)
    assert details["dng_noise_profile"] == {"a": 1e-3, "b": 1e-6}


def test_refitting_scales_the_model_and_its_figures():
    frame = as_frame(add_noise(SCENE, NoiseModel(0.001, 1e-4)))
    estimate = estimate_frame(frame)
    before, after = estimate.profile, refit(frame, estimate, 3).profile
    assert (after.a, after.b) == pytest.approx((3 * before.a, 3 * before.b), rel=0.005)
    assert after.details["photons_in_frame"] == pytest.approx(
        before.details["photons_in_frame"] / 3, rel=0.005
    )


@pytest.mark.parametrize("level", [0, 0.3, 1])
def test_one_level_gives_its_own_noise_and_a_warning(level):
    model = NoiseModel(0.001, 1e-4)
    profile = profile_of(in_codes(add_noise(np.full((256, 256), float(level)), model), RGGB))
    assert sigma_error(profile, model, [level]) < 0.03
    assert "one_level" in codes(profile)
    assert profile.details["a_error"] is profile.details["gain_dn_per_electron"] is None
    assert profile.details["read_noise_dn"] == (pytest.approx(38.4, rel=0.02) if level == 0 else None)


@pytest.mark.parametrize(
    ("picture", "cause"),
    [
        (in_codes(np.ones((64, 64))), "saturated"),
        (np.zeros((64, 64)), "blank"),
        (np.full((64, 64), 0.2), "blank"),
        (RAMP, "free of noise"),
        ((200 * RAMP + 20 * RAMP.T).astype(np.uint8), "free of noise"),
        (np.sin(9 * RAMP) * np.cos(7 * RAMP.T), "free of noise"),
        (0.2 + 0.5 * (np.hypot(RAMP - 0.5, RAMP.T - 0.5) < 0.3), "free of noise"),
        ((50_000 * SCENE).astype(np.uint16), "free of noise"),
        (Frame(add_noise(SCENE[:20, :20], USUAL), XTRANS), "too small"),
    ],
)
def test_what_shows_no_noise_is_refused(picture, cause):
    with pytest.raises(ClipdenoiseError, match=f"{cause}.*--noise"):
        profile_of(picture)


def test_processed_input_is_warned_of():
    noisy = add_noise(SCENE, NoiseModel(5e-4, 4e-5, 0, 1))
    jpeg = imagecodecs.jpeg8_encode(np.round(255 * noisy).astype(np.uint8), level=75)
    assert "looks_processed" in codes(profile_of(imagecodecs.jpeg8_decode(jpeg)))
    assert "looks_processed" in codes(profile_of(gaussian_filter(noisy, 1.5)))
    assert codes(profile_of(Frame(noisy, metadata=Metadata(lossy=True))))[0] == "lossy"
    assert codes(profile_of(Frame(noisy, metadata=Metadata(noise_reduced=True))))[0] == "already_denoised"
    assert "not_linear" in codes(profile_of(add_noise(SCENE, NoiseModel(0, 2e-5, 0, 1)) ** (1 / 2.2)))


@given(
    st.tuples(st.integers(16, 130), st.integers(16, 130)),
    st.sampled_from(list(LAYOUTS.values())),
    st.sampled_from([(0, 1e-9), (1e-4, 0), (0.01, 1e-3), (3, 0), (0, 4)]),
    st.sampled_from([0, 0.01, 1, 30]),
    st.booleans(),
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_frame_gives_a_valid_profile_or_a_refusal(shape, layout, noise, exposure, is_raw):
    clean = coloured(exposure * SCENE[: 2 * shape[0] : 2, : 2 * shape[1] : 2], layout)
    noisy = add_noise(clean, NoiseModel(*noise, 0, 1))
    try:
        profile = profile_of(in_codes(noisy, layout) if is_raw else Frame(noisy, layout))
    except ClipdenoiseError as error:
        assert "--noise" in str(error)
    else:
        assert parse_profile(json.loads(json.dumps(profile.to_dict(), allow_nan=False))) == profile


@pytest.mark.parametrize("pedestal", [0, 100, 200, 300, 500, 1000, 3000])
def test_no_pedestal_hides_the_gain_of_a_small_frame(pedestal):
    random, (rows, columns) = np.random.default_rng(0), np.indices((128, 160))
    light = 200 + 19 * columns + 800 * ((columns // 30 + rows // 30) % 2)
    counts = np.rint(2 * random.poisson(light / 2) + random.normal(pedestal, 6, light.shape))
    assert profile_of(counts.astype(np.uint16)).a == pytest.approx(2, rel=0.12)
