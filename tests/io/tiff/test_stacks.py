"""Stacks are read page by page and written again, with tifffile as the witness."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.cases import codes as reported
from clipdenoise import io, write
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import stack as stacks
from clipdenoise.io.reading import opened, read_pages
from clipdenoise.io.samples import Overrides
from clipdenoise.io.tiff import writing
from clipdenoise.pipeline.saving import saving_stack
from tests.io.files import codes, overwrite

HYPER = codes(2, 3, 2, 18, 20, high=60000)
PAGES = HYPER.reshape(-1, 18, 20)
GREY = {"photometric": "minisblack"}
SCALE = {"axes": "TZCYX", "unit": "um", "spacing": 0.5, "finterval": 2.5, "Labels": ["GFP", "µRed"] * 6}
RAMP = np.arange(256) * 257 * 3
HOT = np.clip([RAMP, RAMP - 65535, RAMP - 2 * 65535], 0, 65535).astype(np.uint16)


def copied(source, name="out.tif", units="dn"):
    target = source.with_name(name)
    with opened(source, Overrides()) as stack, saving_stack(target, stack.container, units=units) as writer:
        for page in stack:
            writer.add(page)
        writer.finish([stack.page(channel.pages[0]) for channel in stack.container.channels()])
    return target


def channels_of(path):
    with opened(path, Overrides()) as stack:
        return [(each.name, each.pages) for each in stack.container.channels()]


def seen(path):
    with tifffile.TiffFile(path) as tiff:
        return [(each.kind, each.axes, each.shape) for each in tiff.series], [
            each.asarray() for each in tiff.series
        ]


def pixels_of(path):
    with tifffile.TiffFile(path) as tiff:
        return ElementTree.fromstring(tiff.ome_metadata).findall(".//{*}Pixels")


@pytest.fixture
def source(tmp_path):
    return tmp_path / "in.tif"


@pytest.mark.parametrize(
    ("array", "options"),
    [
        (PAGES, {"metadata": None, "compression": "zlib"}),
        (PAGES, {"bigtiff": True, "byteorder": ">"}),
        (HYPER, {"metadata": {"axes": "TZCYX"}, "truncate": True}),
        (HYPER[:1], {"metadata": {"axes": "PTCYX"}, "tile": (16, 16)}),
        (HYPER, {"imagej": True, "metadata": SCALE}),
        (HYPER, {"imagej": True, "truncate": True, "byteorder": ">"}),
        (HYPER, {"ome": True, "metadata": {"axes": "CTZYX"}}),
        (HYPER, {"ome": True, "metadata": {"axes": "TZCYX"}, "compression": "lzw"}),
        (codes(5, 18, 20, 3), {"photometric": "rgb"}),
        (codes(5, 18, 20, 3), {"photometric": "rgb", "ome": True}),
        (codes(5, 3, 18, 20), {"photometric": "rgb", "planarconfig": "separate"}),
    ],
    ids=lambda value: str(value)[:70] if isinstance(value, dict) else "",
)
def test_axes_flavour_and_values_are_kept_and_read_back(source, array, options):
    tifffile.imwrite(source, array, **GREY | options)
    for result in copied(source), copied(copied(source, "normalized.tif", None), "again.tif"):
        assert seen(result)[0] == seen(source)[0]
        assert_allclose(seen(result)[1], seen(source)[1], rtol=1e-6)
        assert channels_of(result) == channels_of(source)


@given(st.permutations("TZC"), st.tuples(*[st.integers(1, 3)] * 3), st.booleans())
def test_a_channel_is_the_pages_at_one_place_of_its_axis(tmp_path_factory, axes, sizes, is_ome):
    path, axes = tmp_path_factory.getbasetemp() / "axes.tif", "".join(axes)
    numbers = np.arange(np.prod(sizes), dtype=np.uint16).reshape(sizes)
    array = np.broadcast_to(numbers[..., None, None], (*sizes, 16, 16))
    tifffile.imwrite(path, array, ome=is_ome, metadata={"axes": axes + "YX"}, **GREY)
    expected = np.moveaxis(numbers, axes.index("C"), 0)
    assert [pages for _, pages in channels_of(path)] == [each.ravel().tolist() for each in expected]


@pytest.mark.parametrize("order", "<>")
def test_imagej_keeps_its_scale_labels_and_display(source, order):
    shown = {"LUTs": [(HOT >> 8).astype(np.uint8)] * 2, "Ranges": (0, 65535, 13107, 26214), "max": 13107.0}
    metadata = SCALE | shown | {"Info": "taken on Friday"}
    tifffile.imwrite(source, HYPER, imagej=True, byteorder=order, resolution=(8, 4), metadata=metadata)
    normalized = copied(source, "normalized.tif", None)
    for result, white in (normalized, 1), (copied(normalized), 65535):
        with tifffile.TiffFile(result) as tiff:
            kept = tiff.imagej_metadata
            assert tiff.pages.first.resolution == (8, 4)
            assert tiff.series[0].dataoffset  # ImageJ reads all pages from the first one's place.
        for key in "unit", "spacing", "finterval", "Labels", "Info", "LUTs":
            assert_array_equal(kept[key], metadata[key])
        assert_allclose([*kept["Ranges"], kept["max"]], np.multiply([0, 1, 0.2, 0.4, 0.2], white))


def test_imagej_becomes_ome_by_name(source):
    tifffile.imwrite(source, HYPER, imagej=True, resolution=(8, 4), metadata=SCALE)
    result = copied(source, "out.OME.tif")
    assert seen(result)[0] == [("ome", "TZCYX", HYPER.shape)]
    assert_allclose(tifffile.imread(result), HYPER, rtol=1e-6)
    (pixels,) = pixels_of(result)
    keys = "PhysicalSizeX", "PhysicalSizeY", "PhysicalSizeZ", "TimeIncrement"
    assert [pixels.get(key) + pixels.get(key + "Unit") for key in keys] == [
        "0.125µm",
        "0.25µm",
        "0.5µm",
        "2.5s",
    ]
    assert [each.get("Name") for each in pixels.findall("{*}Channel")] == ["GFP", "µRed"]


def test_positions_share_their_channels_unless_they_differ_in_size(source):
    with tifffile.TiffWriter(source, ome=True) as tiff:
        for array in HYPER[0], HYPER[1], HYPER[0, :, :, :16]:
            names = {"axes": "ZCYX", "Channel": {"Name": ["A", "<B>"]}, "PhysicalSizeX": 0.108}
            tiff.write(array, metadata=names, **GREY)
    assert channels_of(source) == [
        *[("A", [0, 2, 4, 6, 8, 10]), ("<B>", [1, 3, 5, 7, 9, 11])],
        *[("A", [12, 14, 16]), ("<B>", [13, 15, 17])],
    ]
    result = copied(source)
    assert seen(result)[0] == seen(source)[0]
    assert_allclose(seen(result)[1][1], HYPER[1], rtol=1e-6)
    assert {(each.get("Type"), each.get("PhysicalSizeX")) for each in pixels_of(result)} == {
        ("float", "0.108")
    }


def test_one_file_of_an_ome_set_gives_the_planes_that_it_holds(source):
    data = "".join(
        f'<TiffData FirstC="{c}" FirstT="{t}" IFD="{2 - t}">'
        f'<UUID FileName="{c}.tif">urn:uuid:{c}</UUID></TiffData>'
        for c in range(2)
        for t in range(3)
    )
    xml = (
        '<?xml version="1.0"?>'
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:1">'
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint16" '
        'SizeX="20" SizeY="18" SizeC="2" SizeZ="1" SizeT="3">'
        '<Channel ID="Channel:0" Name="A"/><Channel ID="Channel:1" Name="B"/>'
        f'{data}<Plane TheC="0" TheZ="0" TheT="2" DeltaT="7"/><Plane TheC="1" TheZ="0" TheT="2" DeltaT="8"/>'
        "</Pixels></Image></OME>"
    )
    tifffile.imwrite(source, PAGES[:3], description=xml, metadata=None, **GREY)
    result = copied(source)
    assert channels_of(result) == [("B", [0, 1, 2])]
    assert_allclose(tifffile.imread(result), PAGES[2::-1], rtol=1e-6)
    planes = pixels_of(result)[0].findall("{*}Plane")
    assert [(each.get("TheC"), each.get("DeltaT")) for each in planes] == [("0", "8")]


def test_a_single_page_keeps_its_scale(source):
    result = source.with_name("out.tif")
    tifffile.imwrite(source, PAGES[0], imagej=True, resolution=(8, 8), metadata={"unit": "um"})
    write(result, io.read(source))
    with tifffile.TiffFile(result) as tiff:
        assert (tiff.imagej_metadata["unit"], tiff.pages.first.resolution) == ("um", (8, 8))
    tifffile.imwrite(source, PAGES[0], ome=True, metadata={"PhysicalSizeX": 0.108})
    write(result, io.read(source))
    assert pixels_of(result)[0].get("PhysicalSizeX") == "0.108"
    assert_array_equal(tifffile.imread(result), io.read(source).data, strict=True)


def test_the_planes_of_a_mosaic_are_the_channels_of_an_ome(source):
    tifffile.imwrite(source, codes(32, 40))
    write(result := source.with_name("out.ome.tif"), io.read(source, cfa="RGGB"), channels="all")
    assert seen(result)[0] == [("ome", "CYX", (4, 16, 20))]
    assert_array_equal(io.read(result).data, io.read(source).data)


@pytest.mark.parametrize(
    "options",
    [{"imagej": True, "colormap": HOT}, {"colormap": HOT}, {"imagej": True, "photometric": "miniswhite"}],
    ids=["imagej", "plain", "inverted"],
)
def test_counts_with_a_display_table_stay_counts(source, options):
    counts = (PAGES[0] >> 8).astype(np.uint8)
    tifffile.imwrite(source, counts, **options)
    assert_allclose(io.read(source).data, counts / 255, rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"metadata": None, "compression": "zlib"},
        {},
        {"imagej": True},
        {"imagej": True, "truncate": True},
        {"ome": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("share", [0.3, 0.6, 0.97])
def test_a_stack_that_is_cut_short_never_passes_for_a_shorter_one(source, options, share):
    tifffile.imwrite(source, PAGES, **options)
    source.write_bytes(source.read_bytes()[: int(share * source.stat().st_size)])
    with pytest.raises(ClipdenoiseError, match="cut short"):
        list(read_pages(source))


def test_a_damaged_page_is_named(source):
    tifffile.imwrite(source, PAGES, compression="zlib")
    for path in copied(source), source:
        with tifffile.TiffFile(path) as tiff:
            place = tiff.pages[6].dataoffsets[0] + 100
        with path.open("r+b") as file:
            file.seek(place)
            file.write(b"dust")
        with pytest.raises(ClipdenoiseError, match=r"^page 7 of 12: .*damaged"):
            list(read_pages(path))


def test_pages_of_another_size_are_refused(source):
    for page in PAGES[0], PAGES[1], PAGES[2, :16]:
        tifffile.imwrite(source, page, append=True)
    with pytest.raises(ClipdenoiseError, match="page 3 differs"):
        list(read_pages(source))


def test_the_limit_is_known_from_the_header(source, monkeypatch):
    for description in "ImageJ=1.54\nimages=100001\n", json.dumps({"shape": [100001, 18, 20]}):
        tifffile.imwrite(source, PAGES[0], description=description, metadata=None)
        with pytest.raises(ClipdenoiseError, match="limit of 100,000"):
            list(read_pages(source))
    monkeypatch.setattr(stacks, "MAX_PAGES", 11)
    tifffile.imwrite(source, PAGES, metadata=None)
    with pytest.raises(ClipdenoiseError, match="12 pages are past the limit"):
        next(read_pages(source))


def test_a_page_that_was_taken_from_a_stack_with_its_description_is_one_picture(source):
    tifffile.imwrite(
        source, PAGES[0], metadata=None, description="ImageJ=1.54\nimages=5\nslices=5\nunit=um\n"
    )
    assert reported(io.read(source)) == ["pages_missing"]
    write(result := source.with_name("out.tif"), io.read(source))
    assert seen(result)[0] == [("imagej", "YX", (18, 20))]


def test_a_page_that_was_taken_from_an_ome_stack_is_one_picture(source):
    tifffile.imwrite(source, HYPER, ome=True, **GREY)
    tifffile.imwrite(source, PAGES[0], description=tifffile.tiffcomment(source).encode(), metadata=None)
    frame = io.read(source)
    assert frame.data.shape == (18, 20) and frame.diagnostics


def test_a_large_stack_becomes_a_bigtiff(source, monkeypatch):
    monkeypatch.setattr(writing, "BIGTIFF_BYTES", 5000)
    monkeypatch.setattr(writing, "STRIP_BYTES", 500)
    tifffile.imwrite(source, HYPER, ome=True, **GREY)
    with tifffile.TiffFile(copied(source)) as tiff:
        assert tiff.is_bigtiff
        assert_allclose(tiff.asarray(), HYPER, rtol=1e-6)


def test_an_ome_description_that_cannot_be_read_is_warned_of(source):
    tifffile.imwrite(source, HYPER, ome=True, **GREY)
    overwrite(source, "ImageDescription", "<OME><Image></OME>")
    pages = list(read_pages(source))
    assert len(pages) == 12 and reported(pages[0]) == ["ome_ignored"]


def test_very_many_unnamed_channels_are_taken_for_a_series(source):
    tifffile.imwrite(source, codes(32, 16, 16), imagej=True)
    assert len(channels_of(source)) == 32
    tifffile.imwrite(source, codes(33, 16, 16), imagej=True)
    assert len(channels_of(source)) == 1 and reported(next(read_pages(source))) == ["channels_pooled"]
    assert seen(copied(source))[0] == seen(source)[0]
