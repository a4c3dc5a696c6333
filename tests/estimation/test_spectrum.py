import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.fft import dctn
from scipy.ndimage import convolve, gaussian_filter, zoom
from scipy.optimize import nnls
from skimage import data as photos

import clipdenoise
from benchmarks.cases import bayer, codes, known
from benchmarks.correlated import (
    blind_psnr,
    demosaiced,
    every_picture,
    line_losses,
    microscope_scene,
    sea,
    two_photon_gain,
)
from benchmarks.data import data_path, psnr
from clipdenoise.estimation.series.still import estimate_stack
from clipdenoise.estimation.single import estimate_frame
from clipdenoise.estimation.spectrum import measure_spectrum, with_spectrum
from clipdenoise.estimation.spectrum.evidence import _nonnegative_fit
from clipdenoise.estimation.spectrum.psd import coefficient_variances
from clipdenoise.frame import MONOCHROME, RGB, Frame, as_frame
from clipdenoise.io.profiles import parse_profile
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise, simulated_spectrum
from tests.estimation.scenes import LAYOUTS, USUAL, coloured, grain, scene

FREQUENCIES = np.linspace(-0.5, 0.5, 201)


def noisy_scene(spectrum, layout=MONOCHROME, model=USUAL):
    return Frame(add_noise(coloured(scene(512), layout), model, 0, spectrum), layout)


def sigma_error(profile):
    levels = np.linspace(0.1, 0.8, 8)
    return np.abs(NoiseModel(profile.a, profile.b).sigma(levels) / USUAL.sigma(levels) - 1).max()


def test_coefficient_variances_agree_with_drawn_noise():
    spectrum = simulated_spectrum(0.8)
    noise = add_noise(np.zeros((1024, 1024)), NoiseModel(0, 1), 0, spectrum).reshape(64, 16, 64, 16)
    drawn = np.mean(dctn(noise, axes=(1, 3), norm="ortho") ** 2, (0, 2))
    quadrant = (np.arange(32) + 0.5) / 64
    assert coefficient_variances(spectrum.power(quadrant, quadrant)) == pytest.approx(drawn, rel=0.1)


@pytest.mark.parametrize("name, width", [("mono", 0.5), ("mono", 1.5), *((name, 0.8) for name in LAYOUTS)])
def test_grain_is_found_and_a_and_b_are_corrected(name, width):
    truth = simulated_spectrum(width)
    profile = clipdenoise.estimate(noisy_scene(truth, LAYOUTS[name]))
    assert profile.spectrum.correlation(3) == pytest.approx(truth.correlation(3), abs=0.07)
    assert sigma_error(profile) < 0.1
    assert codes(profile).count("correlated") == 1
    assert "looks_processed" not in codes(profile)


@pytest.mark.parametrize("kernel", [[[1, 1]], [[1], [2], [1]], [[0, -1, 0], [-1, 8, -1], [0, -1, 0]]])
def test_one_way_and_sharpened_noise_is_found(kernel):
    kernel = np.array(kernel) / np.linalg.norm(kernel)
    noise = convolve(np.random.default_rng(0).normal(size=(512, 512)), kernel)
    lags = clipdenoise.estimate(scene(512) + USUAL.sigma(scene(512)) * noise).spectrum.correlation(1)
    assert lags[1, 2] == pytest.approx(np.sum(kernel[:, 1:] * kernel[:, :-1]), abs=0.06)
    assert lags[2, 1] == pytest.approx(np.sum(kernel[1:] * kernel[:-1]), abs=0.06)


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("banding", [(0.4, 0), (0, 0.4), (1.5, 0.5)])
@pytest.mark.slow
def test_banding_is_found_along_its_own_axis_and_stays_out_of_a_and_b(layout, banding):
    profile = clipdenoise.estimate(
        noisy_scene(simulated_spectrum(0, banding), layout, NoiseModel(USUAL.a, USUAL.b))
    )
    assert np.sqrt([profile.spectrum.rows, profile.spectrum.columns]) == pytest.approx(banding, rel=0.35)
    assert len(profile.spectrum.autocovariance) == 1
    assert sigma_error(profile) < 0.06
    assert profile.diagnostics[-1].figures["row_banding"] == pytest.approx(profile.spectrum.rows**0.5)


