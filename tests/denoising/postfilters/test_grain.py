from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cases import known, work_on
from benchmarks.correlated import demosaiced
from clipdenoise.denoising.postfilters.grain import add_grain
from clipdenoise.frame import MONOCHROME, RGB, RGGB, Frame
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise, simulated_spectrum
from tests.estimation.scenes import LAYOUTS, coloured

MODEL = NoiseModel(0.001, 1e-5, -0.1, 1)


def grain_of(clean, layout=MONOCHROME, share=1.0, spectrum=None):
    """What is added to a perfect result, and the noise that was removed."""
    noisy, clean = add_noise(clean, MODEL, 0, spectrum), MODEL.clipped_mean(clean).astype(np.float32)
    work = work_on(
        Frame(noisy, layout), replace(known(MODEL, layout.names), spectrum=spectrum), keep_grain=share
    )
    work.clean = clean.copy()
    add_grain(work)
    return work.clean - clean, noisy - clean


def flat(layout, level=0.4):
    return coloured(np.full((204, 204), level), layout)


@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_a_grey_frame_gets_that_share_of_its_noise_back(share):
    added, removed = grain_of(flat(MONOCHROME), share=share)
    assert added == pytest.approx(share * removed, abs=1e-6)


def test_rgb_gets_back_its_noise_in_brightness_and_keeps_its_hue():
    added, removed = grain_of(flat(RGB), RGB)
    assert added.sum(2) == pytest.approx(removed.sum(2), abs=1e-6)
    assert np.ptp(added / flat(RGB), axis=2).std() < 0.03 * (added / flat(RGB)).std()


def test_a_mosaic_develops_with_far_less_colour_noise_than_it_had():
    def colour_over_grey(noise):
        developed = demosaiced(1 + noise / flat(RGGB))
        return (developed[..., 0] - developed[..., 2]).std() / developed.mean(2).std()

    added, removed = grain_of(flat(RGGB), RGGB)
    assert colour_over_grey(added) < 0.3 * colour_over_grey(removed)


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_grain_keeps_the_level_and_shows_no_seams(layout, monkeypatch):
    added, removed = grain_of(flat(layout), layout)
    assert 0.2 < added.std() / removed.std() < 1.01
    assert abs(added.mean()) < 0.02 * removed.std()
    monkeypatch.setattr("clipdenoise.frame.tiles.BAND_SAMPLES", 5000)
    assert np.array_equal(grain_of(flat(layout), layout)[0], added)


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_grain_keeps_off_the_clip_level_and_out_of_areas_where_one_colour_is_blown(layout):
    light = coloured(np.tile(np.linspace(0.7, 1.2, 204), (204, 1)), layout)
    added, clean = grain_of(light, layout)[0], MODEL.clipped_mean(light)
    assert not added[:, 140:].any()
    assert (clean + added)[added != 0].max() < 1 - 0.99 * MODEL.sigma(1)


def test_banding_does_not_come_back():
    added, removed = grain_of(flat(MONOCHROME), spectrum=simulated_spectrum(banding=(1, 1)))
    for axis in (0, 1):
        assert added.mean(axis).std() < 0.05 * removed.mean(axis).std()
    assert added.std() == pytest.approx(MODEL.sigma(0.4), rel=0.03)
