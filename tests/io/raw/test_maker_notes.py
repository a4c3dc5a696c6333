"""The exposure that a camera held back, and Canon's lens corrections. exiftool confirms the notes."""

import shutil
import struct
import subprocess
from dataclasses import replace
from io import BytesIO

import pytest
from numpy.testing import assert_allclose

from benchmarks.cameras import Tiff, _sensor, names
from clipdenoise import io, write
from clipdenoise.frame import Record
from clipdenoise.frame.metadata import Metadata
from clipdenoise.io.fields.containers import raw_header
from clipdenoise.io.fields.directories import read_header
from clipdenoise.io.fields.lenses import with_lens
from clipdenoise.io.fields.makers import held_back_exposure, private_data
from clipdenoise.io.fields.tags import T, numbers
from clipdenoise.io.ownership import stored_record
from clipdenoise.io.sidecars import write_sidecar
from tests.io.files import codes, fields_of, ratios, small_tiff


def self_contained(mark, fields, order="<"):
    note = Tiff(order, magic=mark, room=64)
    table = note.table(fields)
    note.data[len(mark) : len(mark) + len(table)] = table
    return bytes(note.data)


def nikon(*fields):
    return "NIKON CORPORATION", b"Nikon\0\x02\x10\0\0" + small_tiff(fields)


def fujifilm(*fields):
    return "FUJIFILM", self_contained(b"FUJIFILM\x0c\0\0\0", list(fields))


def olympus(*gradation):
    settings = [(0x2020, 13, [(0x50F, 8, gradation)])]
    return "OM Digital Solutions", self_contained(b"OM SYSTEM\0\0\0II\4\0", settings)


def canon(optimizer, tone_priority):
    return "Canon", [(0x4018, 4, (16, 0, optimizer, tone_priority))]


def pentax(mark, on):
    return "RICOH IMAGING COMPANY, LTD.", self_contained(mark, [(0x69, 7, bytes([on, 0, 0, 0]))], ">")


#: A maker and its note, the EV, and what exiftool says of it.
MODES = [
    (fujifilm((0x1403, 3, 400)), 2, "DevelopmentDynamicRange: 400"),
    (fujifilm((0x140B, 3, 200)), 1, "AutoDynamicRange: 200%"),
    (fujifilm((0x1403, 3, 100)), 0, "DevelopmentDynamicRange: 100"),
    (nikon((0x1E, 3, 1), (0x22, 3, 5)), 0.66, "ActiveD-Lighting: High"),
    (nikon((0x22, 3, 65535)), 0, "ActiveD-Lighting: Auto"),
    (nikon((0x1E, 3, 4)), 2, "ColorSpace: "),
    (canon(0, 0), 0.5, "AutoLightingOptimizer: Standard"),
    (canon(3, 1), 1, "HighlightTonePriority: On"),
    (canon(3, 0), 0, "AutoLightingOptimizer: Off"),
    (olympus(0, 0, 0, 1), 0.33, "Auto-Override"),
    (olympus(-1, -1, 1, 0), 0.66, "Low Key"),
    (olympus(0, -1, 1, 0), 0, "Gradation: Normal"),
    (pentax(b"AOC\0MM", 1), 1, "DynamicRangeExpansion: On"),
    (pentax(b"PENTAX \0MM", 1), 1, "DynamicRangeExpansion: On"),
    (pentax(b"AOC\0MM", 0), 0, "DynamicRangeExpansion: Off"),
]


@pytest.mark.parametrize(("camera", "ev", "said"), MODES, ids=[mode[2] for mode in MODES])
def test_the_stops_that_each_mode_holds_back(camera, ev, said):
    content = Tiff().finish(names(camera[0], "Model", camera[1]))
    file = BytesIO(content)
    assert sum(numbers(held_back_exposure(file, read_header(file)), T.HeldBackExposure)) == pytest.approx(ev)
    if shutil.which("exiftool"):
        assert (
            said
            in subprocess.run(["exiftool", "-S", "-"], input=content, capture_output=True).stdout.decode()
        )


def test_a_cr3s_note_is_read_and_carried():
    boxes = {
        b"CMT1": [(271, 2, b"Canon\0")],
        b"CMT3": [(0x4018, 4, (16, 0, 2, 1))],
        b"CMT4": [(1, 2, b"N\0")],
    }
    content = b"\0\0\0\x0cftypcrx "
    for name, fields in boxes.items():
        content += struct.pack(">I", 8 + len(small_tiff(fields))) + name + small_tiff(fields)
    header = raw_header(file := BytesIO(content), None)
    assert numbers(held_back_exposure(file, header), T.HeldBackExposure) == [1.66]
    assert (
        private_data(header)[T.DNGPrivateData].data[14:] == b"II\0\0\0\x08" + small_tiff(boxes[b"CMT3"])[8:]
    )


@pytest.mark.parametrize("through", [None, "step.tif", "step.dng"])
def test_they_reach_baseline_exposure_and_darktables_sidecar(tmp_path, monkeypatch, through):
    monkeypatch.setenv("PATH", "")
    make, note = nikon((0x22, 3, 7))
    source, target = tmp_path / "in.nef", tmp_path / "out.dng"
    source.write_bytes(
        Tiff().finish([*names(make, "NIKON D700", note), (330, 4, _sensor(codes(64, 96), "<"))])
    )
    frame = replace(io.read(source), record=Record("declipped", {}))
    frame.data[5, 5] = 2**0.5
    if through:
        write(tmp_path / through, frame, channels="mosaic")
        frame = io.read(tmp_path / through)
    write(target, frame)
    assert_allclose(ratios(fields_of(target)["BaselineExposure"]), 1.5, atol=2e-4)
    for converter in "darktable", "rawtherapee":
        write_sidecar(target, converter, stored_record(target))
    assert struct.pack("<f", 1.5).hex() in (tmp_path / "out.dng.xmp").read_text()
    # RawTherapee adds nothing to the source.
    assert "Compensation=0.5000" in (tmp_path / "out.dng.pp3").read_text()


@pytest.mark.parametrize(
    ("settings", "data", "is_lost"),
    [
        (None, bytes(8), False),
        (None, b"\0\x10data..", True),
        (0, b"\0\x10data..", False),
        (1, bytes(8), True),
    ],
)
def test_canons_lens_corrections_count_unless_they_are_turned_off(settings, data, is_lost):
    note = [(0x4015, 7, data)] + [(0x4016, 4, (32, 0, 0, 0, 0, 0, 0, settings))] * (settings is not None)
    file = BytesIO(Tiff().finish(names("Canon", "Canon EOS R6", note)))
    assert (T.LensCorrectionsLost in with_lens(Metadata(), file, read_header(file)).tags) == is_lost
