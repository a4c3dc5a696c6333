"""Whatever a source holds is in its result, or named in one warning. Other programs list both files."""

import io
import struct
import zlib
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image, ImageCms

from benchmarks.data import data_path
from clipdenoise import read
from clipdenoise.pipeline.files import merge_files
from clipdenoise.pipeline.saving import losses
from clipdenoise.settings import Settings
from tests.io.carrying import converted, run
from tests.io.files import codes, fields_of, small_tiff, write_dng, write_nef

GREY, PAGES = codes(24, 32), codes(2, 2, 24, 32)
RGB = (codes(24, 32, 3) >> 4).astype(np.uint8)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
#: By the TIFF specification, the fields that only tell how and by which program the samples were stored.
STORAGE = {254, 256, 257, 258, 259, 262, 273, 277, 278, 279, 284, 305, 317, 339}
MAKERS = [
    (34682, 2, 0, "[Scan]\r\nPixelWidth=6.7e-009\r\n"),
    (315, 2, 0, "An author"),
    (33550, 12, 3, (30.0, 30.0, 0.0)),
    (42113, 2, 0, "9999"),
    (64001, 2, 0, "an invented text"),
    (64002, 4, 2, (7, 123456)),
    (64003, 7, 6, b"\1\2\3\4\5\6"),
]
FLAVOURS = {
    "plain": {"metadata": None, "description": "a note"},
    "foreign": {"metadata": None, "description": "<Scan speed='3'/>"},
    "shaped": {"metadata": {"invented": "an entry"}, "description": "a note"},
    "imagej": {"imagej": True, "metadata": {"unit": "furlong", "invented": "an entry", "Info": "a note"}},
    "ome": {"ome": True, "metadata": {"PhysicalSizeX": 0.25, "Description": "a note"}},
}


def listed(path):
    """Each field and each entry of a description, as (the words that would name it, its value)."""
    if path.suffix == ".fits":
        cards = (card for unit in fits.HDUList.fromstring(path.read_bytes()) for card in unit.header.cards)
        return {(card.keyword, str(card.value)) for card in cards}
    with tifffile.TiffFile(path) as tiff:
        tags = [tag for page in tiff.pages for tag in page.aspage().tags if tag.code not in STORAGE]
        found = {(str(tag.code), str(tag.value)) for tag in tags if tag.code not in (270, 50838, 50839)}
        entries = tiff.imagej_metadata or (tiff.shaped_metadata or [{}])[0]
        found |= {(key, str(value)) for key, value in entries.items() if key not in ("shape", "axes")}
        if tiff.is_ome:
            for element in ElementTree.fromstring(tiff.ome_metadata).iter():
                own = {key: element.get(key) for key in element.attrib.keys() - {"Type", "Creator", "UUID"}}
                found |= {("OME", f"{key}={value}") for key, value in (own | {"": element.text}).items()}
        structured = {
            tiff.ome_metadata,
            tiff.pages.first.imagej_description,
            tiff.pages.first.shaped_description,
        }
        found |= {("270", tag.value) for tag in tags if tag.code == 270 and tag.value not in structured}
    arrangement = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack", "mode", "loop")
    return {
        ("270" if key == "ImageDescription" else key, value) for key, value in found if key not in arrangement
    }


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif", "out.fits"])
@pytest.mark.parametrize("array", [GREY, PAGES], ids=["picture", "stack"])
@pytest.mark.parametrize("flavour", FLAVOURS)
def test_tiff(tmp_path, flavour, array, name):
    options = {"extratags": [(*each, True) for each in MAKERS], "resolution": (8, 4), "byteorder": ">"}
    tifffile.imwrite(source := tmp_path / "in.tif", array, photometric=1, **options, **FLAVOURS[flavour])
    result, lacking = converted(source, name)
    held = listed(source) - {("296", "1")}  # No unit
    missing = {key for key, _ in held - listed(result)}
    assert {"64002", "64003"} <= missing
    assert {key for key, _ in held if key in lacking} == missing
    if name != "out.fits":
        assert not missing & {"34682", "315", "33550", "64001", "282"}


