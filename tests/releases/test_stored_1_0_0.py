"""Every later release must open these files whole. They are never made again.

They are release 1.0.0's results of the following, with N for `--noise 0.004,0.0004`:

    clipdenoise simulate -o simulated.dng --size 96x64 N --seed 1
    clipdenoise denoise simulated.dng N -o denoised.dng
    clipdenoise declip simulated.dng N -o declipped.dng --mask mask.png
    clipdenoise declip simulated.dng N -o declipped.tif --mask mask.tif
"""

import shutil
import subprocess
import sys
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose

import clipdenoise

STORED = Path(__file__).with_name("1.0.0")
BAYER = ("R", "G1", "G2", "B")


@pytest.mark.parametrize(
    ("name", "shape", "planes", "checksum", "stage", "bound"),
    [
        ("simulated.dng", (64, 96), BAYER, 127783008, "simulated", None),
        ("denoised.dng", (64, 96), BAYER, 2729711788, "denoised", 0.9994693398475647),
        ("declipped.dng", (64, 96), BAYER, 2596123646, "declipped", 1.1434417963027954),
        ("declipped.tif", (32, 48, 2), ("G1", "G2"), 464688959, "declipped", 1.1434417963027954),
    ],
)
def test_a_result_reads_as_that_release_read_it(name, shape, planes, checksum, stage, bound):
    frame = clipdenoise.read(STORED / name)
    assert (frame.data.shape, frame.layout.names, frame.record.stage) == (shape, planes, stage)
    assert zlib.crc32(frame.data.tobytes()) == checksum
    assert (frame.white_level, frame.black("G1")) == (16383, 2048)
    if bound:
        assert frame.record.bounds["G1"][1] == bound


def test_a_denoised_dng_is_declipped_with_its_own_model():
    before = clipdenoise.read(STORED / "denoised.dng")
    after = clipdenoise.declip(before)
    assert after.data.max() > 1.1
    middle = (before.data > 0.1) & (before.data < 0.6)
    assert_allclose(after.data[middle], before.data[middle], atol=1e-3)


@pytest.mark.parametrize("name", ["denoised.dng", "declipped.dng", "declipped.tif"])
def test_a_result_can_be_written_again(tmp_path, name):
    frame = clipdenoise.read(STORED / name)
    clipdenoise.write(tmp_path / "again.tif", frame, channels="mosaic" if frame.data.ndim == 2 else None)
    again = clipdenoise.read(tmp_path / "again.tif")
    assert np.array_equal(again.data, frame.data) and again.record == frame.record


@pytest.mark.parametrize("name", ["mask.png", "mask.tif"])
def test_a_mask_is_known_as_ours_and_keeps_its_marks(tmp_path, name):
    load = imagecodecs.imread if name == "mask.png" else tifffile.imread
    old = load(STORED / name)
    mask, result = tmp_path / name, tmp_path / ("out.dng" if name == "mask.png" else "out.tif")
    shutil.copy(STORED / name, mask)
    command = ["declip", STORED / "simulated.dng", "--noise", "0.004,0.0004", "-o", result, "--mask", mask]
    subprocess.run([sys.executable, "-m", "clipdenoise", *command], check=True)  # Without --overwrite.
    new = load(mask)
    assert (new.shape, new.dtype) == (old.shape, old.dtype)
    assert np.mean(new == old) > 0.98
