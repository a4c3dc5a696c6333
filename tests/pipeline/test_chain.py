"""The whole chain, through the Python functions."""

import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import clipdenoise
from benchmarks import quality
from benchmarks.cases import codes, denoise_known, known, sine
from benchmarks.data import SAMPLES, data_path, psnr
from benchmarks.dng import XTRANS
from clipdenoise import ClipdenoiseError
from clipdenoise.frame import MONOCHROME, RGB, RGGB, Frame
from clipdenoise.noise.model import NoiseModel
from clipdenoise.pipeline.files import process_file
from clipdenoise.settings import Settings
from clipdenoise.simulation.drawing import add_noise

S1 = NoiseModel(0.004, 0.0004, 0, 1)


def glow(side=192, peak=1.1):
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    return 0.12 + (peak - 0.12) * np.exp(-3 * (x**2 + y**2) ** 2)


def test_the_papers_six_cases():
    gains = np.array(
        [
            np.subtract(quality.paper_case(*case, refine=False), paper)
            for case, paper in quality.TABLE_3.items()
        ]
    )
    assert np.all(np.abs(gains[:, 0]) < 0.3)
    assert np.all(gains[:, 1] >= 0)
    assert gains[:, 1].mean() >= 0.5


def test_the_sine_beats_the_package_with_the_plain_inverse():
    # Fixed figures, so that this needs no package. Those of the benchmark, which limits C, differ.
    by_package = {0.4: 20.5, 0.2: 29.9, 0.1: 31.9, 0.05: 27.2, 0.025: 29.9}
    gains = np.array([quality.sine_psnr(sigma) - package for sigma, package in by_package.items()])
    assert gains.min() >= 0
    assert gains.mean() >= 3


def test_mosaics_beat_filtering_plane_by_plane():
    assert quality.mosaic_psnr() >= 36.6


@pytest.mark.parametrize("preset", ["standard", "best"])
def test_a_flat_shadow_gets_no_cast_and_no_maze(preset):
    error, maze = quality.flat_shadow(preset=preset)
    assert error < 0.03
    assert maze < 0.001


def test_a_real_saturated_flat_comes_back():
    assert quality.saturated_flat_mean() == pytest.approx(4122.6, abs=6)


def test_a_wholly_saturated_frame_is_one_finite_bound():
    result = clipdenoise.declip(
        clipdenoise.denoise(Frame(np.ones((64, 64), np.float32)), noise=(0.004, 0.0004))
    )
    assert np.ptp(result.data) == 0
    assert 1 < result.record.bounds["Y"][1] < result.data[0, 0] < 1 + 6 * S1.sigma(1)


def test_a_blown_disc_is_flat_and_never_under_its_rim():
    clean = glow(peak=3)
    result = clipdenoise.declip(denoise_known(clean, S1))
    assert np.all(result.data[clean > 2.5] == result.data.max())
    assert np.all(result.data[clean > 1.6] >= result.record.bounds["Y"][1])
    assert np.all(result.data[clean < 1] < result.record.bounds["Y"][1])


def test_declipping_keeps_the_order_of_the_denoised_samples():
    denoised = denoise_known(sine()[:64], NoiseModel(0, 0.01, 0, 1))
    order = np.argsort(denoised.data, axis=None)
    assert np.all(np.diff(clipdenoise.declip(denoised).data.ravel()[order]) >= 0)


@pytest.mark.parametrize(
    "model",
    [
        S1,
        NoiseModel(0, 0.004, 0, 1),
        NoiseModel(0.005, 0, 0, 1),
        NoiseModel(0.005, -5e-4, 0, 1),
        NoiseModel(0.004, 1e-4, -0.1, 0.97),
    ],
    ids=["S1", "a = 0", "b = 0", "b < 0", "other clip levels"],
)
def test_blind_declipping_recovers_a_highlight(model):
    clean = glow(256, peak=1.07)
    noisy = add_noise(clean, model)
    profile = clipdenoise.estimate(noisy)
    result = clipdenoise.declip(clipdenoise.denoise(noisy, profile), profile)
    assert isinstance(result, np.ndarray)
    assert result[clean > 1.04].mean() == pytest.approx(clean[clean > 1.04].mean(), abs=0.01)
    assert psnr(result, clean) > psnr(noisy, clean) + 14


@pytest.mark.parametrize("photons", [0.1, 0.5, 2, 8])
@pytest.mark.parametrize("read_noise", [0, 0.3])
def test_a_few_photons_keep_their_mean(photons, read_noise):
    model = NoiseModel(0.01, (0.01 * read_noise) ** 2, clip_high=1)
    result = clipdenoise.declip(denoise_known(np.full((256, 256), 0.01 * photons), model))
    assert result.data.mean() == pytest.approx(0.01 * photons, rel=0.03)


def test_an_array_keeps_its_own_units():
    noisy = add_noise(glow(), S1)
    scaled = clipdenoise.denoise(noisy * 4096, noise=(S1.a * 4096, S1.b * 4096**2))
    np.testing.assert_allclose(scaled / 4096, clipdenoise.denoise(noisy, noise=(S1.a, S1.b)), atol=1e-4)


