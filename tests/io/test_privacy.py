import json
import shutil
import struct

import pytest
import tifffile
from astropy.io import fits

from benchmarks.cameras import Blob, Tiff
from clipdenoise import declip, io, write
from clipdenoise.io.fields.tags import T, integer, text
from clipdenoise.io.profiles import save_profile
from clipdenoise.noise.profile import Profile
from clipdenoise.pipeline.files import process_file
from clipdenoise.settings import Settings
from tests.io.files import codes, write_cr2
from tests.running import ROOT

LATITUDE = (48, 1, 30, 1, 1234567, 89012)
XMP = b"""<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<rdf:Description xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmlns:aux="http://ns.adobe.com/exif/1.0/aux/"
xmp:Rating="4" aux:SerialNumber="SECRET in XMP" aux:Lens="Fifty"/></rdf:RDF></x:xmpmeta>"""


def result(source, name, **options):
    settings = Settings(noise=(0.004, 0.0004), filter=lambda image, sigma: image, **options)
    process_file(source, source.with_name(name), settings)
    return source.with_name(name).read_bytes()


def dng(path):
    samples = codes(48, 64)
    exif = [(34855, 3, 800), (37500, 7, b"SECRET maker note"), (37510, 7, b"ASCII\0\0\0SECRET comment")]
    exif += [(code, 2, f"SECRET {code}") for code in (42016, 42032, 42033, 42037, 65000, 65001)]
    main = [(code, 2, f"SECRET {code}") for code in (270, 315, 33432, 50735)]
    main += [(700, 1, XMP), (33723, 7, b"\x1c\2\x50\0\6SECRET"), (40093, 1, "SECRET".encode("utf-16-le"))]
    main += [(256, 4, 64), (257, 4, 48), (258, 3, 16), (262, 3, 32803), (277, 3, 1), (259, 3, 1)]
    main += [(273, 4, Blob(samples.tobytes())), (279, 4, samples.nbytes), (33421, 3, (2, 2))]
    main += [
        (33422, 1, b"\0\1\1\2"),
        (50706, 1, b"\1\4\0\0"),
        (271, 2, "Maker"),
        (272, 2, "One"),
        (274, 3, 6),
    ]
    main += [(34665, 4, exif), (34853, 4, [(1, 2, "N"), (2, 5, LATITUDE)]), (50740, 1, b"SECRET data")]
    path.write_bytes(Tiff().finish(main))
    return path


@pytest.mark.parametrize("name", ["out.dng", "out.tif", "out.ome.tif", "out.fits"])
def test_nothing_private_is_left_in_the_bytes(tmp_path, name):
    secrets = [b"SECRET", "SECRET".encode("utf-16-le"), struct.pack("<2I", *LATITUDE[4:])]
    source = dng(tmp_path / "in.dng")
    if name != "out.fits":
        assert all(secret in result(source, name) for secret in secrets)
    content = result(source, name, strip=True)
    assert not any(secret in content for secret in secrets)
    if name != "out.fits":
        kept = io.read(tmp_path / name).metadata
        assert (integer(kept.exif, T.ISO), integer(kept.tags, T.Orientation)) == (800, 6)
        assert text(kept.exif, T.LensModel) == "Fifty" and 'Rating="4"' in text(kept.tags, T.XMP)


@pytest.mark.skipif(not shutil.which("exiftool"), reason="exiftool is not installed")
def test_exiftool_adds_no_owner_afterwards(tmp_path):
    source = write_cr2(tmp_path / "in.cr2", codes(64, 96, low=2100))
    content = result(source, "out.dng", strip=True)
    assert b"An owner" not in content and b"EF50mm" in content


@pytest.mark.parametrize("shape", [(40, 40), (2, 40, 40)])
def test_a_fits_header(tmp_path, shape):
    private = [
        "SITELAT",
        "SITELONG",
        "LAT-OBS",
        "OBSGEO-B",
        "OBSERVER",
        "SERIALNO",
        "HIERARCH CAM SN",
        "HISTORY",
    ]
    kept = {"OBJECT": "M 13", "EXPTIME": 30, "LATPOLE": 90, "LONPOLE": 180, "FLATFILE": "flat", "XPIXSZ": 2.9}
    header = fits.Header([*((key, "SECRET") for key in private), *kept.items()])
    fits.writeto(tmp_path / "in.fits", codes(*shape), header)
    assert b"SECRET" in result(tmp_path / "in.fits", "out.fits")
    assert b"SECRET" not in result(tmp_path / "in.fits", "out.fits", strip=True)
    assert kept.items() <= dict(fits.getheader(tmp_path / "out.fits")).items()


def test_ome_and_imagej_descriptions(tmp_path):
    ome, imagej = tmp_path / "in.ome.tif", tmp_path / "in.tif"
    tifffile.imwrite(
        ome, codes(2, 40, 40), metadata={"axes": "TYX", "Name": "/SECRET/a", "PhysicalSizeX": 0.25}
    )
    people = '<Experimenter ID="Experimenter:0" LastName="SECRET"/>'
    people += '<Instrument ID="Instrument:0"><Detector ID="Detector:0" SerialNumber="SECRET"/></Instrument>'
    tifffile.tiffcomment(ome, tifffile.tiffcomment(ome).replace("<Image ", people + "<Image "))
    notes = {"axes": "CYX", "Info": "SECRET", "Labels": ["DAPI\nSECRET", "GFP\nSECRET"]}
    tifffile.imwrite(imagej, codes(2, 40, 40), imagej=True, metadata=notes)
    for source, secret in (ome, b"SECRET"), (imagej, "SECRET".encode("utf-16-le")):
        name = source.name.replace("in", "out")
        assert secret in result(source, name)
        content = result(source, name, strip=True)
        assert secret not in content and b"SECRET" not in content
    with tifffile.TiffFile(tmp_path / "out.ome.tif") as one, tifffile.TiffFile(tmp_path / "out.tif") as other:
        assert 'PhysicalSizeX="0.25"' in one.ome_metadata and "<Detector " in one.ome_metadata
        assert one.series[0].axes == "TYX" and other.imagej_metadata["Labels"] == ["DAPI", "GFP"]


@pytest.mark.parametrize("name", ["out.dng", "out.tif", "out.fits"])
def test_no_result_holds_its_sources_folder(tmp_path, name):
    (folder := tmp_path / "client").mkdir()
    content = result(dng(folder / "in.dng"), name)
    assert b"client" not in content and io.read(folder / name).record.profile["source"] == "in.dng"


@pytest.mark.parametrize("path", ["/home/client/in.dng", "C:\\client\\in.dng"])
def test_nor_does_a_profile_or_the_result_of_an_older_result(tmp_path, path):
    older = io.read(ROOT / "tests/releases/1.0.0/denoised.dng")
    older.record.profile["source"] = path
    write(tmp_path / "out.tif", declip(older))
    save_profile(tmp_path / "out.json", Profile.from_dict(older.record.profile))
    assert b"client" not in (tmp_path / "out.tif").read_bytes()
    assert json.loads((tmp_path / "out.json").read_text())["source"] == "in.dng"
