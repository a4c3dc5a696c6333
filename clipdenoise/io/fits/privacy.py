"""The FITS cards that `--strip` leaves out. Programs name them as they like, so comments count too."""

import re
from collections.abc import Iterable

from clipdenoise.io.fits.cards import load_fits, quietly


def _words(pattern: str) -> str:
    """For whole words of a keyword, which digits, hyphens, underscores and spaces set apart."""
    return rf"(?<![A-Z])(?:{pattern})(?![A-Z])"


_OF = "(OBS|TELE?|TCS|GEO|CENT|OBJ(CT)?|MNT|MOUNT|DOME?|SUN|MOON|MID|MEAN|CUR)?"
_WHEN = "(OBS|START|STRT|END|MID|DEG)?"
PRIVATE_KEYWORD = re.compile(
    "|".join(
        (
            # Free text, people and folders
            r"^(COMMENT|HISTORY|ORIGIN|NOTES?|REMARKS?|PI|CO-?I|)$|(^|[_ ])PI[-_ ]|^PI(NAME|ID)|PROPOSER",
            r"OBSERVER|OBSRVR|AUTHOR|OWNER|ARTIST|COPYRI|OPERATOR|(?<!FOC)USER|MAIL|PATH|FOLDER|HOST(NAME)?$",
            # Serial numbers
            r"SERIAL|SERNO|SERNUM|[-_ ]SN\b|(CAM|CCD|DET|INT|LENS)[-_]?(ERA)?(S/?N|SER|ID)",
            # The site
            r"(?<!PO)SITE|OBSGEO|GPS|LOCAT|OBSERVAT|ELEV|ALTITUD|LATITUD|LONGITU|CITY$|COUNTRY",
            _words(f"{_OF}(LAT|LONG?|HGT){_WHEN}"),
            # The local sky, which gives the site away together with the time and the pointing
            r"(ALT|AZ)(?![A-Z])|AZIM|ZENITH|ZDIST|ZANGLE|SECZ|AIRM|HOURANG|SIDTIM|SIDER|PARA?NG|PARALLAC",
            r"(MOON|LUN)(SEP|ANG|DIS|RA|DEC)|^AM(START|END)|^ST(START|END)?$",
            _words(f"{_OF}(ALT|AZ|EL|ZD|HA|LM?ST){_WHEN}"),
            # The time zone
            r"(DATE|TIME)[-_]?LOC|LOCA?L?(TIM|DAT)|TIMEZONE|^TZ|UTC?[-_]?OFF",
        )
    )
)
PRIVATE_COMMENT = re.compile(
    r"latitude|longitude|altitude|elevation|azimuth|zenith|air ?mass|hour angle|sider[ei]al time|parallactic"
    r"|local (civil )?time|time ?zone|\bsite\b|serial n|\bowner\b",
    re.IGNORECASE,
)
#: Longitudes and latitudes on the sky or the Sun: the picture's own coordinates, and where it points.
CELESTIAL_KEYWORD = re.compile(
    r"C(RVAL|RPIX|DELT|TYPE|UNIT|ROTA)|(CD|PC|PV)\d|(LON|LAT)POLE|GAL|ECL|GL(AT|ON)"
)
CELESTIAL_COMMENT = re.compile(r"galactic|ecliptic|heliographic|carrington", re.IGNORECASE)
#: A path from a drive, the root or a home, or a mail address. Dates and units have slashes too.
PRIVATE_TEXT = re.compile(r"""\\|(^|[\s"'=(:,])(~|\.\.?)?/+[\w.][^/]*/|(^|\s)(~|[A-Za-z]:)/|\w@\w+\.\w""")
#: The folder before a picture's name, and the serial number after a Seestar's model.
PRIVATE_PART = re.compile(
    r".*[/\\](?=[^/\\]*\.(fits?|fts|fz|gz|xisf|tiff?|png|ser|cr[23]|nef|arw|raf|dng)$)|(?<=^S\d\d)_[0-9a-f]{8}$",
    re.IGNORECASE,
)


def public_cards(images: Iterable[str]) -> tuple[str, ...]:
    kept = []
    with quietly():
        for card in map(load_fits().Card.fromstring, images):
            keyword = card.keyword.upper()
            is_celestial = CELESTIAL_KEYWORD.match(keyword) or CELESTIAL_COMMENT.search(card.comment)
            if not is_celestial and (PRIVATE_KEYWORD.search(keyword) or PRIVATE_COMMENT.search(card.comment)):
                continue
            if isinstance(card.value, str) and PRIVATE_PART.search(card.value):
                card.value = PRIVATE_PART.sub("", card.value)
            if not (PRIVATE_TEXT.search(str(card.value)) or PRIVATE_TEXT.search(card.comment)):
                kept.append(str(card.image))
    return tuple(kept)
