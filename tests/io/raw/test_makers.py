"""What makers' formats hold beyond rawpy's plain attributes."""

from dataclasses import replace
from io import BytesIO
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.cameras import XTRANS, Blob, Tiff, _sensor, chart, cr2, names, raf
from benchmarks.cases import codes as reported
from benchmarks.data import data_path
from benchmarks.dng import by_libraw, colour_error, written_unfiltered
from clipdenoise import io, write
from clipdenoise.diagnostics import Code
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import RGGB, Record
from clipdenoise.frame.metadata import Metadata
from clipdenoise.io.fields.directories import read_header
from clipdenoise.io.fields.lenses import with_lens
from clipdenoise.io.fields.tags import T, text
from clipdenoise.io.raw import libraw
from clipdenoise.pipeline.saving import save
from tests.io.files import codes, fields_of, iiq, rw2, write_dng
from tests.running import FAULTY, run


@pytest.fixture(autouse=True)
def without_exiftool(monkeypatch):
    monkeypatch.setenv("PATH", "")


def stored(path, content):
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("uneven", [False, True])
def test_phase_ones_black(tmp_path, uneven):
    light = np.full((64, 96), 3000)
    by_row, by_column = np.random.default_rng(0).integers(-40, 40, (2, 96, 2)) * uneven
    offsets = by_row[:64].repeat(48, axis=1) + by_column.T.repeat(32, axis=0)
    samples = light + 1024 - offsets
    samples[0, 4:6] = 0, 65535
    source = stored(tmp_path / "in.iiq", iiq(samples, by_row[:64], by_column))
    frame = io.read(source)
    assert set(frame.black_levels.values()) == {1024} and text(frame.metadata.exif, T.LensModel) == "LS 80mm"
    assert_allclose(frame.data[1:] * frame.span("R"), light[1:, 4:], atol=0.01)
    assert colour_error(by_libraw(written_unfiltered(source))[1:], by_libraw(source)[1:]) < 0.02


def test_fujifilms_black_pattern(tmp_path):
    levels = {"R": 1030, "G": 1022, "B": 1026}
    blacks = [levels[letter] for letter in XTRANS if letter != "/"]
    source = stored(tmp_path / "in.raf", raf(chart((240, 384), XTRANS, 1022), [(0xF00A, 4, blacks)]))
    assert io.read(source).black_levels == levels


@pytest.mark.parametrize("camera", [("NIKON", "D700"), ("KODAK", "Unheard Of")], ids=["in its table", "not"])
def test_a_matrix_that_libraw_applies_and_rawpy_does_not_show(tmp_path, camera):
    to_srgb = np.array([[1.7, -0.5, -0.2], [-0.3, 1.6, -0.3], [0.1, -0.7, 1.6]])
    rows = [part for row in to_srgb for value in (1, *row) for part in (round(1000 * value), 1000)]
    samples = np.tile([[900, 1400], [1400, 700]], (64, 64)).astype("<u2")
    sensor = [(256, 4, 128), (257, 4, 128), (258, 3, 16), (259, 3, 1), (262, 3, 32803), (277, 3, 1)]
    sensor += [(273, 4, Blob(samples.tobytes())), (279, 4, samples.nbytes)]
    sensor += [(33421, 3, (2, 2)), (33422, 1, b"\0\1\1\2"), (0x9218, 10, rows)]
    source = stored(tmp_path / "in.kdc", Tiff().finish([*names(*camera), *sensor]))
    with libraw.decoded(source.open("rb"), overruns=False, named_as_raw=True) as raw:
        assert_allclose(io.read(source).data * raw.white_level, raw.raw_image_visible, atol=0.01)
    target = written_unfiltered(source)
    for path in source, target:
        with libraw.decoded(path.open("rb"), overruns=False, named_as_raw=True) as raw:
            plain = {"user_wb": [1] * 4, "gamma": (1, 1), "no_auto_bright": True, "output_bps": 16}
            colour = raw.postprocess(**plain)[64, 64]
        expected = to_srgb @ [900, 1400, 700]
        assert_allclose(colour / colour[1], expected / expected[1], atol=0.01)


def test_a_sound_rw2_is_decoded_once_and_a_cut_one_is_refused(tmp_path, monkeypatch):
    whole = rw2()
    with pytest.raises(ClipdenoiseError, match="cut short"):
        io.read(stored(tmp_path / "cut.rw2", whole[:-20000]))
    monkeypatch.setattr(libraw, "_reads_past_end", again := Mock())
    metadata = io.read(stored(tmp_path / "in.rw2", whole)).metadata
    assert not again.called
    assert text(metadata.exif, T.LensModel) == "LUMIX G 20/F1.7"
    assert b"Panasonic\0" in metadata.tags[T.DNGPrivateData].data and T.LensCorrectionsLost in metadata.tags