@pytest.mark.parametrize("shape", [(384, 384), (512, 768)])
@pytest.mark.parametrize("length, sky", [(200, 0.6), (400, 0.9), (400, 0.25), (400, 0.08), (80, None)])
@pytest.mark.slow
def test_a_rippled_sea_is_not_taken_for_banding(shape, length, sky):
    for seed in range(3):
        noisy = add_noise(sea(seed, shape, length, sky), NoiseModel(0.002, 1e-4), seed)
        assert clipdenoise.estimate(noisy.T if seed == 2 else noisy).spectrum is None


@pytest.mark.parametrize("power", [0, 1], ids=["read-out", "gain"])
def test_banding_is_found_though_it_fades_at_some_levels(power):
    level = np.where(np.arange(512)[:, None] < 150, 0.9, 0.03) * np.ones(512)
    offsets = np.random.default_rng(1).normal(size=(512, 1)) * (0.008, 0.08)[power] * level**power
    noisy = add_noise(level + offsets, NoiseModel(0.002, 1e-5))
    assert measure_spectrum(as_frame(noisy), known(NoiseModel(0.002, 1e-5)), "auto").rows > 0


@pytest.mark.parametrize("weight", [0.06, 0.165, 0.25])
def test_noise_that_is_smoothed_within_each_colour_is_found(weight):
    line = np.array([weight, 0, 1 - 2 * weight, 0, weight])
    noisy = add_noise(coloured(scene(512, texture=0), LAYOUTS["bayer"]), NoiseModel(USUAL.a, USUAL.b))
    profile = clipdenoise.estimate(
        Frame(convolve(noisy, np.outer(line, line), mode="mirror"), LAYOUTS["bayer"])
    )
    alike = 2 * line[0] * line[2] / (line @ line)
    assert profile.spectrum.correlation(2)[2, 4] == pytest.approx(alike, abs=0.05)
    assert profile.a == pytest.approx(USUAL.a * (line @ line) ** 2, rel=0.15)
    assert (profile.diagnostics[-1].figures["distance"], profile.diagnostics[-1].figures["across"]) == (
        2,
        pytest.approx(profile.spectrum.correlation(2)[2, 4]),
    )


@pytest.mark.parametrize("strength", [0.005, 0.01, 0.03])
def test_texture_in_one_colour_is_not_taken_for_smoothed_noise(strength):
    clean = np.full((384, 384), 0.02)
    clean[::2, ::2] = 0.4 + strength * sum(grain((192, 192), 0.5 * 2**octave, octave) for octave in range(5))
    assert clipdenoise.estimate(Frame(add_noise(clean, USUAL), LAYOUTS["bayer"])).spectrum is None


def test_a_mosaics_planes_stay_on_one_curve():
    clean = coloured(scene(512), LAYOUTS["bayer"]) ** 3
    frame = Frame(
        add_noise(clean, NoiseModel(USUAL.a, USUAL.b), 0, simulated_spectrum(0.8)), LAYOUTS["bayer"]
    )
    profile = clipdenoise.estimate(frame)
    assert {(plane.a, plane.b) for plane in profile.planes.values()} == {(profile.a, profile.b)}
    assert sigma_error(profile) < 0.1


def test_demosaiced_noise_is_found_stored_and_removed():
    mosaic = bayer(coloured(scene(), RGB))
    noisy, clean = Frame(demosaiced(add_noise(mosaic, NoiseModel(0.004, 0.0004))), RGB), demosaiced(mosaic)
    profile = clipdenoise.estimate(noisy)
    error = (noisy.data - clean) / (noisy.data - clean).std((0, 1))
    grey, colour, _ = profile.spectrum.opponent_correlations(0, 3)
    assert grey.item() == pytest.approx(error.sum(2).var() / 3, rel=0.1)
    assert grey.item() + 2 * colour.item() == pytest.approx(3, rel=0.02)
    assert parse_profile(json.loads(json.dumps(profile.to_dict()))).spectrum == profile.spectrum
    assert psnr(clipdenoise.denoise(noisy, profile), clean) > blind_psnr(noisy, clean, "white") + 5


