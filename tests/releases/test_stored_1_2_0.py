"""Every later release must open these files whole. They are never made again.

They are release 1.2.0's results of the following, on ramps that clip at 4095 DN. The two raws lie 3 EV apart,
the skies have 2 DN per electron, and rgb.tif is an RGB picture as ImageJ saves it.

    clipdenoise merge 0.dng 1.dng -o bracket.dng
    clipdenoise merge sky0.fits sky1.fits sky2.fits --no-denoise -o mean.fits --noise-map sigma.fits
    clipdenoise denoise ../1.1.0/cells.ome.tif --dims 3 --units dn -o movie.ome.tif
    clipdenoise denoise rgb.tif -o composite.tif
"""

import zlib
from pathlib import Path

import numpy as np
import pytest

import clipdenoise
from clipdenoise.io.reading import read_pages
from tests.running import run

STORED = Path(__file__).with_name("1.2.0")


@pytest.mark.parametrize(
    ("name", "shape", "planes", "checksum", "stage"),
    [
        ("bracket.dng", (1, 64, 96), ("R", "G1", "G2", "B"), 1061822499, "declipped"),
        ("composite.tif", (1, 48, 64, 3), ("R", "G", "B"), 1227461795, "denoised"),
        ("movie.ome.tif", (6, 32, 48), ("Y",), 2988475939, "denoised"),
        ("mean.fits", (1, 48, 64), ("Y",), 1201944404, "merged"),
        ("sigma.fits", (1, 48, 64), ("Y",), 1441416740, "noise_map"),
    ],
)
def test_a_result_reads_as_that_release_read_it(name, shape, planes, checksum, stage):
    pages = list(read_pages(STORED / name))
    data, last = np.array([page.data for page in pages]), pages[-1]
    assert (data.shape, last.layout.names, last.record.stage) == (shape, planes, stage)
    assert zlib.crc32(data.tobytes()) == checksum


def test_a_mean_is_denoised_and_declipped_as_its_frames_clipped():
    result = 65535 * clipdenoise.declip(clipdenoise.denoise(clipdenoise.read(STORED / "mean.fits"))).data
    truth = 2 * np.linspace(50, 2300, 64)
    assert np.abs(result.mean(0) - truth)[4:56].max() < 30
    assert result.max() > 4200


@pytest.mark.parametrize("name", ["movie.ome.tif", "composite.tif"])
def test_a_denoised_tiff_is_declipped(tmp_path, name):
    assert run("declip", STORED / name, "-o", tmp_path / name).status == 0
    before, after = (next(read_pages(folder / name)) for folder in (STORED, tmp_path))
    assert after.data.max() > 1.01 * before.data.max()
