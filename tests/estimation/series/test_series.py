import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cases import codes
from benchmarks.estimation import sigma_error
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.series.flats import estimate_flats
from clipdenoise.estimation.series.still import estimate_stack
from clipdenoise.frame import RGGB, Frame, as_frame
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise
from tests.estimation.scenes import LAYOUTS, USUAL, coloured, grain, in_codes, scene, softly_saturated

QUIET = NoiseModel(2e-4, 2e-6, 0, 1)
#: Texture as white as noise, which defeats any estimate from one frame.
BUSY = scene(240) * (1 + 0.1 * np.random.default_rng(9).normal(size=(240, 240)))
EXPOSURES = [0, 0.003, 0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 0.995, 1.5]


def stack(clean, model, count, light=lambda seed: 1):
    return (as_frame(add_noise(clean * light(seed), model, seed)) for seed in range(count))


def flats(prnu, shading=1, exposures=EXPOSURES):
    response = shading * (1 + prnu * np.random.default_rng(99).normal(size=(256, 256)))
    model = NoiseModel(2e-4, 2e-6)
    return (in_codes(add_noise(level * response, model, seed)) for seed, level in enumerate(exposures))


@pytest.mark.parametrize("count", [2, 8])
@pytest.mark.parametrize("model", [QUIET, USUAL, NoiseModel(1 / 30, 0.01, 0, 1)], ids=str)
def test_a_stack_cancels_the_scene(model, count):
    profile = estimate_stack(stack(1.2 * BUSY, model, count)).profile
    assert sigma_error(profile, model, BUSY) < 0.025
    assert (profile.planes["Y"].clip_high, profile.details["frames"], profile.warnings) == (1, count, ())


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_a_stack_of_any_layout(layout):
    frames = (Frame(add_noise(coloured(BUSY, layout), QUIET, seed), layout) for seed in range(4))
    planes = estimate_stack(frames).profile.planes
    assert max(sigma_error(plane, QUIET, BUSY / 2) for plane in planes.values()) < 0.03


@pytest.mark.parametrize("rolling", [0, 0.1])
def test_flicker_is_not_noise(rolling):
    rows = np.arange(len(BUSY))[:, None]
    frames = stack(1.2 * BUSY, QUIET, 6, lambda seed: 1 + 0.04 * np.sin(2 * seed + rolling * rows))
    profile = estimate_stack(frames).profile
    assert sigma_error(profile, QUIET, BUSY) < 0.02
    assert rolling or profile.spectrum is None


def test_something_passing_by_is_not_noise():
    frames = list(stack(BUSY, QUIET, 5))
    frames[2].data[50:90, 50:200] = frames[2].data[100:140, 20:170]
    assert sigma_error(estimate_stack(frames).profile, QUIET, BUSY) < 0.03


def test_a_stack_has_the_whole_variance_of_correlated_noise():
    frames = (as_frame(BUSY + QUIET.sigma(BUSY) * grain(BUSY.shape, 0.8, seed)) for seed in range(6))
    profile = estimate_stack(frames).profile
    assert sigma_error(profile, QUIET, BUSY) < 0.04
    assert profile.spectrum.correlation(1)[1, 2] == pytest.approx(np.exp(-1 / (4 * 0.8**2)), abs=0.06)


def test_banding_is_kept_apart_from_a_and_b():
    random, model = np.random.default_rng(0), NoiseModel(0, 1e-4)
    frames = (
        as_frame(
            add_noise(BUSY, model, seed) + random.normal(0, 0.005, (240, 1)) + random.normal(0, 0.005, 240)
        )
        for seed in range(4)
    )
    profile = estimate_stack(frames).profile
    assert sigma_error(profile, model, BUSY) < 0.02
    assert (profile.spectrum.rows, profile.spectrum.columns) == pytest.approx((0.25, 0.25), abs=0.08)


def test_a_stack_shows_soft_saturation():
    clean = 1.3 * scene(240, texture=0)
    frames = (in_codes(softly_saturated(clean, seed)) for seed in range(3))
    plane = estimate_stack(frames).profile.planes["Y"]
    assert (plane.saturation, plane.a) == ("soft", pytest.approx(2e-4, rel=0.05))


def test_memory_does_not_grow_with_the_stack():
    def peak(count):
        tracemalloc.start()
        estimate_stack(stack(BUSY, QUIET, count), spectrum="white")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(2)
    assert peak(30) < peak(5) + 4 * BUSY.size


def test_what_is_no_stack_is_refused():
    first, second = stack(BUSY, QUIET, 2)
    for frames, cause in (
        ([], "two or more"),
        ([first], "two or more"),
        ([first, first], "identical"),
        ([first, as_frame(second.data[:100])], "frame 2 .* size"),
        ([first, replace(second, layout=RGGB)], "planes"),
        ([first, replace(second, white_level=255)], "white level"),
        ([as_frame(add_noise(scene(240, seed), QUIET, seed)) for seed in (0, 5, 10)], "still scene"),
    ):
        with pytest.raises(ClipdenoiseError, match=cause):
            estimate_stack(frames)


@pytest.mark.parametrize("prnu", [0, 0.01])
def test_flats_separate_read_noise_shot_noise_and_pattern(prnu):
    profile = estimate_flats(flats(prnu)).profile
    assert (profile.a, profile.b) == pytest.approx((2e-4, 2e-6), rel=0.02)
    assert profile.details["quadratic"] == pytest.approx(prnu**2, abs=5e-6)
    assert (profile.planes["Y"].saturation, profile.warnings) == ("hard", ())


def test_vignetting_is_no_pattern():
    y, x = np.indices((256, 256)) / 256 - 0.5
    profile = estimate_flats(flats(0.01, 1 - 0.6 * (x**2 + y**2))).profile
    assert (profile.a, profile.details["prnu"]) == pytest.approx((2e-4, 0.01), rel=0.04)
    assert codes(profile)[0] == "uneven_flats"


def test_the_floor_and_the_power_law():
    def sigma(level):
        return max(0.002, 0.02 * level**0.6)

    frames = (as_frame(add_noise(np.full((128, 128), y), NoiseModel(0, sigma(y) ** 2))) for y in EXPOSURES)
    law = estimate_flats(frames).profile.details["power_law"]
    assert law == pytest.approx(
        {"floor": 0.002, "scale": 0.02, "exponent": 0.6, "knee": 0.1 ** (1 / 0.6)}, rel=0.03
    )


def test_what_are_no_flats_is_refused():
    for frames, cause in (
        ([], "three or more"),
        (flats(0, exposures=[0.5] * 4), "three or more"),
        (flats(0, exposures=[0.5, 2, 3]), "three or more"),
        (flats(0, shading=scene(256, texture=0.3), exposures=[0.2, 0.4, 0.8]), "not a flat"),
    ):
        with pytest.raises(ClipdenoiseError, match=cause):
            estimate_flats(frames)
