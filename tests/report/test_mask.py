from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
import tifffile

import clipdenoise
from clipdenoise.errors import UsageError
from clipdenoise.frame import MONOCHROME, RGB, RGGB, Frame, Record
from clipdenoise.frame.flags import with_bounds_flagged
from clipdenoise.io.ownership import is_ours
from clipdenoise.noise.model import NoiseModel
from clipdenoise.report.mask import write_mask
from clipdenoise.simulation.drawing import add_noise


def result(layout):
    shape = (33, 41) if layout.pattern else (33, 41, 3)
    data = np.random.default_rng(0).choice(np.float32([-0.1, 0.5, 1.1]), shape, p=[0.1, 0.8, 0.1])
    return Frame(data, layout, record=Record("declipped", {}, bounds={n: [-0.1, 1.1] for n in layout.names}))


@pytest.mark.parametrize(
    ("layout", "channels"),
    [(RGGB, None), (RGGB, "all"), (RGGB, "mosaic"), (RGGB, "R"), (MONOCHROME, None), (RGB, None)],
)
def test_the_mask_lies_on_the_result(tmp_path, layout, channels):
    frame = with_bounds_flagged(result(layout))
    clipdenoise.write(tmp_path / "result.tif", frame, channels=channels)
    values = tifffile.imread(tmp_path / "result.tif")
    expected = np.select([values > 1, values < 0], [255, 128])
    for name in "mask.tif", "mask.PNG":
        write_mask(tmp_path / name, frame, channels)
        assert is_ours(tmp_path / name)
    assert np.array_equal(tifffile.imread(tmp_path / "mask.tif"), expected)
    flat = expected if expected.ndim == 2 else expected.max(0 if layout.pattern else 2)
    assert np.array_equal(imagecodecs.png_decode((tmp_path / "mask.PNG").read_bytes()), flat)


def test_each_plane_has_its_own_bounds(tmp_path):
    bounds = {"R": [None, 1.2], "G1": [None, 1.1], "G2": [None, None]}
    frame = with_bounds_flagged(replace(result(RGGB), record=Record("declipped", {}, bounds=bounds)))
    write_mask(tmp_path / "mask.tif", frame, "all")
    assert tifffile.imread(tmp_path / "mask.tif").max((1, 2)).tolist() == [0, 255, 0, 0]


def test_a_blown_area_is_marked_and_a_recovered_one_is_not(tmp_path):
    noisy = add_noise(np.tile(np.repeat([0.5, 1.05, 3], 64), (96, 1)), NoiseModel(0.004, 0.0004, 0, 1))
    denoised = clipdenoise.denoise(Frame(noisy), noise=(0.004, 0.0004))
    for frame in denoised, clipdenoise.declip(denoised):
        write_mask(tmp_path / "mask.tif", frame)
        mask = tifffile.imread(tmp_path / "mask.tif")
        assert not mask[:, :64].any() and np.mean(mask[:, 64:116] > 0) < 0.02
        assert (mask[:, 140:] == 255).all()


def test_other_formats_are_refused(tmp_path):
    with pytest.raises(UsageError, match="PNG or TIFF"):
        write_mask(tmp_path / "mask.jpg", result(RGGB))
