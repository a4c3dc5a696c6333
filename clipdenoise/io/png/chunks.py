"""A PNG's ancillary chunks, as the TIFF fields that mean the same, and the names of the rest."""

import io
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace

from clipdenoise.frame.metadata import Metadata, Tag, Tags
from clipdenoise.io.contents import PNG_TEXT, printed
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.directories import MAX_BYTES, Header, read_header
from clipdenoise.io.fields.tags import T, number_tag, text_tag
from clipdenoise.io.pictures import ICC_PROFILE, is_lasting_text, picture_metadata

#: The samples, their transparency, which has a warning of its own, and how they were stored.
STORAGE = {"IHDR", "PLTE", "IDAT", "IEND", "tRNS", "sBIT", "hIST", "sPLT", "iDOT"}
#: A profile overrides these.
COLOUR_SPACE = {"gAMA": "gamma", "cHRM": "primaries", "sRGB": "sRGB mark"}
#: TIFF's field for each keyword of a text.
TEXTS = {"Title": 269, "Description": 270, "Comment": 270, "Author": 315, "Copyright": 33432}
TEXTS |= {"XML:com.adobe.xmp": T.XMP}
DATE_TIME = 306


def read_metadata(png: bytes) -> Metadata:
    # Software names the file's writer, as it will in the result.
    chunks = [each for each in _chunks(png) if not (each[0] in STORAGE or each[1].startswith(b"Software\0"))]
    exif = next((read_header(io.BytesIO(data)) for kind, data in chunks if kind == "eXIf"), None)
    metadata = picture_metadata(exif or Header(), set())
    tags: Tags = {}
    lost = []
    for kind, data in chunks:
        try:
            fields = _fields(kind, data)
        except (ValueError, IndexError, struct.error, zlib.error):
            fields = {}
        if (fields and not fields.keys() & tags.keys()) or (kind == "eXIf" and exif):
            tags |= fields
        else:
            lost.append((kind, data))
    names = [_name(kind, data) for kind, data in lost if not (kind in COLOUR_SPACE and ICC_PROFILE in tags)]
    return replace(metadata, tags=metadata.tags | tags, dropped=(*metadata.dropped, *dict.fromkeys(names)))


def _chunks(png: bytes) -> Iterator[tuple[str, bytes]]:
    at, kind = 8, ""
    while at + 12 <= len(png) and kind != "IEND":
        size, kind = int.from_bytes(png[at : at + 4]), png[at + 4 : at + 8].decode("latin-1")
        yield kind, b"" if kind == "IDAT" else png[at + 8 : at + 8 + size]
        at += 12 + size


def _fields(kind: str, data: bytes) -> Tags:
    keyword, _, rest = data.partition(b"\0")
    if kind == "iCCP":
        return {ICC_PROFILE: Tag(tag.UNDEFINED, _inflated(rest[1:]))}
    if kind == "pHYs":
        across, down, is_per_metre = struct.unpack(">II?", data)
        per_unit, unit = (100, 3) if is_per_metre else (1, 1)  # TIFF's centimetre, or no unit
        sides = {T.XResolution: across, T.YResolution: down}
        tags: Tags = {code: Tag(tag.RATIONAL, struct.pack("<II", n, per_unit)) for code, n in sides.items()}
        return tags | {T.ResolutionUnit: number_tag(tag.SHORT, unit)}
    if kind == "tIME":
        return {
            DATE_TIME: text_tag("{:04}:{:02}:{:02} {:02}:{:02}:{:02}".format(*struct.unpack(">H5B", data)))
        }
    if kind not in ("tEXt", "zTXt", "iTXt") or not (code := TEXTS.get(keyword.decode("latin-1"))):
        return {}
    if kind == "iTXt":  # After two flags come the language and the translated keyword.
        stored = rest[2:].split(b"\0", 2)[2]
        words = (_inflated(stored) if rest[0] else stored).decode()
    else:
        words = (_inflated(rest[1:]) if kind == "zTXt" else rest).decode("latin-1")
    if code == T.XMP:
        return {code: Tag(tag.BYTE, words.encode())}
    return {code: text_tag(words)} if is_lasting_text(code, text_tag(words)) else {}


def _inflated(data: bytes) -> bytes:
    stream = zlib.decompressobj()
    whole = stream.decompress(data, MAX_BYTES)
    if not (stream.eof and whole):
        raise ValueError("it is cut short, empty or too large")
    return whole


def _name(kind: str, data: bytes) -> str:
    if kind in ("tEXt", "zTXt", "iTXt"):
        return PNG_TEXT + printed(data.partition(b"\0")[0].decode("latin-1"))
    return (
        f"the PNG {COLOUR_SPACE[kind]} ({kind})" if kind in COLOUR_SPACE else f"the PNG chunk {printed(kind)}"
    )
