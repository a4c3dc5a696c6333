"""What a FITS header says of its picture, and which of that stays true of a result."""

import re
import warnings
from collections.abc import Iterable, Iterator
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
#: The cards that Exif can fill.
EXPOSURE = {"EXPTIME": T.ExposureTime, "ISOSPEED": T.ISO, "FOCALLEN": T.FocalLength}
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
    inherited = [] if primary is header else primary.cards
    cards = [_inherited(card, header) for card in inherited if not STALE.fullmatch(card.keyword)]
    cards += [_standardized(card) for card in header.cards if not STALE.fullmatch(card.keyword)]
    return tuple(filter(None, cards))


def _inherited(card: Any, header: Any) -> str:
    """A card of the primary header gives way to the picture's own."""
    image = _standardized(card)
    if card.keyword in COMMENTARY or not (card.keyword in header or card.keyword.startswith("EXT")):
        return image
    is_repeated = card.keyword in header and _standardized(header.cards[card.keyword]) == image
    return "" if is_repeated else _comment(f"In the primary header: {image}")


def _standardized(card: Any) -> str:
    """A card that cannot be made to follow the standard is kept as a comment."""
    fits, stored = load_fits(), getattr(card, "_image", None) or card.keyword
    with suppress(fits.VerifyError, ValueError):
        card.verify("silentfix+exception")
        fits.Card.fromstring(card.image).verify("exception")
        if card.keyword in COMMENTARY or card.image[8:10] == "= " or card.image.startswith("HIERARCH"):
            return str(card.image)
    return _comment(stored)


def _comment(words: str) -> str:
    return str(load_fits().Card("COMMENT", " ".join(printable(words).split())).image)


def as_header(cards: Iterable[str]) -> Any:
    return load_fits().Header.fromstring("".join(cards))


def printable(words: str) -> str:
    return re.sub("[^ -~]", "?", words)


def declared_layout(header: Any, height: int) -> Layout:
    """BAYERPAT starts at the picture's top row, which BOTTOM-UP stores last.

    The offsets move it to higher stored columns and rows, as in Siril. Only for X-Trans does the way matter.
    """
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
    pattern = pattern[(height - 1 - places) % len(places)] if _is_bottom_up(header) else pattern
    return parse_cfa(_letters(np.roll(pattern, (down % len(places), across % len(places)), (0, 1))))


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
    header = as_header(
        _comment(f"In the source: {card}") if _misleads(fits.Card.fromstring(card), frame, units) else card
        for card in description.cards
    )
    if frame.layout != description.layout and frame.layout.pattern and not is_guessed:
        for key in PATTERN:
            header.remove(key, ignore_missing=True, remove_all=True)
        if frame.layout.period > 1:
            pattern, rows = np.array(frame.layout.pattern), np.arange(frame.layout.period)
            rows = (len(frame.data) - 1 - rows) % len(rows) if _is_bottom_up(header) else rows
            header["BAYERPAT"] = _letters(pattern[rows])
    return header


def _misleads(card: Any, frame: Frame, units: str) -> bool:
    """Whether the card would give a wrong scale to the result's samples."""
    if units == "dn":  # Siril takes the floats of a file that names it to end at 1, and shows DN as white.
        return card.keyword == "PROGRAM" and "siril" in str(card.value).lower() and frame.white_level > 1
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
    for key, code in EXPOSURE.items():
        for value in numbers(exif, code)[:1]:
            yield key, value
    # Exif has the camera's clock, which DATE-OBS would pass off as UTC.
    date = text(exif, T.DateTimeOriginal)
    if found := re.fullmatch(r"(\d{4}):(\d\d):(\d\d) (\d\d:\d\d:\d\d)", date, re.ASCII):
        yield "DATE-LOC", "{}-{}-{}T{}".format(*found.groups())