@given(
    st.sampled_from([MONOCHROME, RGGB, XTRANS, RGB]),
    st.integers(16, 45),
    st.integers(16, 45),
    st.floats(-7, -0.5),
    st.sampled_from([-0.01, 0, 1e-3, 1]),
    st.sampled_from([0, -0.1, -math.inf]),
)
def test_any_small_frame_and_model_give_a_sane_picture(layout, height, width, log_a, b_over_a, low):
    model = NoiseModel(10**log_a, 10**log_a * b_over_a, low, 1)
    clean = np.full((height, width) if layout.pattern else (height, width, 3), 0.4)
    noisy = add_noise(clean, model)
    kept = noisy.copy()
    result = clipdenoise.declip(clipdenoise.denoise(Frame(noisy, layout), known(model, layout.names)))
    assert psnr(result, clean) > psnr(noisy, clean) + 3
    assert np.array_equal(noisy, kept)


def test_strength_smooths_more():
    noisy = add_noise(np.full((96, 96), 0.5), S1)
    left = [clipdenoise.denoise(noisy, noise=(S1.a, S1.b), strength=x).std() for x in (0.3, 0.7, 1)]
    assert left[0] > 2 * left[1] > 2 * left[2]


@pytest.mark.parametrize("channels", ["green", "all", "mosaic", "R"])
@pytest.mark.slow
def test_declipping_a_stored_tiff_equals_one_step(tmp_path, channels):
    raw, settings = SAMPLES / "night.dng", Settings(channels=channels)
    if channels in ("green", "R"):  # Without the other colours, the second step cannot rebuild.
        settings = Settings(channels=channels, highlights="bound")
    process_file(raw, tmp_path / "denoised.tif", settings)
    process_file(tmp_path / "denoised.tif", tmp_path / "two.tif", Settings(), declip_only=True)
    process_file(raw, tmp_path / "one.tif", settings, declip_only=True)
    one, two = (clipdenoise.read(tmp_path / name).data for name in ("one.tif", "two.tif"))
    assert np.array_equal(one, two)


def test_a_real_highlight_goes_past_the_clip_level():
    frame = clipdenoise.read(data_path("raws/canon_s40_0119.crw"))
    assert frame.data.max() <= 1 < clipdenoise.declip(clipdenoise.denoise(frame)).data.max()


def test_steps_in_the_wrong_order_say_what_to_run():
    denoised = denoise_known(glow(32), S1)
    with pytest.raises(ClipdenoiseError, match="already denoised"):
        clipdenoise.denoise(denoised)
    with pytest.raises(ClipdenoiseError, match="already declipped"):
        clipdenoise.declip(clipdenoise.declip(denoised))
    with pytest.raises(ClipdenoiseError, match="no noise model"):
        clipdenoise.declip(denoised.data)


def test_declipping_a_noisy_picture_warns():
    noisy, clean = Frame(add_noise(glow(), S1)), Frame(S1.clipped_mean(glow()).astype(np.float32))
    found = [codes(clipdenoise.declip(each, noise=(S1.a, S1.b))) for each in (noisy, clean)]
    assert found == [["still_noisy"], []]


def test_another_model_for_a_stored_result_keeps_its_clip_levels():
    model = NoiseModel(0.004, 0.0004, -0.1, 0.9)
    denoised = denoise_known(glow(), model)
    assert np.array_equal(
        clipdenoise.declip(denoised, noise=(model.a, model.b)), clipdenoise.declip(denoised)
    )


@pytest.mark.parametrize(
    "noise", [(1e-40, 0), (0, 1e-300), (1e30, 0), (0, 1e30), (1, -0.999999), (1e-9, -9e-10)]
)
def test_an_absurd_model_gives_a_finite_picture_or_a_clear_error(noise):
    try:
        result = clipdenoise.declip(clipdenoise.denoise(Frame(add_noise(glow(48), S1)), noise=noise))
    except ClipdenoiseError as error:
        assert "noise" in str(error)
    else:
        assert np.isfinite(result.data).all()


def test_the_public_names():
    assert clipdenoise.__all__ == [
        "ClipdenoiseError",
        "ClipdenoiseWarning",
        "bm3d",
        "declip",
        "denoise",
        "estimate",
        "merge",
        "read",
        "write",
    ]
    assert all(callable(getattr(clipdenoise, name)) for name in clipdenoise.__all__)


@pytest.mark.slow
def test_the_chain_holds_one_frame_beside_its_input():
    def peak(height):
        light = np.tile(np.linspace(0, 1.3, 1000), (height, 1))
        frame = Frame(add_noise(light, NoiseModel(0.001, 1e-5, 0, 1)), RGGB)
        tracemalloc.start()
        try:
            clipdenoise.denoise(frame, preset="fast", threads=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(200)  # Compiling allocates too.
    assert peak(8000) - peak(4000) < 1.9 * 4000 * 1000 * 4
