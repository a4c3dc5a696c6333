import math
from dataclasses import replace

import numpy as np
import pytest

import clipdenoise
from benchmarks.cases import codes as reported
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.supplied import fit_profile_to, profile_for_noise
from clipdenoise.frame import RGGB, Frame, as_frame
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise
from tests.estimation.scenes import USUAL, in_codes, profile_of, scene, softly_saturated

SCENE = scene(256)
NOISE = NoiseModel(0.001, 1e-5)
DIM = in_codes(add_noise(SCENE / 2, NOISE))


def clips(profile):
    plane = profile.planes["Y"]
    return plane.clip_low, plane.clip_high, plane.saturation


def in_dn(frame, profile):
    """The variance in DN at a few codes."""
    plane, span = profile.planes["Y"], frame.span("Y")
    return (plane.a * (np.array([300, 1000, 3000]) - frame.black("Y")) / span + plane.b) * span**2


def test_given_noise_gets_the_frames_clip_levels():
    profile = profile_for_noise(as_frame(add_noise(SCENE, USUAL)), 0.003, 0.0002)
    assert (profile.planes["Y"].a, profile.planes["Y"].b, *clips(profile)) == (0.003, 0.0002, 0, 1, "hard")


def test_a_constant_frame_is_clipped_at_its_value():
    assert clips(profile_for_noise(as_frame(np.full((32, 32), 0.75)), 0.004, 0))[1:] == (0.75, "hard")
    assert clips(profile_for_noise(as_frame(np.zeros((32, 32))), 0, 0.01)) == (0, math.inf, "none")


def test_given_noise_finds_a_hump_but_makes_none_of_a_wall():
    assert clips(profile_for_noise(in_codes(softly_saturated(1.3 * SCENE)), 2e-4, 4e-6))[2] == "soft"
    clean = 0.7 * SCENE
    clean[:150] = 0.9
    assert clips(profile_for_noise(in_codes(add_noise(clean, NoiseModel(2e-4, 4e-6))), 0.01, 0))[2] == "none"


def test_a_denoised_picture_was_clipped_at_black_and_white():
    assert clips(profile_for_noise(as_frame(0.8 * SCENE), 0.004, 0, denoised=True)) == (0, 1, "hard")
    with pytest.raises(ClipdenoiseError, match="--white-level"):
        profile_for_noise(as_frame(255 * SCENE), 1, 0, denoised=True)


def test_a_frame_that_saturates_overrides_the_profiles_clip_level():
    bright = in_codes(np.minimum(add_noise(SCENE, NOISE), (3000 - 256) / 3839))
    profile = profile_of(DIM)
    fitted = fit_profile_to(bright, profile)
    assert clips(fitted)[1:] == (pytest.approx((3000 - 256) / 3839), "hard")
    assert (fitted.a, fitted.b, fitted.warnings) == (profile.a, profile.b, ())


def test_a_profiles_clip_level_holds_unless_the_data_passes_it():
    profile = profile_of(in_codes(np.minimum(add_noise(SCENE, NOISE), 0.75)))
    assert clips(fit_profile_to(DIM, profile)) == clips(profile)
    brighter = in_codes(add_noise(0.72 * scene(256, texture=0) + 0.1, NOISE))
    assert clips(fit_profile_to(brighter, profile))[1:] == (1, "none")
    assert clips(fit_profile_to(brighter, profile, denoised=True)) == clips(profile)


@pytest.mark.parametrize(
    ("black", "white", "changes"),
    [(256, 3800, {}), (0, 4095, {"is_raw": False}), (0, 1, {"is_raw": False})],
    ids=["another white", "another zero", "an array of codes"],
)
def test_other_levels_keep_the_variance_in_dn(black, white, changes):
    codes = np.round(DIM.data * 3839 + 256)
    frame = replace(
        DIM,
        data=(codes - black) / np.float32(white - black),
        black_levels={"Y": black},
        white_level=white,
        **changes,
    )
    profile = profile_of(DIM)
    fitted = fit_profile_to(frame, profile)
    assert in_dn(frame, fitted) == pytest.approx(in_dn(DIM, profile))
    assert (fitted.a, fitted.b) == (fitted.planes["Y"].a, fitted.planes["Y"].b)
    assert reported(fitted)[0] == "profile_converted"


def test_normalised_floats_take_the_profile_as_it_is():
    profile = profile_of(DIM)
    fitted = fit_profile_to(as_frame(DIM.data), profile)
    assert (fitted.a, fitted.b) == (profile.a, profile.b)


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (Frame(DIM.data, RGGB), "planes"),
        (in_codes(DIM.data, white=16383), "levels"),
        (in_codes(DIM.data, black=0), "levels"),
        (replace(in_codes(DIM.data, black=0, white=65535), is_raw=False), "--white-level 4095"),
        (as_frame(60_000 * SCENE), "levels"),
    ],
)
def test_a_profile_of_something_else_is_refused(frame, cause):
    with pytest.raises(ClipdenoiseError, match=cause):
        fit_profile_to(frame, profile_of(DIM))


@pytest.mark.parametrize("level", [0, 0.4])
def test_one_level_still_denoises(level):
    frame = in_codes(add_noise(np.full((128, 128), float(level)), NOISE), RGGB)
    clean = clipdenoise.denoise(frame).data
    assert np.sqrt(np.mean((clean - level) ** 2)) < 0.15 * frame.data.std()
