"""TIFF's directories of fields, read and written as they are.

tifffile writes no Exif directory, reads one without its field types, and opens neither the TIFF
structures inside other formats nor anything without importing NumPy.
"""

import os
import struct
from dataclasses import dataclass, field
from typing import BinaryIO

from clipdenoise.frame.metadata import Tag, Tags
from clipdenoise.io.fields.tags import CFA, FORMATS, LINEAR_RAW, LONG, LONG8, T, integer, integers, number_tag

PANASONIC = 0x55
#: TIFF and BigTIFF, then Olympus's and Panasonic's variants.
MAGIC_NUMBERS = (42, 43, 0x4F52, 0x5352, PANASONIC)
# Bounds on the work that a damaged file can cause
MAX_DIRECTORIES, MAX_FIELDS, MAX_BYTES = 64, 1024, 32 << 20


@dataclass
class Header:
    #: The main directory first, then the other pages and subdirectories.
    images: list[Tags] = field(default_factory=list)
    exif: Tags = field(default_factory=dict)
    gps: Tags = field(default_factory=dict)
    #: The byte order and the place of the maker note, without which its own offsets mean nothing.
    maker_note_origin: bytes = b""
    #: Where, in the file, the structure begins that this place counts from.
    maker_note_base: int = 0
    #: What a CRW has in place of a maker note, as DNGPrivateData holds it.
    ciff_records: bytes = b""
    #: A directory, or the samples of a picture, would lie past the end of the file.
    overruns: bool = False

    @property
    def main(self) -> Tags:
        return self.images[0] if self.images else {}

    @property
    def has_sensor(self) -> bool:
        return any(integer(image, T.Photometric) in (CFA, LINEAR_RAW) for image in self.images)


def read_header(file: BinaryIO, start: int = 0) -> Header | None:
    """The directories of the TIFF structure that begins at `start`, or None if none does."""
    file.seek(start)
    head = file.read(16).ljust(16, b"\xff")
    order = {b"II": "<", b"MM": ">"}.get(head[:2])
    if order is None or (magic := struct.unpack_from(order + "H", head, 2)[0]) not in MAGIC_NUMBERS:
        return None
    reader = _Reader(file, start, order, big=magic == 43)
    header = reader.header
    header.maker_note_base = start
    extents = _panasonic_extent if magic == PANASONIC else segments
    waiting = list(struct.unpack_from(order + reader.pointer, head, reader.slot))
    seen = {0}
    while waiting and len(seen) <= MAX_DIRECTORIES:
        if (offset := waiting.pop(0)) not in seen:
            seen.add(offset)
            tags, following = reader.directory(offset)
            header.images.append(tags)
            header.overruns |= any(at + size > reader.size for at, size in extents(tags))
            waiting += [*integers(tags, T.SubIFDs)[:MAX_DIRECTORIES], following]
    if offset := integer(header.main, T.ExifIFD):
        header.exif = reader.directory(offset)[0]
    if offset := integer(header.main, T.GpsIFD):
        header.gps = reader.directory(offset)[0]
    return header


def read_directory(file: BinaryIO, start: int, offset: int, order: bytes) -> Tags:
    """One directory, such as a maker's. Offsets count from `start`, and `order` is b"II" or b"MM"."""
    return _Reader(file, start, "<" if order == b"II" else ">", big=False).directory(offset)[0]


