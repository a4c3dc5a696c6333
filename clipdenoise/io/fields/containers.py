"""Finding the Exif data of files that are not built as TIFFs."""

import io
import re
import struct
from dataclasses import replace
from typing import BinaryIO

from clipdenoise.io.fields.directories import Header, read_directory, read_header
from clipdenoise.io.fields.tags import T, integer, text_tag

SEARCHED_BYTES = 1 << 20
#: What precedes a TIFF structure in the JPEG inside a RAF, in a Minolta MRW, and in a PNG.
EXIF_MARK = re.compile(rb"(?:Exif\0\0|\0TTW....|eXIf)(?=II\*\0|MM\0\*)", re.DOTALL)
CIFF_MAKE_AND_MODEL, CIFF_SUBHEAPS = 0x080A, (0x28, 0x30)
RAF_SENSOR_AT, RAF_DIRECTORY = 100, 0xF000


def raw_header(file: BinaryIO, outer: Header | None) -> Header:
    """All that a camera raw says in TIFF's terms, given its `outer` directories if it has any."""
    if outer is None:
        return embedded_header(file)
    file.seek(0)
    if file.read(4) != b"IIU\0":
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
    """Canon gives each directory a box of its own: the main one, Exif, and after the maker note, GPS."""
    found = []
    for box in (b"CMT1", b"CMT2", b"CMT4"):
        mark = re.search(box + rb"(?=II\*\0|MM\0\*)", head)
        header = mark and read_header(io.BytesIO(head), mark.end())
        found.append(header.main if header else {})
    return Header([found[0]], exif=found[1], gps=found[2])


def _crw_header(data: bytes) -> Header:
    """The camera's name, from CIFF's nested heaps. Each ends with the offset of its table of entries."""
    order = "<" if data.startswith(b"II") else ">"
    heaps = [memoryview(data)[struct.unpack_from(order + "I", data, 2)[0] :]]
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
            value = heap[offset : offset + size]
            if code == CIFF_MAKE_AND_MODEL:
                make, model, *_rest = *bytes(value[:128]).decode(errors="replace").split("\0"), ""
                return Header([{T.Make: text_tag(make), T.Model: text_tag(model)}])
            if code >> 8 in CIFF_SUBHEAPS:
                heaps.append(value)
    return Header()
