"""Recordings that ended before their planned length, and OME descriptions in another file."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.io.reading import read_pages
from tests.io.carrying import run
from tests.io.files import codes
from tests.io.tiff.test_stacks import channels_of, copied, pixels_of, seen

PAGES = codes(12, 18, 20)
OME = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"'
OME += ' UUID="urn:{}">{}</OME>'


def left_out(path):
    said = [each.figures["pages"] for each in next(read_pages(path)).diagnostics]
    return said[0] if said else None


def write_pages(path, count, describe, **options):
    with tifffile.TiffWriter(path, ome=False) as tiff:
        for number, page in enumerate(PAGES[:count]):
            tiff.write(page, description=describe(number), metadata=None, **options)
    return path


def scanimage(path, count, planned, more=""):
    header = f"SI.hChannels.channelSave = [1;3]\nSI.hStackManager.framesPerSlice = {planned}\n{more}"
    return write_pages(path, count, lambda page: f"frameTimestamps_sec = {page // 2}", software=header)


@pytest.mark.parametrize("planned", [1000, "Inf", 6, 5])
@pytest.mark.parametrize("count", [2, 3, 11, 12])
def test_scanimage_keeps_its_channels_apart_wherever_it_stops(tmp_path, planned, count):
    source, whole = scanimage(tmp_path / "in.tif", count, planned), count - count % 2
    assert [pages for _, pages in channels_of(source)] == [[*range(0, whole, 2)], [*range(1, whole, 2)]]
    assert left_out(source) == (count % 2 or None)
    assert_allclose(
        tifffile.imread(copied(source)), PAGES[:whole].reshape(-1, 2, 18, 20).squeeze(), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("count", "averaged", "axes", "sizes"),
    [(12, 1, "ZTCYX", (2, 3, 2)), (10, 1, "TCYX", (5, 2)), (12, 3, "ZCYX", (6, 2))],
)
def test_scanimages_slices(tmp_path, count, averaged, axes, sizes):
    source = scanimage(tmp_path / "in.tif", count, 3, f"SI.hScan2D.logAverageFactor = {averaged}")
    assert seen(copied(source))[0] == [("shaped", axes, (*sizes, 18, 20))]


@pytest.mark.parametrize(
    "header", ["state.acq.numberOfChannelsSave=2\r", "scanimage.SI5.channelsSave = [1;2]\n"]
)
def test_older_scanimages_have_their_header_in_the_description(tmp_path, header):
    source = write_pages(tmp_path / "in.tif", 11, lambda _: header)
    assert_allclose(tifffile.imread(copied(source)), PAGES[:10].reshape(5, 2, 18, 20), rtol=1e-6)


def test_scanimages_header_and_time_stamps_are_carried_unless_stripped(tmp_path):
    source = scanimage(tmp_path / "in.tif", 12, 1000, "SI.hRoiManager.scanFrameRate = 30")
    result, said = run(source, "out.tif")
    for path in result, copied(result, "again.tif"):
        with tifffile.TiffFile(path) as tiff:
            stamps = [page.description for page in tiff.pages]
            notes = tiff.shaped_metadata[0]
        assert [notes["ImageDescription"], *stamps[1:]] == [
            f"frameTimestamps_sec = {n // 2}" for n in range(12)
        ]
        assert "scanFrameRate = 30" in notes["Software"] and "not_carried" not in said
    stripped = run(source, "stripped.tif", strip=True)[0].read_bytes()
    assert b"frameTimestamps" not in stripped and b"scanFrameRate" not in stripped


def test_fluoview_keeps_its_whole_time_points(tmp_path):
    header = np.zeros(1, tifffile.TIFF.MM_HEADER)
    for axis, (name, size) in enumerate([(b"X", 20), (b"Y", 18), (b"Ch", 2), (b"Time", 50)]):
        header["Dimensions"][0, axis]["Name"], header["Dimensions"][0, axis]["Size"] = name, size
    fields = [(34361, 1, header.nbytes, header.tobytes()), (34362, 12, 8, [0.0] * 8)]
    source = write_pages(tmp_path / "in.tif", 7, lambda _: None, extratags=fields)
    assert left_out(source) == 1 and seen(copied(source))[0] == [("shaped", "TCYX", (3, 2, 18, 20))]


def image(data, order="XYCZT", depth=1):
    return (
        f'<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="{order}" Type="uint16" SizeX="20" '
        f'SizeY="18" SizeC="2" SizeZ="{depth}" SizeT="10" PhysicalSizeX="0.8">'
        f'<Channel ID="Channel:0" Name="A"/><Channel ID="Channel:1" Name="B"/>{data}</Pixels></Image>'
    )


def ome(path, count, content):
    return write_pages(path, count, lambda page: None if page else OME.format("own", content))


@pytest.mark.parametrize("order", ["XYCZT", "XYZTC"])
@pytest.mark.parametrize(("count", "kept"), [(3, 2), (5, 4), (6, 6), (7, 6), (11, 6), (12, 12)])
def test_an_ome_recording_keeps_its_whole_time_points_or_slices(tmp_path, order, count, kept):
    places = (f'FirstC="{n % 2}" FirstZ="{n // 2 % 3}" FirstT="{n // 6}" IFD="{n}"' for n in range(count))
    source = ome(
        tmp_path / "in.tif", count, image("".join(f"<TiffData {each}/>" for each in places), order, 3)
    )
    assert left_out(source) == (count - kept or None)
    (((_, axes, _),), (result,)) = seen(copied(source))
    by_channel = np.moveaxis(result, axes.index("C"), 0).reshape(2, -1, 18, 20)
    assert_allclose(by_channel, [PAGES[0:kept:2], PAGES[1:kept:2]], rtol=1e-6)


@pytest.mark.parametrize("count", [6, 7])
def test_an_ome_description_of_all_planned_planes(tmp_path, count):
    result, said = run(ome(tmp_path / "in.tif", count, image('<TiffData PlaneCount="20"/>')), "out.tif")
    assert said["stopped_early"]["pages"] == count - 6 and seen(result)[0] == [
        ("ome", "TCYX", (3, 2, 18, 20))
    ]


def test_a_plane_that_is_missing_midway_is_refused(tmp_path):
    data = '<TiffData IFD="0" PlaneCount="3"/><TiffData FirstT="2" IFD="3" PlaneCount="4"/>'
    with pytest.raises(ClipdenoiseError, match="missing within"):
        next(read_pages(ome(tmp_path / "in.tif", 7, image(data))))


def with_companion(folder, name, uuid="set"):
    data = '<TiffData IFD="0" PlaneCount="4"><UUID FileName="renamed.tif">urn:own</UUID></TiffData>'
    data += '<TiffData FirstT="2" IFD="0" PlaneCount="4"><UUID FileName="next.tif">urn:next</UUID></TiffData>'
    if name.endswith(".tif"):
        write_pages(folder / name, 1, lambda _: OME.format(uuid, image(data)))
    else:
        (folder / name).write_text(OME.format(uuid, image(data)))
    return ome(folder / "in.tif", 4, f'<BinaryOnly MetadataFile="{name}" UUID="urn:set"/>')


@pytest.mark.parametrize("name", ["set.companion.ome", "first.ome.tif"])
def test_a_companion_gives_the_scale_and_the_channels(tmp_path, name):
    result, said = run(with_companion(tmp_path, name), "out.tif")
    assert not said.keys() & {"ome_ignored", "not_carried", "stopped_early"}
    assert channels_of(result) == [("A", [0, 2]), ("B", [1, 3])]
    assert pixels_of(result)[0].get("PhysicalSizeX") == "0.8"


@pytest.mark.parametrize("fault", ["missing", "damaged", "foreign", "elsewhere"])
def test_a_companion_that_cannot_be_used_is_named(tmp_path, fault):
    (tmp_path / "in").mkdir()
    name = "../" * (fault == "elsewhere") + "set.companion.ome"
    source = with_companion(tmp_path / "in", name, "other" if fault == "foreign" else "set")
    if fault == "missing":
        source.with_name(name).unlink()
    elif fault == "damaged":
        source.with_name(name).write_bytes(b"\xff<OME")
    (warning,) = next(read_pages(source)).diagnostics
    assert "is in set.companion.ome" in warning.message
