"""The lens's name and its corrections, from the places where makers put them."""

import html
import re
from collections.abc import Container
from dataclasses import replace
from typing import BinaryIO

from clipdenoise.frame.metadata import Metadata, Tags
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.directories import Header
from clipdenoise.io.fields.makers import OLYMPUS_EQUIPMENT, OLYMPUS_PROCESSING, maker_fields, maker_of
from clipdenoise.io.fields.tags import T, integers, pick, text, text_tag

CANON_LENS, PANASONIC_LENS, OLYMPUS_LENS = 0x95, 0x51, 0x203
OLYMPUS_CORRECTIONS, CANON_CORRECTIONS = {0x150A, 0x150C}, 0x4015
#: The places of its switches for vignetting, chromatic aberration, distortion and the lens optimizer.
CANON_SETTINGS, CANON_SWITCHES = 0x4016, (5, 6, 7, 9)
#: By the maker's name, the fields in which a raw's directories hold corrections that DNG has no place for.
CORRECTIONS = {"fujifilm": {0xF00B, 0xF00F, 0xF010}, "panasonic": {0x119}, "nikon": {0xC7D5}}
XMP_LENS = re.compile(r"""(?:exifEX:LensModel|aux:Lens)(?:\s*=\s*(?:"([^"]*)|'([^']*))|>([^<]*))""")


def with_lens(metadata: Metadata, file: BinaryIO, header: Header) -> Metadata:
    """Add Sony's corrections, a mark if there are others, and the name if Exif lacks it."""
    maker = maker_of(header.main)
    name, corrected = _from_maker_note(file, header, maker)
    tags = dict(metadata.tags)
    for image in header.images:
        tags |= pick(image, tag.SONY_LENS if maker == "sony" else ())
        corrected |= _holds(image, CORRECTIONS.get(maker, ()))
    if corrected:
        tags[T.LensCorrectionsLost] = tag.number_tag(tag.SHORT, 1)
    return named_lens(replace(metadata, tags=tags), name)


def named_lens(metadata: Metadata, name: str) -> Metadata:
    """With this name, or else XMP's, unless it has one."""
    if is_lens_name(text(metadata.exif, T.LensModel)):
        return metadata
    if not is_lens_name(name) and (found := XMP_LENS.search(text(metadata.tags, T.XMP))):
        name = html.unescape("".join(found.groups(""))).strip()
    if not is_lens_name(name):
        return metadata
    return replace(metadata, exif=tag.EXIF_VERSION | metadata.exif | {T.LensModel: text_tag(name)})


def is_lens_name(name: str) -> bool:
    """Cameras fill the field with dashes and the like when the lens does not answer."""
    is_filler = name.lower().startswith(("unknown", "n/a", "no-lens", "0.0 mm"))
    return any(map(str.isalnum, name)) and not is_filler


def _from_maker_note(file: BinaryIO, header: Header, maker: str) -> tuple[str, bool]:
    """The lens's name, and whether the note holds corrections."""
    if maker == "olympus":
        name = text(maker_fields(file, header, OLYMPUS_EQUIPMENT), OLYMPUS_LENS)
        return name, _holds(maker_fields(file, header, OLYMPUS_PROCESSING), OLYMPUS_CORRECTIONS)
    note = maker_fields(file, header)
    if maker != "canon":
        return text(note, PANASONIC_LENS) if maker == "panasonic" else "", False
    # Canon stores a lens's data whether or not the photographer has turned its corrections on.
    switches = integers(note, CANON_SETTINGS)
    is_on = any(value for place, value in enumerate(switches) if place in CANON_SWITCHES)
    return text(note, CANON_LENS), is_on if switches else _holds(note, {CANON_CORRECTIONS})


def _holds(fields: Tags, codes: Container[int]) -> bool:
    return any(any(field.data) for field in pick(fields, codes).values())
