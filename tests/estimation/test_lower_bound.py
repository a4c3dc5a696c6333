import numpy as np
import pytest

import clipdenoise
from benchmarks.cases import codes, known
from benchmarks.data import psnr
from benchmarks.sensors import SCENES
from clipdenoise.frame import RGGB, Frame
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise
from tests.estimation.scenes import coloured, grain, scene

FOLIAGE = SCENES["foliage"](np.random.default_rng(3), 384)[..., 1].clip(max=2) / 2


@pytest.mark.parametrize("electrons", [30, 100, 300, 1000, 3000, 10_000, 100_000])
def test_dense_texture_gets_what_its_noise_allows_and_no_harm(electrons):
    model, clean = NoiseModel(1 / electrons, (2 / electrons) ** 2), coloured(FOLIAGE, RGGB)
    frame = Frame(add_noise(clean, model), RGGB)
    blind, true = (psnr(clipdenoise.denoise(frame, each), clean) for each in (None, known(model, RGGB.names)))
    assert blind > max(true - 0.8, psnr(frame, clean) - 0.1)


def test_an_ordinary_scene_is_trusted_in_full():
    assert "trusted_share" not in clipdenoise.estimate(add_noise(scene(), NoiseModel(0.001, 1e-5))).to_dict()


def test_a_profile_from_texture_is_bounded_by_the_frame_that_it_is_used_on():
    textured = Frame(add_noise(FOLIAGE, NoiseModel(1e-5, 0)))
    stored = clipdenoise.estimate(textured).to_dict()
    assert stored.pop("trusted_share") < 0.3  # Release 1.1.0 stored only the uncertainty.
    result = clipdenoise.denoise(textured, stored)
    assert "filtering_reduced" in codes(result)
    assert psnr(result, FOLIAGE) > psnr(textured, FOLIAGE) - 0.2


@pytest.mark.parametrize("drift", [0, 3])
def test_a_stack_of_texture_is_measured_by_its_differences_unless_it_moves(drift):
    model = NoiseModel(2e-4, 1e-6)
    clean = np.stack(
        [np.roll(FOLIAGE * (1 + 0.1 * grain(FOLIAGE.shape, 0.4)), drift * n, 1) for n in range(4)]
    )
    pages = add_noise(clean.reshape(-1, 384), model).reshape(clean.shape)
    profile = clipdenoise.estimate(pages)
    ratio = NoiseModel(profile.a, profile.b).sigma(0.1) / model.sigma(0.1)
    assert ratio > 1.3 if drift else ratio == pytest.approx(1, abs=0.05)
    assert psnr(clipdenoise.denoise(pages), clean) > psnr(pages, clean) - 0.1
