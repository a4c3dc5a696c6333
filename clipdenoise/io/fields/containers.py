"""Finding the Exif data of files that are not built as TIFFs."""

import io
import re
import struct
from dataclasses import replace
from typing import BinaryIO

from clipdenoise.frame.metadata import Tag
from clipdenoise.io.fields.directories import Header, read_directory, read_header
from clipdenoise.io.fields.tags import UNDEFINED, T, integer, text_tag

SEARCHED_BYTES = 1 << 20
#: What precedes a TIFF structure in the JPEG inside a RAF, in a Minolta MRW, and in a PNG.
EXIF_MARK = re.compile(rb"(?:Exif\0\0|\0TTW....|eXIf)(?=II\*\0|MM\0\*)", re.DOTALL)
CIFF_MAKE_AND_MODEL, CIFF_SUBHEAPS = 0x080A, (0x28, 0x30)
#: The samples and the two previews; and the bit of a record that lies in its own entry.
CIFF_PICTURES, CIFF_INLINE = (0x2005, 0x2007, 0x2008), 0x4000
RAF_SENSOR_AT, RAF_DIRECTORY = 100, 0xF000
RW2_MARK = b"IIU\0"


def raw_header(file: BinaryIO, outer: Header | None) -> Header:
    """All that a camera raw says in TIFF's terms, given its `outer` directories if it has any."""
    if outer is None:
        return embedded_header(file)
    file.seek(0)
    if file.read(4) != RW2_MARK:
        return outer
    # An RW2 keeps most of its Exif data, and the maker note, in its preview.
    inner = embedded_header(file)
    return replace(inner, images=outer.images, exif=outer.exif | inner.exif, gps=outer.gps or inner.gps)


def embedded_header(file: BinaryIO) -> Header:
    file.seek(0)
    head = file.read(SEARCHED_BYTES)
    if head[6:14] == b"HEAPCCDR":
        return _crw_header(head + file.read())
    if head[4:12] == b"ftypcrx ":
        return _cr3_header(head)
    mark = EXIF_MARK.search(head)
    header = (mark and read_header(file, mark.end())) or Header()
    if head.startswith(b"FUJIFILM"):
        start = int.from_bytes(head[RAF_SENSOR_AT : RAF_SENSOR_AT + 4])
        if (sensor := read_header(file, start)) and (offset := integer(sensor.main, RAF_DIRECTORY)):
            file.seek(start)
            header.images = [header.main, read_directory(file, start, offset, file.read(2))]
    return header


def _cr3_header(head: bytes) -> Header:
    """Canon gives each directory a box of its own: the main one, Exif, the maker note and GPS."""
    marks = [re.search(rb"CMT%d(?=II\*\0|MM\0\*)" % number, head) for number in (1, 2, 3, 4)]
    main, exif, _, gps = (
        ((mark and read_header(io.BytesIO(head), mark.end())) or Header()).main for mark in marks
    )
    header = Header([main], exif=exif, gps=gps)
    if note := marks[2]:
        box = head[note.end() : note.start() - 4 + int.from_bytes(head[note.start() - 4 : note.start()])]
        offset = int.from_bytes(box[4:8], "little" if box.startswith(b"II") else "big")
        header.exif[T.MakerNote] = Tag(UNDEFINED, box[offset:])
        header.maker_note_origin, header.maker_note_base = box[:2] + offset.to_bytes(4), note.end()
    return header


def _crw_header(data: bytes) -> Header:
    """The records of CIFF's nested heaps. Each ends with the offset of its table of entries."""
    order = "<" if data.startswith(b"II") else ">"
    heaps = [memoryview(data)[struct.unpack_from(order + "I", data, 2)[0] :]]
    records: list[tuple[int, memoryview | bytes]] = []
    for _ in range(64):
        if not heaps:
            break
        heap = heaps.pop()
        try:
            (table,) = struct.unpack(order + "I", heap[-4:])
            (count,) = struct.unpack_from(order + "H", heap, table)
            entries = list(struct.iter_unpack(order + "HII", heap[table + 2 : table + 2 + 10 * count]))
        except struct.error:
            continue
        for code, size, offset in entries:
            if code >> 8 in CIFF_SUBHEAPS:
                heaps.append(heap[offset : offset + size])
            elif code & CIFF_INLINE:
                records.append((code, struct.pack(order + "II", size, offset)))
            elif code not in CIFF_PICTURES:
                records.append((code, heap[offset : offset + size]))
    if not (names := dict(records).get(CIFF_MAKE_AND_MODEL)):
        return Header()
    make, model, *_rest = *bytes(names[:128]).decode(errors="replace").split("\0"), ""
    header = Header([{T.Make: text_tag(make), T.Model: text_tag(model)}])
    # Only a damaged file has records that overlap, or more than 16 bits count.
    if sum(len(value) for _, value in records) < len(data) and len(records) < 2**16:
        packed = (struct.pack(">HI", code, len(value)) + value for code, value in records)
        header.ciff_records = data[:2] + len(records).to_bytes(2) + b"".join(packed)
    return header
