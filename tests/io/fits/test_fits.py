"""astropy writes the sources, and reads and verifies the results."""

import gzip
import json
import sys

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.data import data_path
from clipdenoise import io, write
from clipdenoise.errors import ClipdenoiseError, UsageError
from clipdenoise.frame import MONOCHROME, RGB, RGGB
from clipdenoise.io.ownership import is_ours, stored_record
from clipdenoise.io.patterns import parse_cfa
from clipdenoise.io.reading import read_pages
from clipdenoise.pipeline.saving import save
from tests.io.files import XTRANS, codes, frame_of
from tests.io.tiff.test_stacks import copied

COUNTS = codes(21, 24, high=30000)


@pytest.fixture
def source(tmp_path):
    return tmp_path / "in.fits"


def stored(path, array, **cards):
    """With these very numbers in the file, whatever the cards say of them."""
    unit = fits.PrimaryHDU(array)
    unit.header.update(cards)
    unit.writeto(path, overwrite=True)
    return path


def verified(path):
    with fits.open(path, checksum=True, memmap=False) as units:
        units.verify("exception")
        assert units[0].verify_datasum() == 1 and units[0].header["BITPIX"] == -32
        return units[0].data, units[0].header


def rewritten(source, **options):
    save(result := source.with_name("out.fits"), io.read(source), **options)
    return verified(result)


@pytest.mark.parametrize(
    ("dtype", "cards", "white"),
    [
        ("u1", {}, 255),
        ("u2", {}, 65535),
        ("i2", {}, 32767),
        ("u4", {}, 2**32 - 1),
        ("i8", {}, 2**63),
        ("f4", {}, 1),
        ("f8", {"BSCALE": 2.0}, 1),
        ("i2", {"BZERO": 1000.5, "BSCALE": 0.25}, 1),
        ("i4", {"BZERO": -7, "BSCALE": -3}, 1),
    ],
)
def test_a_result_has_the_sources_physical_values(source, dtype, cards, white):
    expected = fits.getdata(stored(source, COUNTS.astype(dtype), **cards))
    frame = io.read(source)
    assert (frame.white_level, frame.quantized, frame.layout) == (white, dtype[0] == "u", MONOCHROME)
    data, header = rewritten(source)
    assert_allclose(data, expected, rtol=1e-6)
    assert not {"BZERO", "BSCALE"} & set(header)
    assert_allclose(io.read(source.with_name("out.fits")).data, frame.data, rtol=1e-6)


@pytest.mark.parametrize("cards", [{}, {"BZERO": 32768}, {"BSCALE": 0.5}])
def test_blank_becomes_nan(source, cards):
    array = COUNTS.astype(np.int16)
    array[3, 4] = array[:, 0] = -32768
    data, header = rewritten(stored(source, array, BLANK=-32768, **cards))
    expected = cards.get("BZERO", 0) + cards.get("BSCALE", 1) * np.where(array == -32768, np.nan, array)
    assert_allclose(data, expected, rtol=1e-6)
    assert "BLANK" not in header


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize(
    "array",
    [COUNTS, np.where(COUNTS > 900, COUNTS, np.nan).astype("f4"), codes(2, 3, 16, 18), codes(1, 1, 16, 18)],
    ids=["counts", "floats", "cube", "degenerate"],
)
def test_a_picture_in_an_extension_brings_both_headers(source, kind, array):
    primary = fits.PrimaryHDU(header=fits.Header({"OBJECT": "M 13", "EXPTIME": 1}))
    picture = kind(array, fits.Header({"EXPTIME": 30, "CRPIX1": 7.5}), name="SCI")
    fits.HDUList([primary, fits.ImageHDU(0 * array, name="MASK"), picture]).writeto(source, checksum=True)
    data, header = verified(copied(source, "out.fits"))
    assert data.shape == array.shape
    assert_allclose(data, fits.getdata(source, "SCI"), rtol=1e-6)
    assert [header[key] for key in ("OBJECT", "EXPTIME", "CRPIX1")] == ["M 13", 30, 7.5]
    assert "1 MASK" in next(read_pages(source)).diagnostics[0].figures["others"]
    assert_allclose(verified(copied(source.with_name("out.fits"), "again.fits"))[0], data, rtol=1e-6)


