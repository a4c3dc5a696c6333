"""The result checks itself, and so does a model that the user gave."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile

import clipdenoise
from benchmarks.cases import known
from benchmarks.data import data_path, psnr
from benchmarks.sensors import LAYOUTS
from clipdenoise.denoising import filtering
from clipdenoise.diagnostics import Code
from clipdenoise.estimation.cfa_detection import detect_cfa
from clipdenoise.estimation.check import check_removed
from clipdenoise.frame import RGGB, Frame
from clipdenoise.noise.model import NoiseModel
from clipdenoise.pipeline.files import process_file
from clipdenoise.settings import Settings
from clipdenoise.simulation.drawing import add_noise
from tests.estimation.scenes import USUAL, coloured, in_codes, scene

CLEAN = scene(256, texture=0)
NOISY = add_noise(CLEAN, USUAL)


def diagnostics_of(frame, *profile, **options):
    frame = in_codes(frame, black=0) if isinstance(frame, np.ndarray) else frame
    return clipdenoise.denoise(frame, *profile, preset="fast", **options).diagnostics


@pytest.mark.parametrize("model", [USUAL, NoiseModel(0, 0.04, 0, 1), NoiseModel(1e-5, 1e-9, -0.1, 1)])
@pytest.mark.parametrize(("factor", "shift"), [(1, 0), (0.5, 0), (1, 0.3)])
def test_the_figures_are_those_of_the_noise_that_was_added(model, factor, shift):
    mean, variance = model.clipped_moments(CLEAN)
    noisy = mean + factor * (add_noise(CLEAN, model) - mean) + shift * np.sqrt(variance)
    check = check_removed(Frame(noisy, noise=known(model)), np.float32(mean))
    assert not check.contradiction
    for part in check.overall, *check.by_level:
        assert (part.residual, part.bias) == pytest.approx((factor, shift), abs=0.06)


@pytest.mark.parametrize(("black", "full_well"), [(256, 35000), (128, 70000)])
def test_a_base_iso_raw_whose_lowest_code_lies_where_the_variance_ends(black, full_well):
    noisy = add_noise(CLEAN, NoiseModel(1 / full_well, (20 / full_well) ** 2))
    frame = in_codes(noisy, RGGB, black, 16383)
    result = clipdenoise.denoise(frame)
    assert psnr(result, CLEAN.clip(max=1)) > psnr(frame, CLEAN.clip(max=1)) + 8
    assert (result.record.check["residual"], result.record.check["bias"]) == pytest.approx((0.95, 0), abs=0.1)


@pytest.mark.parametrize(
    "spoil", [lambda x: 0 * x + 0.9, lambda x: np.maximum(x, 0.15), lambda x: x * np.nan]
)
def test_a_spoilt_result_of_ours_is_not_written(tmp_path, monkeypatch, spoil):
    tifffile.imwrite(tmp_path / "in.tif", NOISY)
    real = filtering.apply_curves  # The way back from the filter
    monkeypatch.setattr(
        filtering, "apply_curves", lambda *given, **options: np.float32(spoil(real(*given, **options)))
    )
    with pytest.raises(clipdenoise.ClipdenoiseError, match=r"no result is written.*removed signal"):
        process_file(tmp_path / "in.tif", tmp_path / "out.tif", Settings())
    assert not (tmp_path / "out.tif").exists()


def test_a_users_filter_that_spoils_the_picture_gets_a_warning():
    (warning,) = diagnostics_of(
        add_noise(CLEAN, NoiseModel(1e-4, 1e-6)), filter=lambda image, _: image[::-1, ::-1]
    )
    assert warning.code is Code.REMOVED_SIGNAL and warning.figures["options"] == ["--filter"]


def test_the_check_is_stored_and_outlasts_declipping(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", NOISY)
    facts = process_file(tmp_path / "in.tif", tmp_path / "a.tif", Settings(preset="fast"))
    assert facts["check"]["residual"] == pytest.approx(0.97, abs=0.05)
    assert clipdenoise.read(tmp_path / "a.tif").record.check == facts["check"]
    again = process_file(tmp_path / "a.tif", tmp_path / "b.tif", Settings(), declip_only=True)
    assert again["check"] == facts["check"]


@pytest.mark.parametrize("factor", [0.1, 0.5, 2, 100])
def test_a_model_that_the_frame_contradicts(factor):
    (warning,) = diagnostics_of(NOISY, noise=(USUAL.a * factor**2, USUAL.b * factor**2))
    assert warning.code is (Code.MODEL_TOO_STRONG if factor > 1 else Code.MODEL_TOO_WEAK)
    assert warning.message.startswith("--noise gives")
    assert [warning.figures[name] for name in "ab"] == pytest.approx([USUAL.a, USUAL.b], rel=0.15)


def test_another_isos_profile_is_doubted_and_a_near_one_is_not():
    def profile(gain):
        return clipdenoise.estimate(
            in_codes(add_noise(CLEAN, NoiseModel(gain * 0.004, gain**2 * 4e-4, 0, 1)), black=0)
        )

    assert diagnostics_of(NOISY, profile(1.4)) == ()
    assert diagnostics_of(NOISY, profile(1 / 6))[0].message.startswith("--profile gives only")


@pytest.mark.parametrize("name", ["RGGB", "GRBG", "quad", "X-Trans"])
def test_a_mosaic_in_a_grey_tiff(tmp_path, name):
    truth = coloured(CLEAN, LAYOUTS[name])[1:, 1:]
    tifffile.imwrite(tmp_path / "in.tif", add_noise(truth, NoiseModel(0.002, 4e-5, 0, 1)))
    (warning,) = process_file(tmp_path / "in.tif", tmp_path / "out.tif", Settings(preset="fast"))[
        "diagnostics"
    ]
    cfa = warning["swapped"]
    marked = clipdenoise.denoise(clipdenoise.read(tmp_path / "in.tif", cfa=cfa), preset="fast")
    assert warning["code"] == "mosaic_detected" and f"--cfa {cfa}" in warning["message"]
    assert psnr(tifffile.imread(tmp_path / "out.tif"), truth) == pytest.approx(psnr(marked, truth), abs=0.05)
    assert psnr(marked, truth) > 40


@pytest.mark.parametrize("period", [2, 4, 6])
def test_stripes_and_texture_are_no_mosaic(period):
    stripes = 1 + 0.2 * (np.arange(256) % period < period / 2)
    for picture in CLEAN * stripes, CLEAN * stripes[:, None], scene(256, texture=0.3):
        assert detect_cfa(add_noise(picture, USUAL)) is None


def test_the_real_phone_frame_is_found_to_be_a_mosaic():
    assert detect_cfa(clipdenoise.read(data_path("phone/window_noisy.tif")).data) in ("GRBG", "GBRG")


def test_a_saved_uncertainty_holds_back_as_the_estimate_did():
    frame = in_codes(add_noise(scene(256, texture=0.3), NoiseModel(1e-4, 1e-6)))
    profile = clipdenoise.estimate(frame)
    assert clipdenoise.denoise(frame, profile.to_dict()).record.profile["uncertainty"] == profile.uncertainty
    sure, unsure = (clipdenoise.denoise(frame, replace(profile, uncertainty=u)).data for u in (0, 100))
    assert np.std(unsure - frame.data) < 0.1 * np.std(sure - frame.data)
