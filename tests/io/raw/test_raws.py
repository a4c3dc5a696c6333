import io as streams
import os
import struct
import tracemalloc

import numpy as np
import pytest
import rawpy
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.cases import codes as reported
from benchmarks.data import data_path
from clipdenoise import io, write
from clipdenoise.frame import MONOCHROME, RGB
from clipdenoise.io.fields.containers import embedded_header
from clipdenoise.io.fields.tags import T, integer, numbers, text
from clipdenoise.pipeline.saving import save
from tests.io import files
from tests.io.files import QUAD, XTRANS, codes, rationals, write_cr2, write_dng, write_nef


@pytest.mark.parametrize("cfa", ["RGGB", "BGGR", "GRBG", "GBRG", XTRANS, QUAD, "GMYC"])
@pytest.mark.parametrize("margins", [(0, 0), (1, 3), (4, 5)])
def test_the_pattern_starts_at_the_active_area(tmp_path, cfa, margins):
    level = {"R": 1000, "G": 2000, "B": 3000, "C": 500, "M": 700, "Y": 900}
    pattern = np.array([level[letter] for letter in cfa.replace("/", "")], np.uint16)
    visible = np.tile(pattern.reshape(int(len(pattern) ** 0.5), -1), (30, 30))[:45, :51]
    top, left = margins
    area = (50829, 4, 4, (top, left, top + 45, left + 51))
    frame = io.read(write_dng(tmp_path / "in.dng", np.pad(visible, ((top, 2), (left, 3))), cfa, tags=[area]))
    assert frame.data.shape == (45, 51) and frame.is_raw and frame.quantized
    for name, index in frame.layout.sites():
        assert_allclose(frame.data[index], (level[name[0]] - 256) / (4095 - 256), rtol=1e-6)


def test_each_plane_has_its_own_black_and_values_under_it_are_kept(tmp_path):
    samples, black = codes(40, 40, low=100), np.array([[250.25, 260], [270, 280.5]])
    frame = io.read(
        write_dng(tmp_path / "in.dng", samples, "GBRG", black=black, tags=[(50713, 3, 2, (2, 2))])
    )
    assert frame.black_levels == {"G2": 250.25, "B": 260, "R": 270, "G1": 280.5}
    everywhere = np.tile(black, (20, 20))
    assert_allclose(frame.data, (samples - everywhere) / (4095 - everywhere), rtol=1e-6)
    assert frame.data.min() < 0


def test_black_by_row_and_column_is_taken_out_and_the_clip_stays_one_code(tmp_path):
    by_row, by_column = np.tile([-3, -3, 3, 3], 10), np.tile([2, 2, -2, -2], 10)
    samples = (1256 + by_row[:, None] + by_column).astype(np.uint16)
    samples[:8, :8] = 4095
    tags = [rationals(50715, by_column), rationals(50716, by_row)]
    frame = io.read(write_dng(tmp_path / "in.dng", samples, tags=tags))
    assert_allclose(np.unique(frame.data), [1000 / 3839, 1], rtol=1e-6)


@pytest.mark.parametrize(("depth", "layout"), [((), MONOCHROME), ((3,), RGB)])
def test_linear_dngs(tmp_path, depth, layout):
    samples = codes(40, 50, *depth)
    frame = io.read(write_dng(tmp_path / "in.dng", samples, None))
    assert frame.layout == layout
    assert_allclose(frame.data, (samples - 256.0) / 3839, rtol=1e-6)


def test_float_and_deflated_dngs_keep_their_values(tmp_path):
    floats = np.geomspace(1e-7, 3, 1600, dtype=np.float32).reshape(40, 40)
    path = write_dng(tmp_path / "in.dng", floats, black=0, white=1, compression="zlib", predictor=True)
    assert_array_equal(io.read(path).data, floats)
    table = (50712, 3, 256, tuple(range(0, 4096, 16)))
    path = write_dng(tmp_path / "in.dng", codes(40, 40, low=0, high=256), compression="zlib", tags=[table])
    assert_allclose(io.read(path).data, (codes(40, 40, low=0, high=256) * 16 - 256.0) / 3839, rtol=1e-6)


def test_what_the_estimator_is_told(tmp_path):
    tags = [(51041, 12, 6, (1e-3, 1e-6, 2e-3, 2e-6, 3e-3, 3e-6)), rationals(50935, 0.5, 5)]
    path = write_dng(tmp_path / "in.dng", codes(40, 40), black=0, white=4000, tags=tags)
    metadata = io.read(path).metadata
    assert metadata.noise_reduced and not metadata.lossy
    assert metadata.noise_profile == {
        "R": (1e-3, 1e-6),
        "G1": (2e-3, 2e-6),
        "G2": (2e-3, 2e-6),
        "B": (3e-3, 3e-6),
    }
    a, b = io.read(path, black_level=1000, white_level=3000).metadata.noise_profile["R"]
    # The variance at 2000 DN, in DN squared, is the same under both scales.
    assert (a * 0.5 + b) * 2000**2 == pytest.approx((1e-3 * 0.5 + 1e-6) * 4000**2)