def test_a_grey_picture_saved_as_rgb_is_denoised_as_well_as_the_grey_one():
    clean = scene()
    noisy = add_noise(clean, USUAL)
    as_rgb = blind_psnr(Frame(np.dstack([noisy] * 3), RGB), clean[..., None])
    assert as_rgb > blind_psnr(as_frame(noisy), clean) - 0.3


@pytest.mark.parametrize("width, rows", [(0, 0), (0.42, 0), (1, 0), (0, 0.5), (0.7, 0.5)])
def test_a_stack_gives_the_spectrum_of_its_differences_under_any_texture(width, rows):
    clean, truth = scene(texture=0) * (1 + 0.05 * grain((384, 384), 1)), simulated_spectrum(width, (rows, 0))
    profile = estimate_stack(as_frame(add_noise(clean, USUAL, seed, truth)) for seed in range(3)).profile
    assert sigma_error(profile) < 0.05
    if truth is None:
        assert profile.spectrum is None
    else:
        assert profile.spectrum.correlation(3) == pytest.approx(truth.correlation(3), abs=0.08)


def test_the_mode_forces_it_either_way():
    assert clipdenoise.estimate(noisy_scene(simulated_spectrum(1, (1, 0))), spectrum="white").spectrum is None
    forced = clipdenoise.estimate(noisy_scene(None), spectrum="correlated")
    assert forced.spectrum.correlation(2) == pytest.approx(np.pad([[1]], 2), abs=0.04)
    assert sigma_error(forced) < 0.05


def test_a_forced_spectrum_that_cannot_be_measured_is_said_to_be_white():
    profile = clipdenoise.estimate(add_noise(scene(24), USUAL), spectrum="correlated")
    assert profile.spectrum is None
    assert "spectrum_not_measured" in codes(profile)


def test_a_given_model_tells_grain_from_a_texture_of_the_same_spectrum():
    assert measure_spectrum(noisy_scene(simulated_spectrum(1)), known(USUAL), "auto")
    textured = add_noise(0.5 + 0.12 * grain((384, 384), 1), USUAL)
    assert measure_spectrum(as_frame(textured), known(USUAL), "auto") is None


