import json
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from clipdenoise import io, write
from clipdenoise.errors import ClipdenoiseError, UsageError
from clipdenoise.frame import MONOCHROME, RGB, RGGB
from clipdenoise.io.ownership import is_ours, stored_record
from clipdenoise.io.patterns import parse_cfa
from clipdenoise.io.tiff import writing as tiff
from clipdenoise.pipeline.saving import check_writable_as
from tests.io.files import QUAD, XTRANS, codes, fields_of, frame_of, overwrite, write_nef


@pytest.mark.parametrize(
    ("layout", "channels", "shape"),
    [
        (RGGB, None, (2, 24, 32)),
        (RGGB, "green", (2, 24, 32)),
        (RGGB, "all", (4, 24, 32)),
        (RGGB, "G1", (24, 32)),
        (RGGB, "b, r", (2, 24, 32)),
        (RGGB, "R,G1,B", (3, 24, 32)),
        (RGGB, "mosaic", (49, 65)),
        (MONOCHROME, None, (49, 65)),
        (MONOCHROME, "green", (49, 65)),
        (MONOCHROME, "Y", (49, 65)),
        (RGB, None, (49, 65, 3)),
        (RGB, "all", (49, 65, 3)),
        (RGB, "green", (49, 65)),
        (parse_cfa(XTRANS), None, (49, 65)),
        (parse_cfa(QUAD), None, (49, 65)),
        (parse_cfa("GMYC"), None, (24, 32)),
        (parse_cfa("GMYC"), "all", (4, 24, 32)),
    ],
)
def test_every_form_reads_back_and_is_written_again_as_it_was(tmp_path, layout, channels, shape):
    frame = frame_of(layout, (49, 65), white_is_clip=True)
    write(tmp_path / "first.tif", frame, channels=channels)
    first = tifffile.imread(tmp_path / "first.tif")
    assert (first.shape, first.dtype) == (shape, np.float32)
    again = io.read(tmp_path / "first.tif")
    assert (again.record, again.white_level, again.white_is_clip) == (frame.record, 4095, True)
    for name in again.layout.names:
        held = again.grids(name)[0]
        assert_array_equal(held, frame.grids(name)[0][: len(held), : held.shape[1]])
        assert again.black(name) == 64
    for repeated in None, channels:
        write(tmp_path / "second.tif", again, channels=repeated)
        assert_array_equal(tifffile.imread(tmp_path / "second.tif"), first)
        assert io.read(tmp_path / "second.tif").metadata.partial == again.metadata.partial