def test_gzip(source):
    packed = source.with_name("in.fits.gz")
    packed.write_bytes(gzip.compress(stored(source, COUNTS).read_bytes()))
    assert_array_equal(io.read(packed).data, io.read(source).data)


def test_three_planes_are_rgb_unless_something_says_otherwise(source):
    planes = codes(3, 20, 24)
    frame = io.read(stored(source, planes))
    assert frame.layout == RGB
    assert_allclose(frame.data * 65535, np.moveaxis(planes, 0, 2), rtol=1e-6)
    assert_allclose(rewritten(source)[0], planes, rtol=1e-6)
    assert len(list(read_pages(stored(source, planes, CTYPE3="FREQ")))) == 3
    write(source.with_name("pages.fits"), planes)
    assert len(list(read_pages(source.with_name("pages.fits")))) == 3


@given(
    st.sampled_from(["RGGB", "GRBG", "BGGR", XTRANS.replace("/", "")]),
    st.integers(0, 3),
    st.integers(0, 3),
    st.sampled_from(["TOP-DOWN", "BOTTOM-UP", None]),
    st.integers(18, 23),
)
def test_each_sample_gets_the_colour_that_the_cards_give_it(tmp_path_factory, letters, x, y, order, height):
    path, side = tmp_path_factory.getbasetemp() / "mosaic.fits", int(len(letters) ** 0.5)
    sensor = np.tile(np.reshape([ord(each) for each in letters], (side, side)), (20, 20)).astype(np.uint8)
    picture = sensor[:height, :24][:: -1 if order == "BOTTOM-UP" else 1]
    # As Siril 1.4 has it, the sample at the offsets has the colour that the first would have without them.
    picture = np.pad(picture[:side, :side], ((y, height - side - y), (x, 24 - side - x)), "wrap")
    stored(path, picture, BAYERPAT=letters, XBAYROFF=x, YBAYROFF=y, **({"ROWORDER": order} if order else {}))
    frame = io.read(path)
    for name, index in frame.layout.sites():
        assert (np.rint(frame.data[index] * 255) == ord(name[0])).all()
    # A pattern that the user gives replaces the cards, in terms that other programs read alike.
    write(result := path.with_name("given.fits"), io.read(path, cfa="GBRG"))
    data, header = verified(result)
    assert_allclose(data, picture, rtol=1e-6)
    cards = {key: header[key] for key in ("BAYERPAT", "XBAYROFF", "YBAYROFF", "ROWORDER") if key in header}
    assert io.read(stored(path, picture, **cards)).layout == parse_cfa("GBRG")


def test_only_cards_that_are_still_true_are_kept(source):
    kept = {
        "OBJECT": "it's " + "long " * 30 + "text",
        "CD1_1": 1.25e-4,
        "HIERARCH ESO DET GAIN": 2,
        "GAIN": 80,
    }
    in_units = {"BUNIT": "adu", "PEDESTAL": -500, "SKY": (912.0, "[ADU] sky level")}
    stored(source, COUNTS, DATAMAX=30000, HISTORY="calibrated", ODD=1, **kept, **in_units)
    source.write_bytes(
        source.read_bytes().replace(b"ODD     =                    1", b"o\xe9d     = 'no end".ljust(30))
    )
    for units in "dn", "normalized":
        data, header = rewritten(source, units=units)
        assert_allclose(data, COUNTS / (1 if units == "dn" else 65535), rtol=1e-6)
        assert {key: header[key] for key in kept} == kept and "DATAMAX" not in header
        assert [key in header for key in in_units] == [units == "dn"] * 3
        assert header["HISTORY"][0] == "calibrated" and header["HISTORY"][1].startswith("clipdenoise")
        assert "no end" in str(header["COMMENT"])
        assert ("PEDESTAL= -500" in str(header["COMMENT"])) == (units != "dn")
    write(source.with_name("again.fits"), io.read(source.with_name("out.fits")))
    assert_array_equal(verified(source.with_name("again.fits"))[0], data)


