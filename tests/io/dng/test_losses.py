"""Whatever a raw or a DNG holds is in its result, or is named in one warning. tifffile lists both."""

import shutil
import struct
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import tifffile

from benchmarks.cameras import XTRANS, Tiff, _sensor, arw, chart, cr2, names, raf
from benchmarks.data import data_path
from clipdenoise import io
from clipdenoise.diagnostics import Code
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import Record
from clipdenoise.pipeline.saving import save
from tests.io.files import codes, fields_of, rationals, rw2, write_dng, write_nef

#: What tells only how the source was stored, or is untrue of other samples.
NO_LOSS = {"XResolution", "YResolution", "ResolutionUnit", "ReferenceBlackWhite", "TIFFEPStandardID"}
NO_LOSS |= {"YCbCrCoefficients", "YCbCrPositioning", "LinearizationTable", "NoiseProfile", "ActiveArea"}
NO_LOSS |= {"RawDataUniqueID", "NewRawImageDigest", "PreviewApplicationName", "PreviewApplicationVersion"}
NO_LOSS |= {"PreviewSettingsDigest", "PreviewDateTime", "CFAPattern", "CompressedBitsPerPixel"}
NO_LOSS |= {"SampleFormat", "OpcodeList2"}


@pytest.fixture(autouse=True)
def without_exiftool(monkeypatch):
    program = shutil.which("exiftool")
    monkeypatch.setenv("PATH", "")
    return program


def listing(path):
    """Each field's code by its name. Exif's come without codes."""
    with tifffile.TiffFile(path) as tiff:
        pages = [page for first in tiff.pages for page in (first, *(first.pages or ()))]
        found = {tag.name: tag.code for page in pages for tag in page.tags}
        linked = [tag.value for tag in tiff.pages.first.tags if tag.name in ("ExifTag", "GPSTag")]
    return {name: name for fields in linked for name in fields} | found


def named_losses(source, name="out.dng"):
    notes = save(source.with_name(name), replace(io.read(source), record=Record("denoised", {})))
    warnings = [each for each in notes["diagnostics"] if each.code is Code.NOT_CARRIED]
    assert len(warnings) <= 1
    return warnings[0].figures["parts"] if warnings else []


def lost_in_silence(source):
    said, after = " ".join(named_losses(source)), listing(source.with_name("out.dng"))
    if "DNGPrivateData" in after:
        after["MakerNote"] = 37500
    return {name for name, code in listing(source).items() if name not in after and str(code) not in said}


def nef_with(path, main=(), beside=()):
    sensor = [*_sensor(codes(64, 96), "<"), *beside]
    path.write_bytes(Tiff().finish([*names("NIKON", "NIKON D700"), (330, 4, sensor), *main]))
    return path


def test_no_field_of_a_dng_vanishes_unseen(tmp_path):
    invented = [(code, 4, 2, (1, 2)) for code in (40000, 50000, 52999, 65000)]
    known = [(50827, 2, 0, "IMG.CR2"), (50828, 7, 8, bytes(8)), (50933, 4, 1, 8), (51081, 2, 0, "Reel")]
    known += [rationals(51058, 2.8, 5), (42033, 2, 0, "123"), (52552, 2, 0, "Group"), (34859, 3, 1, 2)]
    source = write_dng(tmp_path / "in.dng", codes(48, 64), tags=[*invented, *known])
    assert lost_in_silence(source) <= NO_LOSS
    assert len(named_losses(source)) == len(named_losses(source, "out.tif")) == 6


def test_no_field_of_a_camera_raw_vanishes_unseen(tmp_path):
    source = nef_with(tmp_path / "in.nef", [(65000, 2, "note"), (33423, 2, "Full")], [(50001, 4, 7)])
    assert lost_in_silence(source) <= NO_LOSS
    assert named_losses(source) == ["the field 50001", "the field 65000"]


@pytest.mark.parametrize(
    "name",
    [
        "blackmagic_pocket_dark.dng",
        "canon_550d_magiclantern_chart.dng",
        "canon_6d_lossy_linear.dng",
        "rpi_imx296_dark_a.dng",
        "nikon_d1_soft_green.nef",
    ],
)
def test_real_files_lose_nothing(tmp_path, name):
    source = tmp_path / name
    shutil.copyfile(data_path(f"raws/{name}"), source)
    assert lost_in_silence(source) <= NO_LOSS and not io.read(source).metadata.dropped


