import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from clipdenoise import io, write
from clipdenoise.errors import ClipdenoiseError, UsageError
from clipdenoise.frame import MONOCHROME, RGB, RGGB
from clipdenoise.pipeline.saving import save
from tests.io.files import QUAD, XTRANS, codes, fields_of, overwrite

GREY, COLOUR = codes(40, 50, high=65535), codes(40, 50, 3, high=65535)
OPAQUE = np.full((40, 50), 65535, np.uint16)
BYTES = (GREY >> 8).astype(np.uint8)


def read_tiff(tmp_path, array, **options):
    tifffile.imwrite(tmp_path / "in.tif", array, **options)
    return io.read(tmp_path / "in.tif")


@pytest.mark.parametrize("picture", [GREY, COLOUR], ids=["grey", "rgb"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"byteorder": ">"},
        {"tile": (16, 32)},
        {"compression": "lzw", "predictor": True, "rowsperstrip": 7},
        {"compression": "zlib", "byteorder": ">", "bigtiff": True},
        {"compression": "packbits"},
        {"ome": True},
    ],
    ids=str,
)
def test_storage_does_not_change_the_picture(tmp_path, picture, options):
    frame = read_tiff(tmp_path, picture, **options)
    assert_allclose(frame.data, picture / 65535, rtol=1e-6)
    assert frame.layout == (RGB if picture.ndim == 3 else MONOCHROME)
    assert (frame.quantized, frame.is_raw, frame.white_level, frame.record) == (True, False, 65535, None)
    assert frame.data.dtype == np.float32 and frame.data.flags.c_contiguous


@pytest.mark.parametrize(
    ("dtype", "white"),
    [("u1", 255), ("i2", 32767), ("u4", 2**32 - 1), ("f2", 1), ("f4", 1), (">f4", 1), ("f8", 1)],
)
def test_white_is_the_maximum_of_the_type(tmp_path, dtype, white):
    array = (np.linspace(-0.2 * (dtype[0] != "u"), 1, 400).reshape(20, 20) * white).astype(dtype)
    assert_allclose(read_tiff(tmp_path, array).data, array.astype(float) / white, rtol=1e-6)


def test_planar_rgb(tmp_path):
    frame = read_tiff(tmp_path, np.moveaxis(COLOUR, 2, 0), photometric="rgb", planarconfig="separate")
    assert_allclose(frame.data, COLOUR / 65535, rtol=1e-6)


def test_min_is_white(tmp_path):
    assert_allclose(read_tiff(tmp_path, GREY, photometric="miniswhite").data, 1 - GREY / 65535, atol=1e-6)


@pytest.mark.parametrize("factor", [257, 256, 1])
def test_palette(tmp_path, factor):
    colours = np.random.default_rng(0).integers(0, 256, (3, 256)).astype(np.uint16)
    frame = read_tiff(tmp_path, BYTES, photometric="palette", colormap=colours * factor)
    assert_allclose(frame.data, colours.T[BYTES] / 255, rtol=1e-6)
    grey = read_tiff(tmp_path, BYTES, photometric="palette", colormap=colours[[0, 0, 0]] * factor)
    assert_allclose(grey.data, colours[0][BYTES] / 255, rtol=1e-6)


@pytest.mark.parametrize(("picture", "photometric"), [(GREY, "minisblack"), (COLOUR, "rgb")])
@pytest.mark.parametrize("alpha", [OPAQUE, GREY], ids=["opaque", "transparent"])
def test_alpha_is_dropped_with_a_warning_if_it_mattered(tmp_path, picture, photometric, alpha):
    both = np.dstack([picture, alpha])
    imagecodecs.imwrite(tmp_path / "in.png", both)
    tiff = read_tiff(tmp_path, both, photometric=photometric, extrasamples=["unassalpha"])
    for frame in tiff, io.read(tmp_path / "in.png"):
        assert_allclose(frame.data, picture / 65535, rtol=1e-6)
        assert len(save(tmp_path / "out.tif", frame)["diagnostics"]) == (alpha is not OPAQUE)


def test_thumbnails_are_passed_over(tmp_path):
    with tifffile.TiffWriter(tmp_path / "in.tif") as tiff:
        tiff.write(GREY[::2, ::2], subfiletype=1, metadata=None)
        tiff.write(GREY, metadata=None)
    assert io.read(tmp_path / "in.tif").data.shape == GREY.shape


def test_jpeg_in_a_tiff_is_rgb_and_lossy(tmp_path):
    frame = read_tiff(tmp_path, np.full((32, 32, 3), (200, 100, 50), np.uint8), compression="jpeg")
    assert_allclose(frame.data[5, 5] * 255, (200, 100, 50), atol=2)
    assert frame.metadata.lossy


@pytest.mark.parametrize(
    ("array", "options", "cause"),
    [
        (np.stack([GREY] * 5), {}, "5 pages"),
        (np.stack([GREY] * 5), {"imagej": True, "truncate": True}, "5 pages"),
        (codes(40, 50, 4), {"photometric": "separated"}, "CMYK"),
        (codes(40, 50, 5), {"photometric": "minisblack", "planarconfig": "contig"}, "5 channels"),
        (codes(40, 50, 2), {"photometric": "minisblack", "planarconfig": "contig"}, "2 channels"),
        (GREY > 9000, {}, "1-bit"),
        (GREY.astype(np.complex64), {}, "complex"),
        (np.where(GREY > 9000, np.nan, -np.inf), {}, "infinite"),
        (GREY * 1e300, {}, "infinite"),
        (GREY[:8], {}, "too small"),
    ],
)
def test_refusals_name_the_cause(tmp_path, array, options, cause):
    with pytest.raises(ClipdenoiseError, match=cause):
        read_tiff(tmp_path, array, **options)


