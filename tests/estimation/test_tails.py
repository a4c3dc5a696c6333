import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import clipdenoise
from benchmarks.data import psnr
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import MONOCHROME, RGGB, Frame
from tests.estimation.scenes import LAYOUTS, coloured, scene

A, B = 4e-4, 8e-7
#: A third of it gets no light, and the rest a few photons.
DIM = 6 * A * scene(480) * (np.arange(480) >= 160)


def exposed(light, spread, layout=RGGB, seed=0, floor=-np.inf):
    """Each pixel's read sigma is log-normal, and their mean variance is B."""
    random = np.random.default_rng(seed)
    shot, read = random.poisson(light / A) * A, random.normal(0, B**0.5, light.shape)
    read *= np.exp(spread * random.normal(size=light.shape) - spread**2)
    return Frame(np.float32(np.maximum(shot + read, floor)), layout, is_raw=True)


@pytest.mark.parametrize("name", ["mono", "bayer", "xtrans", "rgb"])
@pytest.mark.parametrize("spread", [0.4, 0.58])
def test_the_kurtosis_and_the_whole_variance_are_measured(name, spread):
    frame = exposed(coloured(DIM, LAYOUTS[name]), spread, LAYOUTS[name])
    profile = clipdenoise.estimate(frame, keep_hot_pixels=True)
    assert math.log1p(profile.tails.kurtosis / 3) ** 0.5 / 2 == pytest.approx(spread, abs=0.08)
    assert profile.b**0.5 == pytest.approx(B**0.5, rel=0.06)


@pytest.mark.parametrize("spread", [0.15, 0.25, 0.3, 0.35, 0.45, 0.58])
@pytest.mark.slow
def test_tails_of_any_length_cost_no_more_than_gaussian_noise(spread):
    light = coloured(DIM, RGGB)
    heavy, gaussian = (clipdenoise.denoise(exposed(light, each)).data for each in (spread, 0))
    assert psnr(heavy, light) > psnr(gaussian, light) - 0.1
    assert np.abs(heavy[:, :150]).max() < 1.25 * B**0.5


@pytest.mark.parametrize("floor", [0, -(B**0.5)])
def test_tails_are_found_though_black_is_clipped(floor):
    heavy, gaussian = (exposed(DIM, each, MONOCHROME, floor=floor) for each in (0.58, 0))
    assert clipdenoise.estimate(gaussian).tails is None
    assert clipdenoise.estimate(heavy).tails.kurtosis > 1


@pytest.mark.parametrize("photons", [0.05, 0.5, 3, 100])
def test_photons_stars_and_hot_pixels_are_no_tails(photons):
    points = (np.random.default_rng(1).random(DIM.shape) < 0.003) * 300 * A
    for lights in 0, points, gaussian_filter(points, 0.8):
        assert (
            clipdenoise.estimate(
                exposed(DIM / DIM.mean() * photons * A + lights, 0), keep_hot_pixels=True
            ).tails
            is None
        )


@pytest.mark.parametrize("layout", [MONOCHROME, RGGB], ids=["mono", "bayer"])
@pytest.mark.parametrize(("width", "peak"), [(0.8, 8), (0.8, 20), (1.5, 5)])
@pytest.mark.slow
def test_stars_keep_their_flux(layout, width, peak):
    points = np.zeros((480, 480))
    points[20::41, 20::41] = 2 * np.pi * width**2 * peak * B**0.5
    stars, near = gaussian_filter(points, width), gaussian_filter(points, 1.5) > 1e-6
    frame = exposed(stars + A, 0.58, layout)
    profile = clipdenoise.estimate(frame)
    assert profile.tails
    results = (clipdenoise.denoise(frame, each).data for each in (profile, replace(profile, tails=None)))
    limited, plain = ((each - each[~near].mean())[near].sum() for each in results)
    assert limited > 0.95 * min(plain, stars.sum())


def test_a_saved_profile_carries_the_tails():
    frame = exposed(coloured(DIM, RGGB), 0.58)
    stored = json.loads(json.dumps(clipdenoise.estimate(frame).to_dict()))
    results = (
        clipdenoise.denoise(frame, each, keep_hot_pixels=True).data
        for each in (stored, stored | {"tails": None})
    )
    with_tails, without = (np.abs(each[:, :150]).max() for each in results)
    assert with_tails < without / 2
    with pytest.raises(ClipdenoiseError, match="damaged"):
        clipdenoise.denoise(frame, stored | {"tails": {"kurtosis": -1, "floor": 0}})