ORDINARY = {
    "in.cr2": lambda path: path.write_bytes(cr2(chart((160, 400), "RG/GB", 2048))),
    "in.arw": lambda path: path.write_bytes(arw(chart((160, 400), "RG/GB", 512))),
    "in.raf": lambda path: path.write_bytes(raf(chart((240, 384), XTRANS, 1022))),
    "in.rw2": lambda path: path.write_bytes(rw2()),
    "in.nef": lambda path: write_nef(path, codes(64, 96)),
    "in.kdc": lambda path: shutil.copyfile(data_path("raws/kodak_dc120_uncompressed.kdc"), path),
    "grey.dng": lambda path: write_dng(path, codes(64, 96), None, tags=[(50936, 2, 0, "Profile")]),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_raw_gets_no_warning(tmp_path, name):
    ORDINARY[name](tmp_path / name)
    assert named_losses(tmp_path / name) == named_losses(tmp_path / name, "out.tif") == []
    assert named_losses(tmp_path / "out.dng", "again.dng") == []


def test_a_crws_records_are_carried(tmp_path, without_exiftool):
    if without_exiftool is None:
        pytest.skip("exiftool is not installed")
    source = tmp_path / "in.crw"
    shutil.copyfile(data_path("raws/canon_g2_0304.crw"), source)
    assert named_losses(source) == []
    # Without the pictures, and one table that exiftool prints in two ways
    left_out = ["--*Image", "--RawData", "--JpgFromRaw", "--CanonColorInfo1"]
    command = [without_exiftool, "-a", "-S", "-G1", "-MakerNotes:all", *left_out]
    runs = (subprocess.run([*command, path], capture_output=True) for path in (source, tmp_path / "out.dng"))
    before, after = (set(run.stdout.splitlines()) for run in runs)
    assert len(before) > 50 and before <= after


def test_both_gain_tables_are_carried_to_their_places(tmp_path):
    old, new = bytes(range(80)), bytes(range(96))
    source = write_dng(tmp_path / "in.dng", codes(48, 64), tags=[(52525, 7, 80, old), (52544, 7, 96, new)])
    assert named_losses(source) == []
    with tifffile.TiffFile(tmp_path / "out.dng") as tiff:
        main = tiff.pages.first
        assert (main.pages[0].tags[52525].value, main.tags[52544].value) == (old, new)
        assert main.tags["DNGVersion"].value == b"\1\7\0\0"


@pytest.mark.parametrize(
    ("kind", "photometric", "parts"),
    [
        (0, 32803, ["2 of its 3 raw frames"]),
        (4, 4, ["the transparency mask"]),
        (8, 51177, ["the depth map"]),
        (16, 34892, ["the enhanced image"]),
        (0x10004, 52527, ["the semantic masks"]),
        (1, 34892, []),
    ],
)
def test_a_dngs_further_pictures_are_named(tmp_path, kind, photometric, parts):
    tiff, following = Tiff(), 0
    raw = [field for field in _sensor(codes(48, 64), "<") if field[0] != 258] + [(258, 3, 16)]
    other = [field for field in raw if field[0] not in (254, 262)] + [(254, 4, kind), (262, 3, photometric)]
    for _ in range(2):
        following = tiff.put(tiff.table(other, following))
    (source := tmp_path / "in.dng").write_bytes(tiff.finish([*raw, (50706, 1, b"\1\4\0\0")], following))
    assert named_losses(source) == parts


def test_frames_that_only_libraw_sees_are_named(tmp_path):
    tiff = Tiff()
    first, second = ([f for f in _sensor(codes(64, 96, seed=n), "<") if f[0] != 262] for n in (0, 1))
    content = tiff.finish([*names("PENTAX", "PENTAX K-1"), *first], tiff.put(tiff.table(second)))
    (source := tmp_path / "in.pef").write_bytes(content)
    assert named_losses(source) == ["all of its raw frames but the first"]


def test_what_a_dng_has_no_place_for_is_named(tmp_path):
    picture, profile = codes(48, 64), (34675, 7, 8, bytes(range(8)))
    tifffile.imwrite(tmp_path / "plain.tif", picture)
    tifffile.imwrite(tmp_path / "in.tif", picture, imagej=True, extratags=[profile])
    tifffile.imwrite(tmp_path / "scan.tif", picture, resolution=(600, 600))
    assert named_losses(tmp_path / "plain.tif") == []
    assert "34675" in named_losses(tmp_path / "in.tif")[0]
    assert named_losses(tmp_path / "scan.tif") == ["the resolution"]


@pytest.mark.parametrize(("flags", "oldest"), [(0, b"\1\6\0\0"), (1, b"\1\3\0\0")])
def test_the_backward_version_reaches_the_mandatory_opcodes(tmp_path, flags, oldest):
    warp = struct.pack(">II4sII", 1, 14, b"\1\6\0\0", flags, 4) + b"data"
    named_losses(write_dng(tmp_path / "in.dng", codes(48, 64), tags=[(51022, 7, len(warp), warp)]))
    fields = fields_of(tmp_path / "out.dng")
    assert (fields["DNGVersion"], fields["DNGBackwardVersion"]) == (b"\1\6\0\0", oldest)


@pytest.mark.parametrize(("down", "across"), [(2, 1), (1, 2), (2, 2), (3, 6)])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_interleaved_rows_and_columns_are_put_back(tmp_path, down, across, compression):
    samples = codes(41, 50)
    stored = np.concatenate([samples[first::down] for first in range(down)])
    stored = np.concatenate([stored[:, first::across] for first in range(across)], axis=1)
    tags = [(50975, 3, 1, down), (52547, 3, 1, across), (50829, 4, 4, (1, 2, 41, 50))]
    frame = io.read(write_dng(tmp_path / "in.dng", stored, tags=tags, compression=compression))
    np.testing.assert_allclose(frame.data * 3839 + 256, samples[1:, 2:], atol=0.01)
    assert not frame.metadata.dropped


def test_blocks_within_tiles_are_refused(tmp_path):
    with pytest.raises(ClipdenoiseError, match="in blocks"):
        io.read(write_dng(tmp_path / "in.dng", codes(40, 40), tags=[(50974, 3, 2, (2, 2))]))
