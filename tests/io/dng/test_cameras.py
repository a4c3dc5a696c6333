"""Full-size raws under real cameras' names, each beside its DNG."""

import struct
from dataclasses import replace

import numpy as np
import pytest
import rawpy
from numpy.testing import assert_allclose

from benchmarks.cameras import CAMERAS, Tiff, _sensor, arw, chart, names
from benchmarks.data import data_path
from benchmarks.dng import by_darktable, by_libraw, by_rawtherapee, chart_view, written_unfiltered
from clipdenoise import io, write
from clipdenoise.frame import Record
from clipdenoise.io.fields.tags import T, text_tag
from tests.io.files import codes, fields_of, ratios, write_dng

#: darktable has a lower white for these than the other two have, and no DNG can suit all three.
DARKTABLE_SPANS = {"EOS 80D.cr2": (14338 - 2048) / (16383 - 2048), "D5600.nef": (15892 - 600) / (16383 - 600)}
#: Its lens module: embedded metadata, all corrections, no lens from the database, both strengths 1.
LENS = struct.pack("<3i5fi256si4fi", 0, 7, 0, 1, 1, 50, 2.8, 1000, 1, b"", 0, 1, 1, 1, 1, 1)
LENS_XMP = f"""<x:xmpmeta xmlns:x="adobe:ns:meta/">
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<rdf:Description xmlns:darktable="http://darktable.sf.net/" darktable:xmp_version="5"
 darktable:history_end="1" darktable:iop_order_version="2" darktable:auto_presets_applied="0">
<darktable:history><rdf:Seq><rdf:li darktable:num="0" darktable:operation="lens" darktable:enabled="1"
 darktable:modversion="6" darktable:params="{LENS.hex()}" darktable:multi_priority="0"/></rdf:Seq>
</darktable:history></rdf:Description></rdf:RDF></x:xmpmeta>"""


@pytest.mark.parametrize("name", CAMERAS)
@pytest.mark.slow
def test_the_same_framing_and_grey_in_three_converters(tmp_path, name):
    source = tmp_path / name
    source.write_bytes(CAMERAS[name]())
    target = written_unfiltered(source)
    for converter in "LibRaw", "RawTherapee", "darktable":
        (grey, edges), (ours, moved) = (chart_view(path, converter) for path in (source, target))
        span = DARKTABLE_SPANS.get(name, 1) if converter == "darktable" else 1
        assert_allclose(ours, grey * span, rtol=0.02, err_msg=converter)
        assert_allclose(moved, edges, atol=0.004, err_msg=converter)
        assert np.ptp(ours) < 0.01 * ours.mean()
    for path in source, target:
        path.unlink()


@pytest.mark.slow
def test_darktable_applies_sonys_lens_corrections(tmp_path):
    source, xmp = tmp_path / "in.arw", tmp_path / "lens.xmp"
    source.write_bytes(arw(chart((400, 600), "RG/GB", 512)))
    xmp.write_text(LENS_XMP)
    # By way of a TIFF, which has to carry them too
    write(tmp_path / "step.tif", replace(io.read(source), record=Record("denoised", {})), channels="mosaic")
    write(tmp_path / "out.dng", io.read(tmp_path / "step.tif"))
    theirs = by_darktable(source, xmp=xmp)[:, :, 1]
    ours, plain = (by_darktable(tmp_path / "out.dng", xmp=each)[:, :, 1] for each in (xmp, None))

    def corner_gain(picture):
        return picture[-40:-10, -40:-10].mean() / picture[210:240, 310:340].mean()

    def square_area(picture):
        return (picture > 2 * picture[210:240, 310:340].mean()).sum()

    assert corner_gain(plain) == pytest.approx(1, abs=0.02) and corner_gain(ours) > 1.3
    assert corner_gain(ours) == pytest.approx(corner_gain(theirs), rel=0.02)
    assert abs(square_area(ours) - square_area(theirs)) < 20 < 100 < square_area(plain) - square_area(ours)


@pytest.mark.parametrize("width", [3200, 4480])
def test_libraw_shows_an_lx100_at_its_own_width(tmp_path, width):
    frame = io.read(write_dng(tmp_path / "in.dng", codes(32, width)))
    camera = {T.Make: text_tag("Panasonic"), T.Model: text_tag("DMC-LX100")}
    write(
        tmp_path / "out.dng",
        replace(frame, metadata=replace(frame.metadata, tags=frame.metadata.tags | camera)),
    )
    with rawpy.imread(str(tmp_path / "out.dng")) as raw:
        assert raw.sizes.width == width
    assert io.read(tmp_path / "out.dng").metadata.tags[T.Model] == camera[T.Model]
    assert fields_of(tmp_path / "out.dng")["Make"] == "Panasonic"


@pytest.mark.parametrize(("model", "width"), [("ILCE-7RM3", 5216), ("ILCE-7RM4", 9600)])
@pytest.mark.slow
def test_rawtherapee_does_not_trim_the_right_margin_twice(tmp_path, model, width):
    sensor = [*_sensor(chart((64, width), "RG/GB", 512), "<"), (0x7000, 3, 0)]
    (source := tmp_path / "in.arw").write_bytes(Tiff().finish([*names("SONY", model), (330, 4, sensor)]))
    target = written_unfiltered(source)
    assert 0 <= by_rawtherapee(target).shape[1] - by_rawtherapee(source).shape[1] <= 4
    assert by_libraw(target).shape == by_libraw(source).shape and fields_of(target)["Model"] == model


def test_a_crop_that_starts_on_an_odd_row_keeps_the_cameras_size(tmp_path):
    write(tmp_path / "out.dng", io.read(data_path("raws/canon_g1_cmyg_8s.crw")))
    fields = fields_of(tmp_path / "out.dng")
    assert [*ratios(fields["DefaultCropOrigin"]), *ratios(fields["DefaultCropSize"])] == [20, 7, 2048, 1536]