def test_the_fields_of_later_pages(tmp_path):
    with tifffile.TiffWriter(source := tmp_path / "in.tif") as tiff:
        for number in range(3):
            fields = [(64001, 2, 0, f"at {number} s"), (64002, 12, 1, number / 2)]
            tiff.write(GREY, metadata=None, extratags=fields[: number + 1])
    result, lacking = converted(source, "out.tif")
    assert {key for key, _ in listed(source) - listed(result)} == {"64002"}
    assert lacking == "the field 64002 of later pages"
    assert "the text of each page" in converted(source, "out.fits")[1]


def test_further_pictures_are_named_but_not_previews(tmp_path):
    with tifffile.TiffWriter(source := tmp_path / "in.tif") as tiff:
        tiff.write(GREY, subifds=1, metadata=None)
        tiff.write(GREY[::2, ::2], subfiletype=1, metadata=None)
    assert not converted(source, "out.tif")[1]
    with tifffile.TiffWriter(source) as tiff:
        tiff.write(GREY, subifds=1, metadata=None)
        tiff.write(GREY, metadata=None)
        tiff.write(GREY > 900, subfiletype=4, photometric="mask", metadata=None)
    assert converted(source, "out.tif")[1] == "its transparency mask; the pictures in its SubIFDs"


def test_planes_keep_the_scale_and_name_the_rest(tmp_path):
    tifffile.imwrite(source := tmp_path / "in.tif", RGB, iccprofile=PROFILE, resolution=(8, 8), ome=True)
    result, lacking = converted(source, "out.tif", channels="G")
    assert "OME" in lacking and "34675" in lacking and fields_of(result)["XResolution"] == (8, 1)
    tifffile.imwrite(source, codes(48, 64), resolution=(8, 8))
    result, lacking = converted(source, "out.tif", cfa="RGGB", channels="all")
    assert not lacking and fields_of(result)["XResolution"] == (4, 1)
    mosaic = fields_of(converted(result, "mosaic.tif", again=True, channels="mosaic")[0])
    assert mosaic["XResolution"] == (8, 1) and "PageName" not in mosaic


def test_a_merge_names_its_stacks_description(tmp_path):
    scene = np.random.default_rng(0).normal(2000, 30, (2, 64, 64)).astype(np.uint16)
    tifffile.imwrite(source := tmp_path / "in.tif", scene, ome=True, metadata={"axes": "TYX"})
    facts = merge_files([source], tmp_path / "out.tif", Settings(noise=(0, 2e-7), threads=1), denoise=False)
    assert ["the OME description"] in [each.get("parts") for each in facts["diagnostics"]]


def png(path, *chunks, picture=None):
    """With these chunks behind the samples, or for the colour space before them."""
    (picture or Image.fromarray(RGB)).save(stream := io.BytesIO(), "png")
    head, rest = stream.getvalue()[:33], stream.getvalue()[33:-12]
    for kind, data in *chunks, (b"IEND", b""):
        chunk = struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        head, rest = (head + chunk, rest) if kind in (b"iCCP", b"gAMA", b"pHYs") else (head, rest + chunk)
    path.write_bytes(head + rest)
    return path


ICCP, GAMMA = (b"iCCP", b"name\0\0" + zlib.compress(PROFILE)), (b"gAMA", struct.pack(">I", 100000))


def test_png(tmp_path):
    texts = [(b"tEXt", b"Author\0M\xfcller"), (b"zTXt", b"Comment\0\0" + zlib.compress(b"a note"))]
    texts += [(b"iTXt", b"XML:com.adobe.xmp\0\0\0\0\0<x:xmpmeta/>"), (b"tEXt", b"invented\0an entry")]
    texts += [(b"iTXt", b"Title\0\1\0en\0\0" + zlib.compress("λ scan".encode()))]
    texts += [(b"tEXt", b"Description\0a second note")]
    exif = small_tiff([(271, 2, b"A maker\0"), (64002, 4, 7)])
    others = [(b"pHYs", struct.pack(">IIB", 11811, 5000, 1)), (b"eXIf", exif), (b"prIv", b"\1\2")]
    source = png(tmp_path / "in.png", ICCP, GAMMA, (b"tIME", b"\x07\xe8\5\6\7\x08\x09"), *texts, *others)
    result, lacking = converted(source, "out.tif")
    fields = fields_of(result)
    with Image.open(source) as picture:
        picture.load()
        missing = {
            key for key, text in picture.text.items() if not {text, text.encode()} & {*fields.values()}
        }
        missing |= {str(key) for key, value in picture.getexif().items() if value not in fields.values()}
        missing |= {kind.decode() for kind, *_ in picture.private_chunks}
        assert fields["InterColorProfile"] == picture.info["icc_profile"]
        dots = [2.54 * np.divide(*fields[f"{side}Resolution"]) for side in "XY"]
        assert dots == pytest.approx(picture.info["dpi"]) and fields["ResolutionUnit"] == 3
    assert missing == {"invented", "Description", "64002", "prIv"}
    assert all(key in lacking for key in missing) and lacking.count(";") == len(missing) - 1
    assert fields["DateTime"] == "2024:05:06 07:08:09"
    assert "34675" in converted(source, "out.fits")[1]
    result, lacking = converted(source, "out.tif", strip=True)
    assert lacking == "the PNG chunk prIv" and b"a note" not in result.read_bytes()


