import numpy as np
import pytest

import clipdenoise
from benchmarks.cases import known
from benchmarks.data import data_path
from clipdenoise.frame import RGGB, Frame
from clipdenoise.noise.model import NoiseModel
from clipdenoise.report.mask import quality_mask
from clipdenoise.report.rendering import develop
from clipdenoise.simulation.drawing import add_noise

NOISE = NoiseModel(1e-4, 1e-7, clip_high=1)


@pytest.mark.parametrize(("spread", "is_full"), [(2.2, True), (0.3, True), (1, False)])
def test_a_plateau_is_a_full_well_if_its_spread_is_not_the_noises(spread, is_full):
    light = np.full((128, 256), 0.4)
    light[16:112, 16:112] = 3
    noisy = add_noise(light, NOISE)
    reds = np.s_[16:112:2, 16:112:2]
    noisy[reds] = np.minimum(1 + 0.01 * spread * np.random.default_rng(1).normal(0.3, 1, (48, 48)), 1)
    marks = quality_mask(clipdenoise.denoise(Frame(noisy, RGGB), known(NOISE, RGGB.names), preset="fast"))
    assert np.mean(marks[reds] == 255) > 0.98 if is_full else np.mean(marks[reds] == 255) < 0.05
    assert not marks[light < 1].any()


def test_a_real_reflection_is_marked_and_turns_nearly_white():
    """In its middle, 4 in 10 of the samples of every other row fall short of the clip level."""
    raw = clipdenoise.read(data_path("raws/canon_s40_0119.crw"))
    part = Frame(raw.data[860:1180, 804:1284].copy(), raw.layout, metadata=raw.metadata)
    denoised, middle = clipdenoise.denoise(part, noise=(1.25e-4, 3e-8)), np.s_[120:200, 196:276]
    assert np.mean(quality_mask(denoised)[middle] == 0) < 0.01
    colour = develop(clipdenoise.declip(denoised), white=np.inf)[middle].mean(axis=(0, 1))
    assert np.ptp(colour) < 0.15 * colour.max()
