"""`--strip` on the cards of N.I.N.A., MaxIm DL, Siril, PRISM, a Seestar and observatories."""

import pytest
from astropy.io import fits

from benchmarks.data import data_path
from clipdenoise.io.fits.privacy import public_cards
from tests.io.carrying import converted
from tests.io.files import codes

PRIVATE = [
    "SITELAT",
    "SITELONG",
    "SITEELEV",
    "SITENAME",
    "SITE-LAT",
    "SITE-LON",
    "OBSLAT",
    "OBSLONG",
    "LAT_OBS",
    "LONG_OBS",
    "LAT-OBS",
    "LONG-OBS",
    "ALT-OBS",
    "ELEV-OBS",
    "OBS-LAT",
    "OBS-LONG",
    "OBS-ELEV",
    "LATITUDE",
    "LONGITUD",
    "OBSGEO-X",
    "OBSGEO-B",
    "GEOLAT",
    "GEOLON",
    "GPS_LAT",
    "OBSERVAT",
    "LOCATION",
    "CENTALT",
    "CENTAZ",
    "OBJCTALT",
    "OBJCTAZ",
    "OBJCTHA",
    "ALTITUDE",
    "AZIMUTH",
    "DOMEAZ",
    "AZSTART",
    "ELSTART",
    "ELEND",
    "HASTART",
    "AMSTART",
    "TELALT",
    "AIRMASS",
    "AIRMASS1",
    "SECZ",
    "ZD",
    "ZANGLE",
    "HA",
    "HA-MNT",
    "TELHA",
    "LST",
    "LST-OBS",
    "ST",
    "SIDTIME",
    "SIDERIAL",
    "PARANG",
    "SUNALT",
    "MOONSEP",
    "DATE-LOC",
    "OBSERVER",
    "SWOWNER",
    "SWSERIAL",
    "AUTHOR",
    "USERNAME",
    "PI",
    "PI_NAME",
    "PI-COI",
    "NOTES",
    "ORIGIN",
    "CAMERAID",
    "CAMSN",
    "CAM-SN",
    "INTSN",
    "SERIALNO",
]
PRIVATE += ["HIERARCH ESO TEL GEOLAT", "HIERARCH ESO TEL AIRM START", "HIERARCH ESO OBS PI-COI NAME"]
PUBLIC = [
    "PIXSIZE1",
    "PIXSIZE2",
    "PIXSCALE",
    "PIERSIDE",
    "PIPELINE",
    "FOCUSER",
    "FOCUSPOS",
    "FOCNAME",
    "FOCTEMP",
    "FOCALLEN",
    "FOCRATIO",
    "XPIXSZ",
    "RA",
    "DEC",
    "OBJCTRA",
    "OBJCTDEC",
    "OBJCTROT",
    "ROTATANG",
    "DATE-OBS",
    "DATE-AVG",
    "MJD-OBS",
    "JD",
    "JD-HELIO",
    "EXPTIME",
    "EXPSTART",
    "GAIN",
    "EGAIN",
    "OFFSET",
    "CCD-TEMP",
    "SET-TEMP",
    "FILTER",
    "FWHEEL",
    "INSTRUME",
    "TELESCOP",
    "SWCREATE",
    "READOUTM",
    "USBLIMIT",
    "STACKCNT",
    "STARFWHM",
    "FLIPSTAT",
    "CSTRETCH",
    "FLATFILE",
    "FLATCOR",
    "PLATESCL",
    "PLTSOLVD",
    "LONPOLE",
    "LATPOLE",
    "LONGSTRN",
    "GLAT",
    "GAL_LONG",
    "ECL_LAT",
    "ALPHA",
    "HALPHA",
    "GEOMETRY",
    "MOONFRAC",
]


def survives(*card):
    return bool(public_cards([fits.Card(*card).image]))


def test_the_site_the_local_sky_and_the_owner_go_and_measurements_stay():
    assert [key for key in PRIVATE if survives(key, 1.5)] == []
    assert [key for key in PUBLIC if not survives(key, 1.5)] == []


def test_an_unknown_card_is_judged_by_its_comment():
    for comment in "[deg] Telescope zenith distance", "Local Sidereal Time", "latitude", "Hour angle":
        assert not survives("XYZ", 1.5, comment)
    assert survives("CRVAL1", 1.5, "Longitude of the reference point")
    assert survives("XYZ", 1.5, "Galactic latitude")


@pytest.mark.parametrize(
    ("value", "left"),
    [
        ("C:\\Users\\SECRET\\M 31\\light.fits", "light.fits"),
        ("/home/SECRET/" + "far/" * 30 + "light.FIT", "light.FIT"),
        ("SECRET/dark.xisf", "dark.xisf"),
        ("S50_0123abcd", "S50"),
        *((value, None) for value in ("/home/SECRET", "D:/SECRET", "~/SECRET", "SECRET@example.org")),
        ("made from /Users/SECRET/darks, by median", None),
        *(
            (value, value)
            for value in ("03/12/96", "e-/ADU", "erg/s/cm2", "200 mm f/5.6", "N/A", "R / G / B")
        ),
    ],
)
def test_no_card_keeps_a_folder(tmp_path, value, left):
    fits.writeto(tmp_path / "in.fits", codes(24, 24), fits.Header({"FILENAME": value}))
    result, lacking = converted(tmp_path / "in.fits", "out.fits", strip=True)
    assert fits.getheader(result).get("FILENAME") == left and not lacking
    assert b"SECRET" not in result.read_bytes()


@pytest.mark.parametrize(
    ("name", "private"),
    [
        ("seestar_m94.fit", "SITELAT SITELONG"),
        ("m13_mono.fits", ""),
        (
            "dslr_crop.fits.fz",
            "INTSN CAMSN HA-MNT AIRMASS LAT-OBS LONG-OBS ELEV-OBS MOONSEP OBSERVER ORIGIN",
        ),
    ],
)
def test_real_headers(name, private):
    header = fits.getheader(data_path(f"astro/{name}"), -1)
    kept = fits.Header.fromstring("".join(public_cards(card.image for card in header.cards)))
    assert set(header) - set(kept) - {"COMMENT", "HISTORY", ""} == set(private.split())
