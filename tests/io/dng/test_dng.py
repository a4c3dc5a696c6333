import json
import shutil
import struct
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import rawpy
import tifffile
from hypothesis import example, given
from hypothesis import strategies as st
from imagecodecs import jpeg8_decode
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.data import data_path
from benchmarks.dng import by_libraw, colour_error
from clipdenoise import io, write
from clipdenoise.diagnostics import Code
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import MONOCHROME, RGB, RGGB, Record
from clipdenoise.io.patterns import parse_cfa
from clipdenoise.io.reading import opened, read_pages
from clipdenoise.io.samples import Overrides
from clipdenoise.pipeline.saving import save
from tests.io import files
from tests.io.files import QUAD, XTRANS, codes, fields_of, frame_of, ratios, write_cr2, write_dng, write_nef

LAYOUTS = [RGGB, parse_cfa("GBRG"), parse_cfa(XTRANS), parse_cfa(QUAD), parse_cfa("GMYC"), MONOCHROME, RGB]
needs_exiftool = pytest.mark.skipif(not shutil.which("exiftool"), reason="exiftool is not installed")


def as_libraw_reads(path):
    with rawpy.imread(str(path)) as raw:
        samples = raw.raw_image[..., :3] if raw.raw_image.ndim == 3 else raw.raw_image
        black = raw.black_level_per_channel[0]
        return (samples.astype(float) - black) / (raw.white_level - black)


def denoised(path):
    return replace(io.read(path), record=Record("denoised", {}))


def exiftool(path):
    return json.loads(subprocess.run(["exiftool", "-j", "-n", path], capture_output=True, check=True).stdout)[
        0
    ]


@example(RGGB, 40, 512)
@example(RGB, 22, 22)
@example(RGB, 500, 500)
@given(st.sampled_from(LAYOUTS), st.integers(22, 600), st.integers(22, 800))
def test_libraw_reads_what_was_written_at_any_size(tmp_path_factory, layout, height, width):
    frame, path = frame_of(layout, (height, width)), tmp_path_factory.getbasetemp() / "sizes.dng"
    assert save(path, frame, threads=2)["headroom_ev"] == 0
    assert np.abs(as_libraw_reads(path) - frame.data).max() < 0.6 * 1.05 / 65535
    again = io.read(path)
    assert (again.layout, again.record, again.black_levels) == (layout, frame.record, frame.black_levels)
    assert again.is_raw and again.metadata.noise_reduced
    assert np.abs(again.data - frame.data).max() < 1e-5


@pytest.mark.parametrize("layout", LAYOUTS)
def test_whole_codes_are_stored_exactly_at_their_own_levels(tmp_path, layout):
    frame = frame_of(layout, stage="simulated", quantized=True)
    dn = codes(*frame.data.shape, low=0, high=5000).clip(max=4200)
    write(tmp_path / "out.dng", replace(frame, data=((dn - 64.0) / 4031).astype(np.float32)))
    assert_allclose(as_libraw_reads(tmp_path / "out.dng") * 4031 + 64, dn, atol=1e-9)
    again = io.read(tmp_path / "out.dng")
    assert again.quantized and not again.metadata.noise_reduced and again.record.stage == "simulated"


def test_threads_read_the_same_samples(tmp_path, monkeypatch):
    save(tmp_path / "a.dng", frame_of(shape=(901, 600)))
    (alone,) = read_pages(tmp_path / "a.dng")
    monkeypatch.setattr("clipdenoise.frame.tiles.BAND_SAMPLES", 33 * 600)
    with opened(tmp_path / "a.dng", Overrides(), threads=3) as stack:
        (shared,) = stack
    assert np.array_equal(alone.data, shared.data)


def test_the_bytes_depend_on_neither_threads_nor_time(tmp_path):
    for threads in 1, 3:
        save(tmp_path / f"{threads}.dng", frame_of(shape=(900, 300)), threads=threads)
    assert (tmp_path / "1.dng").read_bytes() == (tmp_path / "3.dng").read_bytes()