def test_a_missing_strip_is_not_read_as_black(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", GREY, compression="zlib", rowsperstrip=20)
    overwrite(
        tmp_path / "in.tif", "StripByteCounts", (fields_of(tmp_path / "in.tif")["StripByteCounts"][0], 0)
    )
    with pytest.raises(ClipdenoiseError, match="missing"):
        io.read(tmp_path / "in.tif")


@pytest.mark.parametrize("picture", [GREY, COLOUR, BYTES])
def test_png(tmp_path, picture):
    imagecodecs.imwrite(tmp_path / "in.png", picture)
    assert_allclose(io.read(tmp_path / "in.png").data, picture / np.iinfo(picture.dtype).max, rtol=1e-6)


def test_png_with_a_palette_or_several_frames(tmp_path):
    picture = Image.fromarray((COLOUR >> 8).astype(np.uint8)).quantize(16)
    picture.save(tmp_path / "in.png", transparency=3)
    assert_allclose(io.read(tmp_path / "in.png").data * 255, np.asarray(picture.convert("RGB")), atol=1e-4)
    Image.fromarray(BYTES).save(tmp_path / "in.png", save_all=True, append_images=[Image.fromarray(~BYTES)])
    with pytest.raises(ClipdenoiseError, match="animation"):
        io.read(tmp_path / "in.png")


def test_past_400_megapixels_is_refused_from_the_header(tmp_path):
    chunk = b"IHDR" + struct.pack(">IIBBBBB", 25000, 20000, 16, 0, 0, 0, 0)
    (tmp_path / "in.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\r" + chunk + zlib.crc32(chunk).to_bytes(4))
    tifffile.imwrite(tmp_path / "in.tif", GREY, metadata=None)
    overwrite(tmp_path / "in.tif", "ImageWidth", 25000)
    overwrite(tmp_path / "in.tif", "ImageLength", 20000)
    for name in "in.png", "in.tif":
        with pytest.raises(ClipdenoiseError, match="400 megapixels"):
            io.read(tmp_path / name)


def test_levels_and_pattern_can_be_given(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", GREY)
    frame = io.read(tmp_path / "in.tif", black_level=1000, white_level=60000, cfa="rggb")
    assert_allclose(frame.data, (GREY - 1000.0) / 59000, rtol=1e-6)
    assert frame.layout == RGGB and frame.white_is_clip and frame.black("B") == 1000


@pytest.mark.parametrize(
    ("cfa", "first_row", "names"),
    [
        ("BGGR", ("B", "G2"), RGGB.names),
        ("GRBG", ("G1", "R"), RGGB.names),
        ("GBRG", ("G2", "B"), RGGB.names),
        ("RGRG/GBGB/RGRG/GBGB", ("R", "G1"), RGGB.names),
        (QUAD, ("R", "R", "G1", "G1"), RGGB.names),
        (XTRANS, tuple("GGRGGB"), RGB.names),
        ("GMYC", ("G", "M"), tuple("CMYG")),
    ],
)
def test_planes_are_named_by_their_rows(tmp_path, cfa, first_row, names):
    imagecodecs.imwrite(tmp_path / "in.png", GREY)
    layout = io.read(tmp_path / "in.png", cfa=cfa).layout
    assert (layout.pattern[0], layout.names) == (first_row, names)


@pytest.mark.parametrize(
    "options",
    [
        {"cfa": "RGB"},
        {"cfa": "RGGX"},
        {"cfa": "GGGG"},
        {"cfa": ""},
        {"black_level": np.nan},
        {"black_level": 9, "white_level": 9},
    ],
)
def test_impossible_options_are_wrong_usage(options):
    with pytest.raises(UsageError):
        io.read("never opened.tif", **options)


def test_options_that_do_not_fit_the_file(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", COLOUR)
    with pytest.raises(ClipdenoiseError, match="not a mosaic"):
        io.read(tmp_path / "in.tif", cfa="RGGB")
    with pytest.raises(ClipdenoiseError, match="not above the black level"):
        io.read(tmp_path / "in.tif", black_level=70000)


def test_resolution_is_carried_but_not_a_foreign_arrangement(tmp_path):
    frame = read_tiff(tmp_path, GREY, resolution=(1234, 1234), description="<Scan/>", metadata=None)
    write(tmp_path / "out.tif", frame)
    fields = fields_of(tmp_path / "out.tif")
    assert fields["XResolution"] == (1234, 1) and "ImageDescription" not in fields
    assert_array_equal(tifffile.imread(tmp_path / "out.tif"), frame.data)


def test_tiffs_with_fields_of_a_raw_are_still_tiffs(tmp_path):
    pattern = [(33421, 3, 2, (2, 2)), (33422, 1, 4, b"\0\1\1\2")]
    assert read_tiff(tmp_path, GREY, photometric="cfa", extratags=pattern).layout == RGGB
    exported = [(271, 2, 0, "Canon"), (272, 2, 0, "Canon EOS 6D"), (50706, 1, 4, b"\1\4\0\0")]
    for picture in COLOUR, (COLOUR >> 8).astype(np.uint8):
        frame = read_tiff(tmp_path, picture, extratags=exported)
        assert frame.layout == RGB and not frame.is_raw
