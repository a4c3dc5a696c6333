"""A camera's maker note, and the exposure that it says the camera held back to protect highlights."""

import re
import struct
from typing import BinaryIO

from clipdenoise.frame.metadata import Tag, Tags
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.directories import Header, read_directory, read_header
from clipdenoise.io.fields.tags import T, integer, integers, text

#: What precedes a note's directory, with its byte order if it has its own; and whether its offsets count
#: from the note, and not from the file's TIFF header. Canon's has no such mark, and Nikon's is a TIFF.
MARKS = {
    rb"(?:OLYMPUS\0|OM SYSTEM\0\0\0)(II|MM)..": True,
    rb"PENTAX \0(II|MM)": True,
    rb"FUJIFILM\x0c\0\0\0()": True,
    rb"AOC\0(?:(II|MM)|..)": False,
    rb"(?:Panasonic|LEICA)\0\0\0()": False,
}
NIKON_TIFF_AT = 10
#: The fields that point to Olympus's subdirectories.
OLYMPUS_EQUIPMENT, OLYMPUS_SETTINGS, OLYMPUS_PROCESSING = 0x2010, 0x2020, 0x2040

# The EV of each mode are those that darktable adds, in `_check_highlight_preservation` of its exif.cc.
CANON_LIGHTING, LIGHTING_OPTIMIZER_EV = 0x4018, {0: 0.5, 1: 0.33, 2: 0.66}
FUJIFILM_RANGE, FUJIFILM_AUTO_RANGE, DYNAMIC_RANGE_EV = 0x1403, 0x140B, {200: 1.0, 400: 2.0}
NIKON_COLOUR_SPACE, HLG, NIKON_D_LIGHTING = 0x1E, 4, 0x22
D_LIGHTING_EV = {3: 0.33, 5: 0.66, 7: 1.0, 8: 1.1, 9: 1.2, 10: 1.3, 11: 1.33}
OLYMPUS_GRADATION, LOW_KEY = 0x50F, [-1, -1, 1]
PENTAX_RANGE_EXPANSION = 0x69


def maker_of(tags: Tags) -> str:
    """The first word of the maker's name, in lower case. A brand keeps its name under a new owner."""
    name = text(tags, T.Make).lower().partition(" ")[0]
    return {"om": "olympus", "ricoh": "pentax", "leica": "panasonic"}.get(name, name)


def maker_fields(file: BinaryIO, header: Header, within: int = 0) -> Tags:
    """The note's directory, or the one that its field `within` points to. Empty if its layout is unknown."""
    if not header.maker_note_origin or T.MakerNote not in header.exif:
        return {}
    note, base = header.exif[T.MakerNote].data, header.maker_note_base
    order, offset = header.maker_note_origin[:2], int.from_bytes(header.maker_note_origin[2:])
    if note.startswith(b"Nikon\0\x02"):
        return (read_header(file, base + offset + NIKON_TIFF_AT) or Header()).main
    for pattern, is_self_contained in MARKS.items():
        if mark := re.match(pattern, note, re.DOTALL):
            base, offset = (base + offset, mark.end()) if is_self_contained else (base, offset + mark.end())
            order = mark[1] or (b"II" if is_self_contained else order)
            break
    else:
        if maker_of(header.main) != "canon":
            return {}
    fields = read_directory(file, base, offset, order)
    if within:
        return read_directory(file, base, at, order) if (at := integer(fields, within)) else {}
    return fields


def held_back_exposure(file: BinaryIO, header: Header) -> Tags:
    """Our field for the EV by which the camera underexposed, and brightened its own JPEG."""
    maker, ev = maker_of(header.main), 0.0
    note = maker_fields(file, header, OLYMPUS_SETTINGS if maker == "olympus" else 0)
    if maker == "canon" and len(modes := integers(note, CANON_LIGHTING)) > 3:
        optimizer, tone_priority = modes[2:4]
        ev = LIGHTING_OPTIMIZER_EV.get(optimizer, 0) + (tone_priority > 0)
    elif maker == "fujifilm":
        ev = DYNAMIC_RANGE_EV.get(integer(note, FUJIFILM_RANGE) or integer(note, FUJIFILM_AUTO_RANGE), 0)
    elif maker == "nikon":
        is_hlg = integer(note, NIKON_COLOUR_SPACE) == HLG
        ev = 2 if is_hlg else D_LIGHTING_EV.get(integer(note, NIKON_D_LIGHTING), 0)
    elif maker == "olympus":
        gradation = integers(note, OLYMPUS_GRADATION)
        is_automatic = gradation[3:4] == [1]
        ev = 0.33 if is_automatic else 0.66 * (gradation[:3] == LOW_KEY)
    elif maker == "pentax":
        ev = integer(note, PENTAX_RANGE_EXPANSION) == 1
    return {T.HeldBackExposure: tag.number_tag(tag.RATIONAL, ev)} if ev else {}


def private_data(header: Header) -> Tags:
    """The maker note in Adobe's wrapping, where no converter takes its levels for those of the DNG."""
    if header.ciff_records:
        kind, block = b"CRW ", header.ciff_records
    elif header.maker_note_origin and tag.pick(header.exif, {T.MakerNote}):
        kind, block = b"MakN", header.maker_note_origin + header.exif[T.MakerNote].data
    else:
        return {}
    wrapped = b"Adobe\0" + kind + struct.pack(">I", len(block)) + block + bytes(len(block) % 2)
    return {T.DNGPrivateData: Tag(tag.BYTE, wrapped)}