def test_headroom_is_the_least_that_holds_the_values(tmp_path):
    source = write_dng(tmp_path / "in.dng", codes(48, 64), tags=[files.rationals(50730, 0.25)])
    frame = replace(io.read(source), record=Record("declipped", {}))
    frame.data[5, 5] = 1.5
    headroom = save(tmp_path / "out.dng", frame)["headroom_ev"]
    assert headroom == pytest.approx(np.log2(1.5), abs=1e-4)
    assert ratios(fields_of(tmp_path / "out.dng")["BaselineExposure"]) == pytest.approx(0.25 + headroom)
    assert_allclose(as_libraw_reads(tmp_path / "out.dng") * 2**headroom, frame.data, atol=2e-5)
    again = io.read(tmp_path / "out.dng")
    assert_allclose(again.data, frame.data, atol=2e-5)
    save(tmp_path / "again.dng", again)
    assert ratios(fields_of(tmp_path / "again.dng")["BaselineExposure"]) == pytest.approx(
        0.25 + headroom, abs=2e-4
    )
    # A sensor that runs past its declared white does not darken a result that is only denoised.
    assert save(tmp_path / "out.dng", replace(frame, record=Record("denoised", {})))["headroom_ev"] == 0


def opcodes(*numbers):
    data = b"".join(struct.pack(">I4sII", number, b"\1\3\0\0", 1, 4) + b"data" for number in numbers)
    return struct.pack(">I", len(numbers)) + data


def test_a_dngs_own_description_is_carried_without_what_would_be_stale(tmp_path):
    kept = [
        (274, 3, 1, 8),
        files.rationals(50722, files.MATRIX * 0.9),
        files.rationals(50964, np.eye(3)),
        files.rationals(50719, (4, 2), 5),
        files.rationals(50720, (50, 40), 5),
        (50779, 3, 1, 17),
        (51022, 7, 24, opcodes(1)),
    ]
    stale = [(51041, 12, 2, (1e-3, 1e-6)), (51111, 1, 16, bytes(16)), (50712, 3, 4096, tuple(range(4096)))]
    tags = [*kept, *stale, (51009, 7, 44, opcodes(7, 9))]
    source = write_dng(tmp_path / "in.dng", codes(48, 64), tags=tags, byteorder=">")
    (warning,) = (each.message for each in save(tmp_path / "out.dng", denoised(source))["diagnostics"])
    before, after = fields_of(source), fields_of(tmp_path / "out.dng")
    for name in [
        "Make",
        "Model",
        "UniqueCameraModel",
        "Orientation",
        "CalibrationIlluminant2",
        "OpcodeList3",
    ]:
        assert after[name] == before[name]
    for name in [
        "ColorMatrix1",
        "ColorMatrix2",
        "ForwardMatrix1",
        "AsShotNeutral",
        "DefaultCropOrigin",
        "DefaultCropSize",
    ]:
        assert_array_equal(ratios(after[name]), ratios(before[name]))
    assert after["OpcodeList2"] == opcodes(9) and "MapTable" in warning
    assert not after.keys() & {"NoiseProfile", "NewRawImageDigest", "LinearizationTable"}
    assert after["NoiseReductionApplied"] == (1, 1) and after["DNGBackwardVersion"] == b"\1\3\0\0"


@pytest.mark.parametrize("name", ["out.dng", "out.tif"])
def test_shooting_data_arrives_without_exiftool(tmp_path, monkeypatch, name):
    monkeypatch.setenv("PATH", "")
    write(tmp_path / name, denoised(write_nef(tmp_path / "in.nef", codes(64, 96))))
    fields = fields_of(tmp_path / name)
    assert [fields[name] for name in ("Model", "Orientation", "Artist")] == ["NIKON D700", 6, "Someone"]
    exif = [
        fields["ExifTag"][name] for name in ("ExposureTime", "ISOSpeedRatings", "LensModel", "MeteringMode")
    ]
    assert exif == [(1, 250), 6400, "Fifty f/1.8", 5] and fields["GPSTag"]["GPSLatitudeRef"] == "N"