_X = np.arange(384)
PATTERNS = {
    "ramp": _X / 383,
    "sine": 0.5 + 0.6 * np.sin(_X / 20),
    "grating": 0.5 + 0.05 * np.sin(_X * 1.3),
    "chirp": 0.5 + 0.2 * np.sin(_X**2 / 400),
    "bars": np.random.default_rng(0).uniform(0.2, 0.8, 48).repeat(8),
    "blinds": 0.3 + 0.1 * (_X % 7 < 3),
    "fine blinds": 0.3 + 0.1 * (_X % 5 < 2),
    "chequers": 0.3 + 0.3 * ((_X[:, None] // 6 + _X // 6) % 2),
    "slanted stripes": 0.3 + 0.2 * ((0.3 * _X[:, None] + _X) // 3 % 2),
    "weave": 0.5 + 0.15 * np.sin(_X[:, None] * 1.1) * np.sin(_X * 0.9),
    "undeclared mosaic": coloured(scene(), LAYOUTS["bayer"]),
    "even texture": 0.5 + 0.1 * grain((384, 384), 3),
    "fractal": 0.5 + 0.03 * sum(grain((384, 384), 0.5 * 2**octave, octave) for octave in range(6)),
}


@pytest.mark.parametrize("name", PATTERNS)
@pytest.mark.slow
def test_patterns_and_textures_are_not_taken_for_noise(name):
    for b in (1e-4, 2e-3, 2e-2):
        noisy = add_noise(np.broadcast_to(PATTERNS[name], (384, 384)), NoiseModel(0, b, 0, 1))
        assert clipdenoise.estimate(noisy).spectrum is None
        assert clipdenoise.estimate(noisy.T).spectrum is None


def test_a_softly_focused_lawn_is_not_taken_for_grain():
    lawn = 3 * zoom(photos.grass() / 255, 2, order=3).clip(0, 1) ** 2.2
    assert clipdenoise.estimate(add_noise(lawn, NoiseModel(2.4e-4, 2e-7, 0, 1))).spectrum is None


@pytest.mark.slow
def test_no_public_picture_loses_by_being_taken_for_noise():
    models = [
        NoiseModel(0.0005, 4e-6, 0, 1),
        USUAL,
        NoiseModel(0.0015, 4e-5, 0, 1),
        NoiseModel(0, 0.04, 0, 1),
    ]
    for seed, (clean, layout) in enumerate(every_picture()):
        frame = Frame(add_noise(clean, models[seed % 4], seed), layout)
        if with_spectrum(frame, estimate_frame(frame), "auto").profile.spectrum:
            assert blind_psnr(frame, clean) > blind_psnr(frame, clean, "white") - 0.03, seed


@pytest.mark.parametrize("name", ["canon_d30_5s.crw", "canon_s40_0119.crw", "canon_g1_cmyg_8s.crw"])
def test_real_texture_is_not_taken_for_noise(name):
    assert clipdenoise.estimate(clipdenoise.read(data_path(f"raws/{name}"))).spectrum is None


@pytest.mark.parametrize("correlation", [0, 0.03, 0.05, 0.07, 0.1, 0.14, 0.18, 0.24, 0.3])
@pytest.mark.parametrize("name", ["mono", "bayer"])
@pytest.mark.slow
def test_no_correlation_along_a_line_is_a_cliff(name, correlation):
    ramp = np.tile(np.linspace(0.1, 0.6, 256), (256, 1))
    for seed, clean in enumerate([ramp, scene(320)]):
        assert max(line_losses(coloured(clean, LAYOUTS[name]), LAYOUTS[name], correlation, seed)) < 0.6


def test_the_real_two_photon_movie_reaches_its_target():
    assert two_photon_gain() > 11.4


@given(st.integers(0, 1000), st.integers(1, 12))
def test_the_nonnegative_fit_is_as_close_as_scipys(seed, terms):
    random = np.random.default_rng(seed)
    design, target = random.random((40, terms)), random.normal(0.5, 1, 40)
    weights = _nonnegative_fit(design, target)
    assert weights.min() >= 0
    assert np.linalg.norm(design @ weights - target) == pytest.approx(nnls(design, target)[1], rel=1e-6)


@pytest.mark.parametrize("name, target", [("widefield_bpae_g", 31), ("confocal_fish", 30.9)])
def test_real_microscope_frames_reach_their_targets_blind(name, target):
    assert blind_psnr(*microscope_scene(name)) > target


@pytest.mark.filterwarnings("error")
@given(
    st.integers(16, 130),
    st.integers(48, 200),
    st.sampled_from(list(LAYOUTS.values())),
    st.tuples(st.floats(0, 4), st.floats(0, 4)),
    st.sampled_from([0, 1e-6, 1, 1e4]),
)
def test_every_spectrum_is_positive_definite(height, width, layout, blur, scale):
    noise = coloured(gaussian_filter(grain((height, width), 0), blur), layout) * scale
    spectrum = measure_spectrum(
        Frame(np.float32(noise), layout), known(NoiseModel(0, 1), layout.names), "correlated"
    )
    assert spectrum or scale == 0 or height < 40
    if spectrum:
        assert replace(spectrum, rows=0, columns=0).correlation(0) == 1
        assert min(spectrum.rows, spectrum.columns) >= 0
        for lags in (spectrum.autocovariance, *spectrum.opponents):
            assert replace(spectrum, autocovariance=lags).power(FREQUENCIES, FREQUENCIES).min() > 0
