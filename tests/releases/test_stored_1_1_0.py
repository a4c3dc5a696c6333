"""Every later release must open these files whole. They are never made again.

They are release 1.1.0's results of the following, on ramps that clip at 4095 DN. RAW is 1.0.0/simulated.dng
with `--noise 0.004,0.0004`, and cells.tif is cells.ome.tif as an ImageJ z-stack.

    clipdenoise denoise cells.ome.tif -o stack.ome.tif
    clipdenoise denoise cells.tif -o stack.tif --units dn
    clipdenoise denoise sky.fits -o denoised.fits
    clipdenoise declip denoised.fits -o declipped.fits
    clipdenoise denoise RAW -o dn.tif --units dn --channels all
    clipdenoise declip RAW -o reconstructed.dng --mask mask.png
    clipdenoise estimate cells.ome.tif -o channels.json
    clipdenoise estimate shaded.tif -o shading.json
    clipdenoise estimate flat.tif -o one_level.json
"""

import json
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose

import clipdenoise
from clipdenoise.io.reading import read_pages

STORED = Path(__file__).with_name("1.1.0")
BAYER = ("R", "G1", "G2", "B")


def run(*arguments):
    command = [sys.executable, "-m", "clipdenoise", *arguments, "--json"]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


@pytest.mark.parametrize(
    ("name", "shape", "planes", "checksum", "stage", "white", "bound"),
    [
        ("stack.ome.tif", (6, 32, 48), ("Y",), 4290551556, "denoised", 65535, 0.06246597319841385),
        ("stack.tif", (6, 32, 48), ("Y",), 4290551556, "denoised", 65535, 0.06246597319841385),
        ("denoised.fits", (1, 48, 64), ("Y",), 3185603268, "denoised", 65535, 0.06247519329190254),
        ("declipped.fits", (1, 48, 64), ("Y",), 4281260274, "declipped", 65535, 0.06526818126440048),
        ("dn.tif", (1, 64, 96), BAYER, 3085785128, "denoised", 16383, 0.9994693398475647),
        ("reconstructed.dng", (1, 64, 96), BAYER, 3452879901, "declipped", 16383, 1.1434417963027954),
    ],
)
def test_a_result_reads_as_that_release_read_it(name, shape, planes, checksum, stage, white, bound):
    pages = list(read_pages(STORED / name))
    data, last = np.array([page.data for page in pages]), pages[-1]
    assert (data.shape, last.layout.names, last.record.stage) == (shape, planes, stage)
    assert zlib.crc32(data.tobytes()) == checksum
    assert (last.white_level, last.record.bounds[planes[0]][1]) == (white, bound)


@pytest.mark.parametrize(("name", "axes"), [("stack.ome.tif", "TCYX"), ("stack.tif", "ZCYX")])
def test_a_stack_is_declipped_with_each_channels_model(tmp_path, name, axes):
    facts = run("declip", STORED / name, "-o", tmp_path / name, "--units", "dn")
    gains = [65535 * each["a"] for each in facts["profile"]["channels"]]
    assert gains == pytest.approx([1.8805753, 6.3748026])
    assert [each["name"] for each in facts["profile"]["channels"]] == ["nuclei", "membranes"]
    with tifffile.TiffFile(tmp_path / name) as tiff:
        assert tiff.series[0].axes == axes
        after = tiff.asarray()
    before = tifffile.imread(STORED / "stack.tif")
    middle = (before > 500) & (before < 3000)
    assert_allclose(after[middle], before[middle], atol=0.1)
    assert (after[0].max((1, 2)) > 4200).all()


def test_a_denoised_fits_is_declipped_as_that_release_did(tmp_path):
    run("declip", STORED / "denoised.fits", "-o", tmp_path / "out.fits")
    (new, header), old = (
        fits.getdata(tmp_path / "out.fits", header=True),
        fits.getdata(STORED / "declipped.fits"),
    )
    assert (header["OBJECT"], header["EXPTIME"]) == ("ramp", 60)
    assert_allclose(new[old < 4000], old[old < 4000], atol=1)
    assert new.max() > 4200


def test_a_tiff_in_dn_is_declipped_with_its_own_model():
    before = clipdenoise.read(STORED / "dn.tif")
    assert_allclose(tifffile.imread(STORED / "dn.tif")[0], 2048 + 14335 * before.data[::2, ::2], atol=0.01)
    after = clipdenoise.declip(before)
    middle = (before.data > 0.1) & (before.data < 0.6)
    assert_allclose(after.data[middle], before.data[middle], atol=1e-3)
    assert after.data.max() > 1.1


@pytest.mark.parametrize("name", ["denoised.fits", "declipped.fits", "dn.tif", "reconstructed.dng"])
def test_a_result_can_be_written_again(tmp_path, name):
    frame = clipdenoise.read(STORED / name)
    clipdenoise.write(tmp_path / "again.tif", frame, channels="mosaic")
    again = clipdenoise.read(tmp_path / "again.tif")
    assert np.array_equal(again.data, frame.data) and again.record == frame.record


def test_a_mask_with_reconstructed_samples_keeps_its_marks(tmp_path):
    mask, raw = shutil.copy(STORED / "mask.png", tmp_path), STORED.with_name("1.0.0") / "simulated.dng"
    run("declip", raw, "--noise", "0.004,0.0004", "-o", tmp_path / "out.dng", "--mask", mask)
    old, new = imagecodecs.imread(STORED / "mask.png"), imagecodecs.imread(mask)
    assert 192 in old and 192 in new
    assert np.mean(new == old) > 0.98


def test_a_profile_with_channels_gives_each_its_model(tmp_path):
    options = "--profile", STORED / "channels.json", "-o", tmp_path / "out.tif"
    facts = run("denoise", STORED / "cells.ome.tif", *options)
    gains = [65535 * each["a"] for each in facts["profile"]["channels"]]
    assert gains == pytest.approx([1.8805753, 6.3748026])


def test_a_profile_with_shading_follows_the_gain():
    places = (2 * np.arange(320) + 1) / 320 - 1
    gain, light = 1 + 1.5 * (places[:, None] ** 2 + places**2), np.full((320, 320), 0.2)
    noisy = np.random.default_rng(0).normal(light, np.sqrt(0.002 * gain * light + 4e-5 * gain**2))
    with_gain = json.loads((STORED / "shading.json").read_text())
    without = {key: value for key, value in with_gain.items() if key != "shading"}
    errors = [
        np.std((clipdenoise.denoise(noisy, profile) - light)[:40, :40])
        for profile in (STORED / "shading.json", without)
    ]
    assert errors[0] < 0.15 * np.std((noisy - light)[:40, :40])
    assert errors[0] < errors[1] / 2


def test_a_profile_of_one_level_says_so_when_it_is_used(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", np.float32(np.random.default_rng(0).normal(0.3, 0.02, (64, 64))))
    (warning,) = run("denoise", tmp_path / "in.tif", "--profile", STORED / "one_level.json")["warnings"]
    assert "one level" in warning