@given(st.sampled_from(["RGGB", "BGGR", "GRBG", "GBRG"]), st.integers(16, 41), st.integers(16, 41))
def test_planes_come_in_one_order_whatever_the_phase(tmp_path_factory, cfa, height, width):
    frame, path = frame_of(parse_cfa(cfa), (height, width)), tmp_path_factory.getbasetemp() / "phase.tif"
    write(path, frame, channels="all")
    y, x = divmod(cfa.index("R"), 2)
    corners = [(y, x), (y, 1 - x), (1 - y, x), (1 - y, 1 - x)]
    expected = [frame.data[y::2, x::2][: height // 2, : width // 2] for y, x in corners]
    assert_array_equal(tifffile.imread(path), expected)


@pytest.mark.parametrize("stored", ["mosaic", "all", "green"])
def test_a_stored_tiff_can_be_narrowed(tmp_path, stored):
    write(tmp_path / "first.tif", frame_of(), channels=stored)
    write(tmp_path / "second.tif", io.read(tmp_path / "first.tif"), channels="G2")
    assert_array_equal(tifffile.imread(tmp_path / "second.tif"), frame_of().data[1::2, ::2])


def test_what_a_file_does_not_hold_is_refused(tmp_path):
    write(tmp_path / "green.tif", frame_of())
    green = io.read(tmp_path / "green.tif")
    for channels in "all", "mosaic", "R":
        with pytest.raises(ClipdenoiseError, match="G1, G2"):
            check_writable_as(tmp_path / "out.tif", green, channels)
    with pytest.raises(ClipdenoiseError, match="--channels mosaic"):
        check_writable_as(tmp_path / "out.dng", green, None)
    with pytest.raises(ClipdenoiseError, match="no rectangular planes"):
        check_writable_as(tmp_path / "out.tif", frame_of(parse_cfa(XTRANS)), "green")


@pytest.mark.parametrize(
    ("name", "channels"),
    [("a.jpg", None), ("a.tif", "purple"), ("a.tif", "R,R"), ("a.tif", ""), ("a.dng", "G1")],
)
def test_impossible_outputs_are_wrong_usage(tmp_path, name, channels):
    with pytest.raises(UsageError):
        write(tmp_path / name, frame_of(), channels=channels)
    assert not list(tmp_path.iterdir())


def test_a_plain_array_is_written_unclamped_and_other_programs_read_it(tmp_path):
    array = np.linspace(-3, 900, 400, dtype=np.float32).reshape(20, 20).T
    write(str(tmp_path / "out.TIFF"), array)
    with Image.open(tmp_path / "out.TIFF") as picture:
        assert_array_equal(np.asarray(picture), array)
    assert io.read(tmp_path / "out.TIFF").record is None


def test_large_pictures_become_bigtiffs(tmp_path, monkeypatch):
    monkeypatch.setattr(tiff, "BIGTIFF_BYTES", 1000)
    monkeypatch.setattr(tiff, "STRIP_BYTES", 1000)
    frame = io.read(write_nef(tmp_path / "in.nef", codes(64, 96)))
    write(tmp_path / "out.tif", frame, channels="all")
    with tifffile.TiffFile(tmp_path / "out.tif") as written:
        assert written.is_bigtiff and written.asarray().shape == (4, *np.floor_divide(frame.data.shape, 2))
    assert_array_equal(io.read(tmp_path / "out.tif").data, frame.data)
    assert fields_of(tmp_path / "out.tif")["ExifTag"]["LensModel"] == "Fifty f/1.8"


def test_levels_of_a_denoised_file_are_fixed_and_those_of_a_simulated_one_are_not(tmp_path):
    write(tmp_path / "denoised.tif", frame_of())
    assert io.read(tmp_path / "denoised.tif", white_level=4095, black_level=64).white_is_clip
    with pytest.raises(ClipdenoiseError, match="other levels"):
        io.read(tmp_path / "denoised.tif", white_level=4000)
    frame = frame_of(MONOCHROME, stage="simulated")
    write(tmp_path / "simulated.tif", frame)
    again = io.read(tmp_path / "simulated.tif", black_level=0, cfa="RGGB")
    assert again.layout == RGGB
    assert_allclose(again.data * 4095, frame.data * 4031 + 64, atol=1e-3)


@pytest.mark.parametrize("name", ["out.tif", "out.dng"])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text.replace('"schema": 1', '"schema": 2'), "version 2.*upgrade"),
        (lambda text: text.replace("0.004", "0.009"), "record is damaged"),
        (lambda text: text[:-9], "record is damaged"),
        (lambda text: "[1]", "record is damaged"),
    ],
)
def test_newer_and_damaged_records(tmp_path, name, change, cause):
    write(tmp_path / name, frame_of())
    text = fields_of(tmp_path / name)["65300"].decode()
    assert json.loads(text)["stage"] == "denoised" and stored_record(tmp_path / name)["fingerprint"] == "abc"
    overwrite(tmp_path / name, 65300, change(text).encode())
    with pytest.raises(ClipdenoiseError, match=cause):
        io.read(tmp_path / name)
    assert stored_record(tmp_path / name) is None and is_ours(tmp_path / name)


def test_a_record_that_a_converter_copied_into_its_export_does_not_count(tmp_path):
    write(tmp_path / "out.tif", frame_of(MONOCHROME))
    overwrite(tmp_path / "out.tif", "Software", "darktable 4.2")
    assert io.read(tmp_path / "out.tif").record is None and not is_ours(tmp_path / "out.tif")


def test_a_mask_has_the_shape_of_its_result(tmp_path):
    marks = (frame_of().data > 0.5).astype(np.uint8) * 255
    tiff.write_mask_tiff(tmp_path / "mask.tif", replace(frame_of(), data=marks))
    assert_array_equal(
        tifffile.imread(tmp_path / "mask.tif"), [marks[::2, 1::2], marks[1::2, ::2]], strict=True
    )
    assert is_ours(tmp_path / "mask.tif")
