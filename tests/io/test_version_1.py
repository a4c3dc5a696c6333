"""Every later release must open this file. It is never made again.

It is the first release's result of:

    clipdenoise simulate -o lamp.dng --size 96x64 --noise 0.004,0.0004 --seed 1
    clipdenoise denoise lamp.dng --noise 0.004,0.0004 --channels all -o version_1.tif
"""

from pathlib import Path

import numpy as np
import rawpy
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from clipdenoise import io
from clipdenoise.frame import RGGB
from clipdenoise.io.ownership import stored_record
from clipdenoise.pipeline.files import process_file
from clipdenoise.settings import Settings

FIXTURE = Path(__file__).with_name("version_1.tif")


def test_it_reads_as_the_mosaic_that_it_was():
    frame = io.read(FIXTURE)
    assert stored_record(FIXTURE)["schema"] == 1
    assert (frame.layout, frame.white_level, frame.black("R")) == (RGGB, 16383, 2048)
    assert (frame.record.stage, frame.record.profile["a"]) == ("denoised", 0.004)
    assert_array_equal([frame.grids(name)[0] for name in RGGB.names], tifffile.imread(FIXTURE))


def test_it_is_declipped_with_its_own_model(tmp_path):
    for name in "out.tif", "out.dng":
        assert process_file(FIXTURE, tmp_path / name, Settings(), declip_only=True)["stage"] == "declipped"
    before, after = tifffile.imread(FIXTURE), tifffile.imread(tmp_path / "out.tif")
    assert before.max() <= 1 < 1.05 < after.max()
    middle = (before > 0.1) & (before < 0.6)
    assert_allclose(after[middle], before[middle], atol=1e-3)
    with rawpy.imread(str(tmp_path / "out.dng")) as raw:
        assert raw.raw_image.shape == (64, 96) and np.ptp(raw.camera_whitebalance[:3]) > 0.1