def test_a_raws_result_comes_back_with_its_record(tmp_path):
    frame = frame_of()
    write(path := tmp_path / "out.fit", frame)
    data, header = verified(path)
    assert_allclose(data, frame.data * 4031 + 64, atol=1e-3)
    assert (header["BAYERPAT"], header["ROWORDER"]) == ("RGGB", "TOP-DOWN")
    again = io.read(path)
    assert (again.record, again.layout, again.black("B")) == (frame.record, RGGB, 64)
    assert_allclose(again.data, frame.data, atol=1e-6)
    assert (
        json.loads(fits.getdata(path, "CLIPDENOISE")[0][0])["fingerprint"]
        == stored_record(path)["fingerprint"]
    )
    with pytest.raises(UsageError, match="whole mosaic"):
        write(path, frame, channels="G1")


def test_a_cube_goes_to_tiff_and_back(source):
    cube = codes(2, 5, 16, 18)
    result = copied(stored(source, cube), "out.tif")
    assert_allclose(tifffile.imread(result), cube, rtol=1e-6)
    assert_allclose(verified(copied(result, "back.fits"))[0], cube, rtol=1e-6)


def test_a_damaged_result_is_refused_and_an_edited_one_is_the_users(tmp_path):
    write(path := tmp_path / "out.fits", frame_of())
    sound = path.read_bytes()
    path.write_bytes(sound[:4000] + b"dust" + sound[4004:])
    with pytest.raises(ClipdenoiseError, match="damaged"):
        io.read(path)
    path.write_bytes(sound[:6000])
    assert is_ours(path) and stored_record(path) is None

    path.write_bytes(sound)
    with fits.open(path) as units:
        units[0].data = units[0].data - 64
        units.writeto(edited := tmp_path / "edited.fits", checksum=True)
    assert io.read(edited).record is None and not is_ours(edited)
    fits.setval(path, "OBJECT", value="M 31")
    assert io.read(path).record == frame_of().record


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data[:1000], "damaged"),
        (lambda data: data[: 2880 + 4 * 2 * 16 * 18 + 9], "cut short.*page 5 of 6"),
        (
            lambda data: data.replace(b"NAXIS3  =                    6", b"NAXIS3  =               100001"),
            "limit",
        ),
        (
            lambda data: fits.PrimaryHDU().header.tostring().encode(),
            "no picture",
        ),
        (
            lambda data: data.replace(b"BITPIX  =                   16", b"BITPIX  =                   17"),
            "damaged",
        ),
        (
            lambda data: data.replace(b"BSCALE  =                    1", b"BSCALE  =                    0"),
            "BSCALE",
        ),
        (lambda data: data.replace(b"RGGB", b"RGBX"), "--cfa"),
    ],
)
def test_bad_files_get_one_line(source, change, cause):
    source.write_bytes(change(stored(source, codes(6, 16, 18), BAYERPAT="RGGB").read_bytes()))
    with pytest.raises(ClipdenoiseError, match=cause) as refusal:
        list(read_pages(source))
    assert "\n" not in str(refusal.value)


def test_without_astropy_the_install_line_is_given(source, monkeypatch):
    stored(source, COUNTS)
    monkeypatch.setitem(sys.modules, "astropy.io", None)
    for work in lambda: io.read(source), lambda: write(source.with_name("out.fits"), COUNTS):
        with pytest.raises(ClipdenoiseError, match=r"clipdenoise\[fits\].* install .*astropy"):
            work()


@pytest.mark.parametrize("name", ["seestar_m94.fit", "m13_mono.fits", "dslr_crop.fits.fz"])
def test_real_files(tmp_path, name):
    path = data_path(f"astro/{name}")
    write(tmp_path / "out.fits", io.read(path))
    data, header = verified(tmp_path / "out.fits")
    original, cards = fits.getdata(path, header=True)
    assert_allclose(data, original, rtol=1e-6)
    lost = {key for key in cards if key not in ("COMMENT", "HISTORY", "") and header.get(key) != cards[key]}
    assert lost <= {"BITPIX", "BZERO", "BSCALE", "CHECKSUM", "DATASUM"}