def test_a_pngs_colour_space_is_named_where_it_has_no_place(tmp_path):
    assert "gAMA" in converted(png(tmp_path / "in.png", GAMMA), "out.tif")[1]
    assert "iCCP" in converted(png(tmp_path / "in.png", (b"iCCP", ICCP[1][:-9])), "out.tif")[1]
    grey = Image.fromarray(RGB[:, :, 0]).convert("P")
    assert "34675" in converted(png(tmp_path / "in.png", ICCP, picture=grey), "out.tif")[1]


@pytest.mark.parametrize("units", ["dn", "normalized"])
@pytest.mark.parametrize("array", [GREY, PAGES], ids=["picture", "cube"])
def test_fits(tmp_path, array, units):
    cards = {"INVENTED": "an entry", "HIERARCH A LONG NAME": 1.25, "BUNIT": "photon", "HISTORY": "a note"}
    primary = fits.PrimaryHDU(header=fits.Header({"OBJECT": "M 13", "INVENTED": "overridden"}))
    notes = fits.ImageHDU(header=fits.Header({"ALONE": "in a header"}), name="NOTES")
    fits.HDUList([primary, fits.ImageHDU(array, fits.Header(cards)), notes]).writeto(tmp_path / "in.fits")
    result, said = run(tmp_path / "in.fits", "out.fits", units=units)
    kept = listed(result)
    comments = "".join(fits.getheader(result)["COMMENT"])
    missing = {key for key, value in listed(tmp_path / "in.fits") - kept if f"'{value}" not in comments}
    storage = {"XTENSION", "BITPIX", "NAXIS", "BZERO", "BSCALE"}
    assert missing - storage == {"EXTNAME", "ALONE"}
    assert said["hdus_ignored"]["others"] == ["2 NOTES"] and "not_carried" not in said
    assert converted(tmp_path / "in.fits", "out.tif")[1] == "the FITS header"


def test_a_raws_fits_names_what_only_exif_and_dng_hold(tmp_path):
    lacking = converted(write_nef(tmp_path / "in.nef", codes(64, 96)), "out.fits")[1]
    assert all(words in lacking for words in ("colour calibration", "Exif", "GPS", "Artist", "Orientation"))


def test_ordinary_files_and_their_results_lose_nothing(tmp_path):
    tifffile.imwrite(tmp_path / "plain.tif", RGB, iccprofile=PROFILE, description="a note", compression="lzw")
    tifffile.imwrite(tmp_path / "pages.tif", PAGES, description="a note")
    tifffile.imwrite(tmp_path / "imagej.tif", PAGES, **FLAVOURS["imagej"])
    tifffile.imwrite(tmp_path / "ome.tif", PAGES, **FLAVOURS["ome"])
    write_dng(tmp_path / "in.dng", codes(48, 64))
    write_nef(tmp_path / "in.nef", codes(64, 96))
    png(tmp_path / "in.png", (b"tEXt", b"Software\0A program"))
    for source in list(tmp_path.iterdir()):
        result, lacking = converted(source, "out.tif")
        assert (source.name, lacking, converted(result, "again.tif", again=True)[1]) == (source.name, "", "")


@pytest.mark.parametrize(
    "name", ["stacks/neutrophils.ome.tif", "pictures/man1024.tiff", "astro/m13_mono.fits"]
)
def test_real_files_lose_nothing(name):
    assert not losses(data_path(name), read(data_path(name)))