def _panasonic_extent(image: Tags) -> list[tuple[int, int]]:
    """An RW2's strip fields are void. It has its own for the offset, and its format sets a least length."""
    offset = integer(image, 0x118)
    pixels = integer(image, 2) * integer(image, 3)
    bits = integer(image, 0xA, 12)
    if not offset:
        return [(at, size) for at, size in segments(image) if at != 2**32 - 1]
    # So many pixels at most fit in 16 bytes. The newest format has no such bound.
    version = integer(image, 0x2D, 4)
    packed = 128 // max(bits, 1) if version in (5, 7) else 14
    return [(offset, 16 * pixels // max(packed, 1) if version < 8 else 1)]


def segments(image: Tags) -> list[tuple[int, int]]:
    """The offset and the length of each tile or strip."""
    offsets = integers(image, T.TileOffsets) or integers(image, T.StripOffsets)
    sizes = integers(image, T.TileByteCounts) or integers(image, T.StripByteCounts)
    return list(zip(offsets, sizes, strict=False))


class _Reader:
    def __init__(self, file: BinaryIO, start: int, order: str, *, big: bool) -> None:
        self.file, self.start, self.order = file, start, order
        self.counter, self.pointer, self.slot = ("Q", "Q", 8) if big else ("H", "I", 4)
        self.size = file.seek(0, os.SEEK_END) - start
        self.allowance = MAX_BYTES
        self.header = Header()

    def directory(self, offset: int) -> tuple[Tags, int]:
        """Its fields, and the offset of the next directory."""
        counter = struct.Struct(self.order + self.counter)
        entry = struct.Struct(f"{self.order}HH{self.pointer}{self.slot}s")
        head = self._bytes(offset, counter.size)
        count = min(counter.unpack(head)[0], MAX_FIELDS) if head else 0
        table = self._bytes(offset + counter.size, count * entry.size)
        if not table:
            self.header.overruns |= not head or count > 0
            return {}, 0
        tags = {
            code: self._field(code, kind, length, slot)
            for code, kind, length, slot in entry.iter_unpack(table)
            if kind in FORMATS and length
        }
        link = self._bytes(offset + counter.size + len(table), self.slot)
        return tags, struct.unpack(self.order + self.pointer, link)[0] if link else 0

    def _field(self, code: int, kind: int, count: int, slot: bytes) -> Tag:
        size = count * struct.calcsize("<" + FORMATS[kind])
        data = slot[:size]
        if size > self.slot:
            (offset,) = struct.unpack(self.order + self.pointer, slot)
            data = self._bytes(offset, size) if size <= self.allowance else b""
            self.allowance -= len(data)
            if code == T.MakerNote and offset < 2**32:
                self.header.maker_note_origin = (b"II" if self.order == "<" else b"MM") + offset.to_bytes(4)
        width = struct.calcsize("<" + FORMATS[kind][0])
        if self.order == ">" and width > 1:
            data = b"".join(data[at : at + width][::-1] for at in range(0, len(data), width))
        return Tag(kind, data)

    def _bytes(self, offset: int, size: int) -> bytes:
        if not 0 <= offset <= self.size - size:
            return b""
        self.file.seek(self.start + offset)
        return self.file.read(size)


class Writer:
    """A little-endian TIFF, written front to back: samples first, then what points to them."""

    def __init__(self, file: BinaryIO, *, big: bool = False) -> None:
        self.file = file
        self.counter, self.pointer, self.slot = ("Q", "Q", 8) if big else ("H", "I", 4)
        file.write((b"II+\0\x08\0\0\0" if big else b"II*\0") + bytes(self.slot))

    def append(self, data: bytes | bytearray | memoryview) -> int:
        """Write `data` on a word boundary, and return its offset."""
        self.file.write(bytes(self.file.tell() % 2))
        offset = self.file.tell()
        self.file.write(data)
        return offset

    def offsets(self, *values: int) -> Tag:
        return number_tag(LONG8 if self.slot == 8 else LONG, *values)

    def directory(self, tags: Tags, following: int = 0) -> int:
        table = struct.pack("<" + self.counter, len(tags))
        for code, (kind, data) in sorted(tags.items()):
            count = len(data) // struct.calcsize("<" + FORMATS[kind])
            slot = data if len(data) <= self.slot else self.offsets(self.append(data)).data
            table += struct.pack(f"<HH{self.pointer}{self.slot}s", code, kind, count, slot)
        return self.append(table + self.offsets(following).data)

    def finish(self, main: Tags, exif: Tags, gps: Tags, following: int = 0) -> None:
        linked = {T.ExifIFD: exif, T.GpsIFD: gps}
        links: Tags = {code: self.offsets(self.directory(tags)) for code, tags in linked.items() if tags}
        first = self.directory(main | links, following)
        self.file.seek(self.slot)
        self.file.write(self.offsets(first).data)