def test_a_crws_basics_arrive_without_exiftool(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    write(tmp_path / "out.dng", denoised(data_path("raws/canon_g2_0304.crw")))
    fields = fields_of(tmp_path / "out.dng")
    assert (fields["Make"], fields["Model"]) == ("Canon", "Canon PowerShot G2")
    assert (fields["ExifTag"]["FNumber"], fields["ExifTag"]["DateTimeOriginal"]) == (
        (4, 1),
        "2022:01:20 08:13:24",
    )
    assert_array_equal(ratios(fields["DefaultCropSize"]), (2272, 1704))


@needs_exiftool
def test_the_maker_note_stays_readable_and_exiftool_adds_what_it_says(tmp_path):
    write(tmp_path / "out.dng", denoised(write_cr2(tmp_path / "-%d.cr2", codes(64, 96, low=2100))))
    assert fields_of(tmp_path / "out.dng")["ExifTag"]["CameraOwnerName"] == "An owner"
    write(tmp_path / "out.dng", denoised(write_nef(tmp_path / "in.nef", codes(64, 96))))
    assert exiftool(tmp_path / "out.dng")["WB_RBLevels"] == "2 1.5 1 1"


@needs_exiftool
@pytest.mark.parametrize("name", ["out.dng", "out.tif"])
def test_a_result_that_the_user_has_tagged_still_reads_back(tmp_path, name):
    write(tmp_path / name, frame_of())
    subprocess.run(["exiftool", "-q", "-Artist=Someone", "-Subject=night", tmp_path / name], check=True)
    assert io.read(tmp_path / name).record == frame_of().record


def test_a_failing_exiftool_costs_only_the_extras(tmp_path, monkeypatch):
    frame = denoised(write_nef(tmp_path / "in.nef", codes(64, 96)))
    monkeypatch.setattr(shutil, "which", lambda name: str(tmp_path / "gone"))
    assert save(tmp_path / "out.dng", frame)["diagnostics"][0].code is Code.EXIFTOOL_FAILED
    assert fields_of(tmp_path / "out.dng")["ExifTag"]["ISOSpeedRatings"] == 6400


@pytest.mark.parametrize("through", [None, "mosaic", "all"])
@pytest.mark.parametrize("make", [write_nef, write_cr2, write_dng])
def test_libraw_develops_the_result_as_it_does_the_source(tmp_path, monkeypatch, make, through):
    monkeypatch.setenv("PATH", "")
    scene = codes(64, 96, low=2300, high=2400) + np.arange(96, dtype=np.uint16) * 2
    source = make(
        tmp_path / "in.raw", scene - np.tile([[1000, 0], [0, 700]], (32, 48)).astype(np.uint16) // 4
    )
    frame = denoised(source)
    if through:
        write(tmp_path / "step.tif", frame, channels=through)
        frame = io.read(tmp_path / "step.tif")
    write(tmp_path / "out.dng", frame)
    assert_allclose(by_libraw(tmp_path / "out.dng"), by_libraw(source), atol=2e-3)


@pytest.mark.parametrize("name", ["canon_d30_5s.crw", "canon_g1_cmyg_8s.crw", "kodak_dc120_uncompressed.kdc"])
def test_cameras_with_no_balance_four_colours_or_oblong_pixels(tmp_path, monkeypatch, name):
    monkeypatch.setenv("PATH", "")
    source = data_path(f"raws/{name}")
    write(tmp_path / "out.dng", denoised(source))
    developed, original = by_libraw(tmp_path / "out.dng"), by_libraw(source)
    assert developed.shape == original.shape and colour_error(developed, original) < 0.005


def test_the_preview_shows_the_result(tmp_path):
    frame = frame_of(RGB)
    frame.data[:, :32], frame.data[:, 32:] = (0.2159, 0, 0), (0, 0, 1)
    write(tmp_path / "out.dng", frame)
    with rawpy.imread(str(tmp_path / "out.dng")) as raw:
        preview = jpeg8_decode(raw.extract_thumb().data)
    assert_allclose(preview[10, [4, -4]], [(128, 0, 0), (0, 0, 255)], atol=3)
    assert_array_equal(tifffile.imread(tmp_path / "out.dng", key=0), preview)


def test_a_picture_too_small_for_converters_is_refused(tmp_path):
    with pytest.raises(ClipdenoiseError, match="write a TIFF"):
        write(tmp_path / "out.dng", np.zeros((20, 40)))
