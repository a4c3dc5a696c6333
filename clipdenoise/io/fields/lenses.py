"""The lens's name and its corrections, from the places where makers put them."""

import html
import re
from dataclasses import replace
from typing import BinaryIO

from clipdenoise.frame.metadata import Metadata, Tags
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.directories import Header, read_directory
from clipdenoise.io.fields.tags import T, integer, pick, text, text_tag

CANON_LENS, PANASONIC_LENS, OLYMPUS_LENS = 0x95, 0x51, 0x203
OLYMPUS_EQUIPMENT, OLYMPUS_PROCESSING, OLYMPUS_CORRECTIONS = 0x2010, 0x2040, {0x150A, 0x150C}
#: By the maker's name, the fields in which a raw's directories hold corrections that DNG has no place for.
CORRECTIONS = {
    "fujifilm": {0xF00B, 0xF00F, 0xF010},
    "panasonic": {0x119},
    "leica": {0x119},
    "nikon": {0xC7D5},
}
XMP_LENS = re.compile(r"""(?:exifEX:LensModel|aux:Lens)(?:\s*=\s*(?:"([^"]*)|'([^']*))|>([^<]*))""")


def with_lens(metadata: Metadata, file: BinaryIO, header: Header) -> Metadata:
    """Add Sony's corrections, a mark if there are others, and the name if Exif lacks it."""
    name, corrected = _from_maker_note(file, header)
    maker = text(header.main, T.Make).lower().partition(" ")[0]
    tags = dict(metadata.tags)
    for image in header.images:
        tags |= pick(image, tag.SONY_LENS if maker == "sony" else ())
        corrected |= any(any(field.data) for field in pick(image, CORRECTIONS.get(maker, ())).values())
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


def _from_maker_note(file: BinaryIO, header: Header) -> tuple[str, bool]:
    """The lens's name, and whether the note holds corrections."""
    if not header.maker_note_origin or T.MakerNote not in header.exif:
        return "", False
    note, base = header.exif[T.MakerNote].data, header.maker_note_base
    order, offset = header.maker_note_origin[:2], int.from_bytes(header.maker_note_origin[2:])
    if text(header.main, T.Make).startswith("Canon"):
        return text(read_directory(file, base, offset, order), CANON_LENS), False
    if note.startswith((b"Panasonic\0", b"LEICA\0\0\0")):
        skipped = 12 if note.startswith(b"P") else 8
        return text(read_directory(file, base, offset + skipped, order), PANASONIC_LENS), False
    if mark := re.match(rb"(?:OLYMPUS\0|OM SYSTEM\0\0\0)(II|MM)..", note, re.DOTALL):

        def directory(at: int) -> Tags:  # Its offsets count from the note itself.
            return read_directory(file, base + offset, at, mark[1]) if at else {}

        main = directory(mark.end())
        corrections = pick(directory(integer(main, OLYMPUS_PROCESSING)), OLYMPUS_CORRECTIONS)
        name = text(directory(integer(main, OLYMPUS_EQUIPMENT)), OLYMPUS_LENS)
        return name, any(any(field.data) for field in corrections.values())
    return "", False