def test_a_white_far_under_the_data_is_not_believed(tmp_path):
    frame = io.read(write_dng(tmp_path / "in.dng", codes(40, 40, high=60000), black=0, white=255))
    assert frame.white_level == 65535 and frame.diagnostics[0].figures == {"declared": 255, "used": 65535}


@pytest.mark.parametrize(
    ("write", "make", "model", "orientation"),
    [(write_nef, "NIKON CORPORATION", "NIKON D700", 6), (write_cr2, "Canon", "Canon EOS 6D", 8)],
)
@pytest.mark.parametrize("name", ["in.raw", "misnamed.tif"])
def test_makers_formats_agree_with_libraw(tmp_path, write, make, model, orientation, name):
    path = write(tmp_path / name, codes(64, 96, low=2100))
    frame = io.read(path)
    tags = frame.metadata.tags
    assert (text(tags, T.Make), text(tags, T.Model), integer(tags, T.Orientation)) == (
        make,
        model,
        orientation,
    )
    assert numbers(frame.metadata.exif, T.ExposureTime) == [1 / 250]
    with rawpy.imread(str(path)) as raw:
        black = np.array(raw.black_level_per_channel)[raw.raw_colors_visible]
        assert_allclose(frame.data, (raw.raw_image_visible - black) / (raw.white_level - black), rtol=1e-6)
        assert raw.rgb_xyz_matrix.any()
        assert_allclose(numbers(tags, T.ColorMatrix1), raw.rgb_xyz_matrix[:3].ravel(), atol=1e-6)


NAMES = files.small_tiff([(271, 2, b"Maker\0"), (272, 2, b"Model One\0")])
WITH_EXIF = files.small_tiff([(271, 2, b"Maker\0"), (272, 2, b"Model One\0"), (34665, 4, 200)]).ljust(
    200, b"\0"
)
WITH_EXIF += files.directory(files.EXIF, 200)


def box(name, content):
    return struct.pack(">I", 8 + len(content)) + name + content


@pytest.mark.parametrize(
    "content",
    [
        box(b"ftyp", b"crx ")
        + box(b"moov", box(b"CMT1", NAMES) + box(b"CMT2", files.small_tiff(files.EXIF))),
        b"FUJIFILMCCD-RAW 0201".ljust(148, b"\0") + b"\xff\xd8\xff\xe1\x10\0Exif\0\0" + WITH_EXIF,
        b"\0MRM\0\0\x10\0\0TTW\0\0\x0a\0" + WITH_EXIF,
    ],
    ids=["CR3", "RAF", "MRW"],
)
def test_exif_is_found_inside_other_containers(content):
    header = embedded_header(streams.BytesIO(content))
    assert (text(header.main, T.Model), integer(header.exif, T.ISO)) == ("Model One", 6400)


@pytest.mark.parametrize("name", [b"-dash [1] %d \xc3\xa9.nef", b"latin \xe9.nef"])
def test_awkward_names(tmp_path, name):
    try:
        path = write_nef(tmp_path / os.fsdecode(name), codes(64, 96))
    except (OSError, UnicodeError):
        pytest.skip("this file system takes only UTF-8 names")
    assert reported(save(path.with_suffix(".dng"), io.read(path))) == []
    assert_array_equal(io.read(path.with_suffix(".dng")).data, io.read(path).data)


def test_reading_and_writing_make_no_further_whole_copies(tmp_path):
    path = write_dng(tmp_path / "in.dng", codes(4096, 1500))
    write(tmp_path / "imports.dng", io.read(write_dng(tmp_path / "small.dng", codes(40, 40))))
    tracemalloc.start()
    try:
        frame = io.read(path)
        assert tracemalloc.get_traced_memory()[1] < 1.1 * frame.data.nbytes
        for name in "out.tif", "out.dng":
            tracemalloc.reset_peak()
            save(tmp_path / name, frame)
            assert tracemalloc.get_traced_memory()[1] < 1.6 * frame.data.nbytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "model", "names", "lossy"),
    [
        ("canon_d30_5s.crw", "Canon EOS D30", "R G1 G2 B", False),
        ("canon_g1_cmyg_8s.crw", "Canon PowerShot G1", "C M Y G", False),
        ("canon_550d_magiclantern_chart.dng", "Canon EOS Kiss X4", "R G1 G2 B", False),
        ("blackmagic_pocket_dark.dng", "", "R G1 G2 B", False),
        ("canon_6d_lossy_linear.dng", "Canon EOS 6D", "R G B", True),
    ],
)
def test_real_raws_agree_with_libraw(name, model, names, lossy):
    frame = io.read(data_path(f"raws/{name}"))
    assert (text(frame.metadata.tags, T.Model), frame.metadata.lossy) == (model, lossy)
    assert frame.layout.names == tuple(names.split()) and not frame.diagnostics
    with rawpy.imread(frame.source) as raw:
        for plane, index in frame.layout.sites():
            colour = raw.raw_colors_visible[index][0, 0] if frame.layout.pattern else index[2]
            assert (plane[0], frame.black(plane)) == (
                chr(raw.color_desc[colour]),
                raw.black_level_per_channel[colour],
            )
            dn = frame.data[index] * frame.span(plane) + frame.black(plane)
            assert np.abs(dn - raw.raw_image_visible[index]).max() < 0.02