def test_an_rw2_that_libraw_does_not_decode_is_not_called_cut_short(tmp_path):
    with pytest.raises(ClipdenoiseError, match="not a raw format that LibRaw decodes"):
        io.read(stored(tmp_path / "in.rw2", rw2(version=6)))


def test_a_headerless_file_is_warned_of_and_takes_the_users_pattern():
    source = data_path("headerless/rggb_1920x1080.raw")
    (warning,) = (each.message for each in io.read(source).diagnostics)
    assert "GBRG" in warning and "--cfa" in warning and "--white-level" in warning
    frame = io.read(source, cfa="RGGB", white_level=1023)
    assert frame.layout == RGGB and not frame.diagnostics and T.ColorMatrix1 not in frame.metadata.tags
    assert_allclose(frame.data.ravel() * 1023, np.fromfile(source, "<u2"), atol=0.001)


@pytest.mark.parametrize("name", ["out.dng", "out.tif"])
def test_canons_lens_is_named_without_exiftool(tmp_path, name):
    write(tmp_path / name, io.read(stored(tmp_path / "in.cr2", cr2(chart((160, 400), "RG/GB", 2048)))))
    assert fields_of(tmp_path / name)["ExifTag"]["LensModel"] == "EF50mm f/1.8 STM"


def test_olympuss_lens_and_corrections(tmp_path):
    note = Tiff(magic=b"OLYMPUS\0II\3\0", room=64)
    inner = [(0x2010, 13, [(0x203, 2, "M.12-40mm F2.8")]), (0x2040, 13, [(0x150A, 11, (0.1, 0, 0, 1))])]
    table = note.table(inner)
    note.data[12 : 12 + len(table)] = table
    file = BytesIO(Tiff(magic=b"IIRO").finish(names("OLYMPUS CORPORATION", "E-M1", bytes(note.data))))
    metadata = with_lens(Metadata(), file, read_header(file))
    assert text(metadata.exif, T.LensModel) == "M.12-40mm F2.8" and T.LensCorrectionsLost in metadata.tags


def test_a_lens_that_only_xmp_names(tmp_path):
    xmp = b"<rdf:Description aux:LensID='7' aux:Lens='24 &amp; 70'/>"
    frame = io.read(write_dng(tmp_path / "in.dng", codes(40, 40), tags=[(700, 1, len(xmp), xmp)]))
    assert text(frame.metadata.exif, T.LensModel) == "24 & 70"


def test_lost_corrections_are_told_once_a_run_and_in_each_files_json(tmp_path):
    vignetting = [(0xF010, 10, (100, 1, 80, 1))]
    for name in "a.raf", "b.raf":
        stored(tmp_path / name, raf(chart((240, 384), XTRANS, 1022), vignetting))
    result = run("denoise", tmp_path, "--format", "dng", "--json", "--threads", "1", *FAULTY)
    assert ["lens_corrections_lost" in reported(line) for line in result.lines] == [True, True]
    assert result.err.count(Code.LENS_CORRECTIONS_LOST().message) == 1
    frame = replace(
        io.read(stored(tmp_path / "c.raf", raf(chart((240, 384), XTRANS, 1022)))),
        record=Record("denoised", {}),
    )
    assert reported(save(tmp_path / "c.dng", frame)) == []


def test_both_greens_of_sonys_pixel_shift_are_averaged(tmp_path):
    samples = codes(200, 320, 4, low=1000, high=1400) + np.array([0, 900, 900, 500], np.uint16)
    fields = [field for field in _sensor(samples[:, :, 0], "<") if field[0] in (254, 256, 257, 259, 278, 284)]
    fields += [(258, 3, [14] * 4), (262, 3, 34892), (277, 3, 4)]
    fields += [(273, 4, Blob(samples.tobytes())), (279, 4, samples.nbytes)]
    source = stored(tmp_path / "in.arq", Tiff().finish([*names("SONY", "ILCE-7RM3"), (330, 4, fields)]))
    frame = io.read(source)
    red, green, second, blue = np.moveaxis(samples[:, :288], 2, 0)
    error = frame.data * frame.white_level - np.dstack([red, (green + second) / 2, blue])
    assert np.abs(error).max() < 0.51 and abs(error.mean()) < 0.01
    assert colour_error(by_libraw(written_unfiltered(source)), by_libraw(source, half_size=False)) < 0.01
