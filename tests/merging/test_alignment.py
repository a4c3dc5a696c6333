"""Motion and exposure, against those that the frames were made with."""

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.bursts import HIGH_ISO, LOW_ISO, exposed, views
from benchmarks.cases import known
from benchmarks.sensors import LAYOUTS
from clipdenoise.frame import MONOCHROME, RGGB, Frame
from clipdenoise.frame.cells import Cells
from clipdenoise.merging.motion import Motion
from clipdenoise.merging.placing import BinnedFrame, place
from clipdenoise.merging.warping import warped
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise
from tests.merging.scenes import landscape, star_field


def placed(frames, noise, gain=0):
    layout = frames[0].layout
    binned = (
        BinnedFrame.of(Frame(f.data, layout, noise=known(noise, layout.names)), Cells.of(layout, 2))
        for f in frames
    )
    return place(*binned, gain)[0]


def miss(frames, noise, **motion):
    """In pixels, the root mean square. A scene whose colours are its own places gives the true motion."""
    places = np.dstack([*np.indices((400, 400)), np.zeros((400, 400))])
    first, second = (np.moveaxis(each[..., :2], 2, 0) for each in views(places, 2, 1, **motion))
    found = placed(frames, noise).motion.places(np.s_[0:352, 0:352])
    seen = np.stack([ndimage.map_coordinates(each, found, order=1) for each in second])
    return np.sqrt(np.square(seen - first)[:, 40:-40, 40:-40].sum(0).mean())


@pytest.mark.parametrize("layout", ["mono", "RGB", "GRBG", "X-Trans", "quad"])
@pytest.mark.parametrize("motion", [{}, {"perspective": 6, "degrees": 3}], ids=["shift", "perspective"])
def test_a_homography_is_found_to_a_fraction_of_a_pixel(layout, motion):
    frames, _ = exposed(views(landscape(), 2, 1, **motion), HIGH_ISO, LAYOUTS[layout])
    assert miss(frames, HIGH_ISO, **motion) < 0.2


def test_parallax_is_followed():
    frames, _ = exposed(views(landscape(), 2, 1, parallax=5), LOW_ISO)
    assert miss(frames, LOW_ISO, parallax=5) < 0.3


def test_two_photons_a_sample_are_enough():
    noise = NoiseModel(0.12, 0.12**2)
    assert miss(exposed(views(landscape(), 2, 1), noise)[0], noise) < 0.5


@pytest.mark.parametrize("degrees", [1, 30])
def test_a_few_stars_are_enough(degrees):
    assert (
        miss(exposed(views(star_field(), 2, 1, degrees=degrees), LOW_ISO)[0], LOW_ISO, degrees=degrees) < 0.3
    )


def test_a_meridian_flip_is_found():
    sky = star_field()[..., 1]
    frames = [Frame(add_noise(each, LOW_ISO, seed)) for seed, each in enumerate([sky, sky[::-1, ::-1]])]
    found = placed(frames, LOW_ISO).motion.places(np.s_[0:400, 0:400])
    assert np.abs(found - (399 - np.indices(sky.shape))).max() < 0.5


@pytest.mark.parametrize("stops", [-6, -0.1, 3])
def test_an_exposure_is_found_without_metadata(stops):
    frames, _ = exposed(
        views(landscape() * (2 if stops < 0 else 0.5), 2, 1), LOW_ISO, exposures=[1, 2.0**stops]
    )
    assert np.log2(placed(frames, LOW_ISO).gain) == pytest.approx(stops, abs=0.02)
    assert miss(frames, LOW_ISO) < 0.3


def test_wrong_metadata_is_corrected():
    frames, _ = exposed(views(landscape(), 2, 1), LOW_ISO, exposures=[1, 0.25])
    assert placed(frames, LOW_ISO, 0.33).gain == pytest.approx(0.25, rel=0.01)


def test_a_brighter_sky_does_not_dim_the_stars():
    first, second = views(star_field(), 2, 1)
    second += np.linspace(0.01, 0.02, 352)[:, None]
    assert placed(exposed([first, second], LOW_ISO)[0], LOW_ISO).gain == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("scene", [np.full((200, 300), 0.3), np.tile(np.linspace(0, 1.2, 300), (200, 1))])
def test_noise_alone_moves_nothing(scene):
    for seed in range(1, 6):
        found = placed([Frame(add_noise(scene, HIGH_ISO, each)) for each in (0, seed)], HIGH_ISO)
        assert found.shift < 0.01 and found.mismatch < 0.3


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_a_frame_that_did_not_move_comes_back_as_it_was(layout):
    data = np.random.default_rng(0).random((50, 63) if layout.pattern else (50, 63, 3), np.float32)
    clips = np.full(layout.colour_table.shape, 0.9, np.float32)
    np.testing.assert_allclose(warped(data, layout, Motion(), clips, 1), data, atol=1e-6)


@pytest.mark.parametrize("layout", [MONOCHROME, RGGB], ids=["mono", "Bayer"])
def test_a_wave_is_resampled_as_its_closed_form(layout):
    y, x = np.indices((64, 64))
    wave = lambda down, right: np.float32(np.sin(0.5 * (y + down) + 0.3 * (x + right)))  # noqa: E731
    motion = Motion(np.array([[1, 0, 1.3], [0, 1, -2.55], [0, 0, 1]]))
    moved = warped(wave(0, 0), layout, motion, np.full(layout.colour_table.shape, 9, np.float32), 1)
    assert np.abs(moved - wave(1.3, -2.55))[10:-10, 10:-10].max() < 0.02
