"""What a FITS header says of its picture, and which of that stays true of a result."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import MONOCHROME, Frame, Layout
from clipdenoise.io.fields.tags import T, numbers, text
from clipdenoise.io.patterns import parse_cfa
from clipdenoise.runtime.extras import install_command

#: How the old samples were stored, and their statistics.
STALE = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|N?EXTEND|[PG]COUNT|GROUPS|INHERIT|BZERO|BSCALE|Z?BLANK|END"
    r"|CHECKSUM|ZHECKSUM|Z?DATASUM|DATA(MIN|MAX|MEAN|MED|RMS)|IRAF-M(IN|AX)|GOOD(MIN|MAX|MEAN)"
)
#: In the samples' units, as is any number whose comment names ADU or DN.
IN_UNITS = re.compile(
    r"BUNIT|PEDESTAL|SATURATE|SATLEVEL|CBLACK|CWHITE|BLKLEVEL|EGAIN|CVF|MIPS-(HI|LO)"
    r"|MAGZERO|MAGZPT?|ZEROPT|PHOTZP|PHOTFLAM|PHOTFNU"
)
PATTERN = ("BAYERPAT", "XBAYROFF", "YBAYROFF")
COMMENTARY = ("", "COMMENT", "HISTORY")


@dataclass(frozen=True)
class Description:
    #: Those that hold for any result, of 80 characters or, if continued, more.
    cards: tuple[str, ...]
    #: What the cards say of the colours.
    layout: Layout
    #: The units that a result of ours was written in.
    units: str = "dn"


def load_fits() -> ModuleType:
    try:
        from astropy.io import fits
    except ImportError as error:
        raise ClipdenoiseError(
            f"FITS needs astropy, from the extra clipdenoise[fits]: run {install_command('astropy')}"
        ) from error
    return fits


@contextmanager
def quietly() -> Iterator[None]:
    """astropy remarks on every departure from the standard, and few real files have none."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def lasting_cards(header: Any, primary: Any) -> tuple[str, ...]:
    """Of the picture's header and, for one in an extension, of the primary header too."""
    inherited = []
    for card in [] if primary is header else primary.cards:
        if card.keyword in COMMENTARY or not (card.keyword in header or card.keyword.startswith("EXT")):
            inherited.append(card)
    return tuple(
        _standardized(card) for card in (*inherited, *header.cards) if not STALE.fullmatch(card.keyword)
    )


def _standardized(card: Any) -> str:
    """A card that cannot be made to follow the standard is kept as a comment."""
    fits, stored = load_fits(), getattr(card, "_image", None) or card.keyword
    with suppress(fits.VerifyError, ValueError):
        card.verify("silentfix+exception")
        fits.Card.fromstring(card.image).verify("exception")
        if card.keyword in COMMENTARY or card.image[8:10] == "= " or card.image.startswith("HIERARCH"):
            return str(card.image)
    return str(fits.Card("COMMENT", printable(stored).strip()[:72]).image)


def printable(words: str) -> str:
    return re.sub("[^ -~]", "?", words)


def declared_layout(header: Any, height: int) -> Layout:
    """BAYERPAT starts at the picture's top row, shifted by the offsets. BOTTOM-UP stores that row last."""
    letters = str(header.get("BAYERPAT") or "").strip().upper()
    if letters in ("", "NONE", "MONO", "FALSE", "INVALID"):
        return MONOCHROME
    try:
        pattern = np.array(parse_cfa(letters).pattern)
        across, down = (int(float(header.get(key) or 0)) for key in PATTERN[1:])
    except (ClipdenoiseError, ValueError, TypeError, OverflowError) as error:
        raise ClipdenoiseError(
            f"its BAYERPAT {letters!r} with its offsets is no colour pattern: give the pattern with --cfa"
        ) from error
    places = np.arange(len(pattern))
    rows = height - 1 - places if _is_bottom_up(header) else places
    shifted = pattern[np.ix_((rows + down) % len(pattern), (places + across) % len(pattern))]
    return parse_cfa(_letters(shifted))


def _is_bottom_up(header: Any) -> bool:
    return str(header.get("ROWORDER", "")).strip().upper() == "BOTTOM-UP"


def _letters(pattern: Any) -> str:
    return "".join(name[0] for name in np.ravel(pattern))


def result_header(frame: Frame, units: str) -> Any:
    """All but the cards that tell how the samples are stored."""
    fits, description = load_fits(), frame.metadata.container.description
    # Of a mosaic that only its samples gave away, red and blue are not known.
    is_guessed = isinstance(description, Description) and frame.metadata.channels is not None
    if not isinstance(description, Description):
        description = Description(tuple(fits.Card(*pair).image for pair in _shooting(frame)), MONOCHROME)
    cards = map(fits.Card.fromstring, description.cards)
    header = fits.Header([card for card in cards if units == "dn" or not _is_in_units(card)])
    if frame.layout != description.layout and frame.layout.pattern and not is_guessed:
        for key in PATTERN:
            header.remove(key, ignore_missing=True, remove_all=True)
        if frame.layout.period > 1:
            pattern, rows = np.array(frame.layout.pattern), np.arange(frame.layout.period)
            rows = (len(frame.data) - 1 - rows) % len(rows) if _is_bottom_up(header) else rows
            header["BAYERPAT"] = _letters(pattern[rows])
    return header


def _is_in_units(card: Any) -> bool:
    return bool(
        IN_UNITS.fullmatch(card.keyword)
        or (isinstance(card.value, int | float) and re.search(r"\b(ADU|adu|DN)s?\b", card.comment))
    )


def _shooting(frame: Frame) -> Iterator[tuple[str, Any]]:
    """For a source of another format."""
    tags, exif = frame.metadata.tags, frame.metadata.exif
    yield "ROWORDER", "TOP-DOWN"
    if model := text(tags, T.Model):
        yield "INSTRUME", printable(model)[:32]
    for key, code in ("EXPTIME", T.ExposureTime), ("ISOSPEED", T.ISO), ("FOCALLEN", T.FocalLength):
        for value in numbers(exif, code)[:1]:
            yield key, value
    # Exif has the camera's clock, which DATE-OBS would pass off as UTC.
    date = text(exif, T.DateTimeOriginal)
    if found := re.fullmatch(r"(\d{4}):(\d\d):(\d\d) (\d\d:\d\d:\d\d)", date, re.ASCII):
        yield "DATE-LOC", "{}-{}-{}T{}".format(*found.groups())
