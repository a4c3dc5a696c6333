"""What Exif or a FITS header says of how and when a frame was taken."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from clipdenoise.frame.metadata import Metadata
from clipdenoise.io.fields.directories import read_header
from clipdenoise.io.fields.shooting import shooting_data
from clipdenoise.io.fields.tags import T, first_number, text
from clipdenoise.io.reading import read_pages

#: A card's key, and its value as a string or a number.
CARD = re.compile(r"(\S+) *= +(?:'([^']*)'|([-+.\dEe]+))")


@dataclass(frozen=True)
class Shot:
    """What is not stated is empty, 0 or None."""

    camera: str = ""
    #: The ISO, or a FITS's gain: frames that share it share their noise.
    setting: float = 0.0
    seconds: float = 0.0
    #: What the levels should be proportional to.
    exposure: float = 0.0
    #: When it began, in seconds by the camera's clock.
    time: float | None = None


def shot_of(metadata: Metadata) -> Shot:
    if metadata.container.flavour == "fits":
        found = filter(None, map(CARD.match, metadata.container.description.cards))
        cards = {each[1]: (each[2] or each[3] or "").strip() for each in found}
        seconds = _number(cards.get("EXPTIME") or cards.get("EXPOSURE"))
        camera, setting = cards.get("INSTRUME", ""), _number(cards.get("GAIN") or cards.get("ISOSPEED"))
        return Shot(camera, setting, seconds, seconds, _time(cards.get("DATE-OBS", "")))
    tags, exif = metadata.tags, metadata.exif
    iso, seconds, stop = (first_number(exif, code) for code in (T.ISO, T.ExposureTime, T.FNumber))
    stamp = f"{text(exif, T.DateTimeOriginal).replace(':', '-', 2)}.{text(exif, T.SubSecTimeOriginal) or 0}"
    camera = f"{text(tags, T.Make)} {text(tags, T.Model)}".strip()
    return Shot(camera, iso, seconds, seconds * (iso or 100) / (stop or 1) ** 2, _time(stamp))


def read_shot(path: Path) -> Shot:
    """From the header alone where that tells the time, since decoding is slow."""
    with suppress(OSError), path.open("rb") as file:
        if (header := read_header(file)) and (shot := shot_of(shooting_data(header, set()))).time is not None:
            return shot
    return shot_of(next(read_pages(path)).metadata)


def _number(value: str | None) -> float:
    with suppress(ValueError):
        return float(value or 0)
    return 0.0


def _time(stamp: str) -> float | None:
    with suppress(ValueError):
        return datetime.fromisoformat(stamp).replace(tzinfo=UTC).timestamp()
    return None
