"""DNG's lists of corrections that a converter applies to the samples."""

import struct
from collections.abc import Iterator

from clipdenoise.frame.metadata import Tag, Tags
from clipdenoise.io.damage import damaged
from clipdenoise.io.fields.tags import UNDEFINED, T

#: Warps, vignetting, trimming, gain maps, and factors by row and column: they only move or
#: multiply samples, so they hold at any scale.
SCALE_FREE = {1, 2, 3, 6, 9, 12, 13, 14}
NAMES = {4: "FixBadPixelsConstant", 5: "FixBadPixelsList", 7: "MapTable", 8: "MapPolynomial"}
NAMES |= {10: "DeltaPerRow", 11: "DeltaPerColumn"}
MAP_POLYNOMIAL = 8
HEAD = struct.Struct(">I4sII")


def carried_opcodes(image: Tags, *, lossy: bool) -> tuple[Tags, list[str]]:
    """The lists that stay valid for rescaled samples, and the names of the opcodes that do not."""
    carried: Tags = {}
    lost = []
    for code in (T.OpcodeList1, T.OpcodeList2, T.OpcodeList3):
        kept = []
        for number, opcode in _opcodes(image, code):
            # The first list works on the stored codes, masked margins included.
            if number in SCALE_FREE and code != T.OpcodeList1:
                kept.append(opcode)
            elif not (lossy and number == MAP_POLYNOMIAL):  # LibRaw has applied that one.
                lost.append(NAMES.get(number, f"opcode {number}"))
        if kept:
            carried[code] = Tag(UNDEFINED, len(kept).to_bytes(4) + b"".join(kept))
    return carried, list(dict.fromkeys(lost))


def opcode_versions(tags: Tags) -> list[bytes]:
    """The version of DNG that defines each opcode."""
    return [opcode[4:8] for code in (T.OpcodeList2, T.OpcodeList3) for _, opcode in _opcodes(tags, code)]


def _opcodes(tags: Tags, code: int) -> Iterator[tuple[int, bytes]]:
    """Each opcode's number and bytes. The lists are big-endian in every file."""
    data, start = tags[code].data if code in tags else b"", 4
    for _ in range(int.from_bytes(data[:4])):
        number, _, _, size = HEAD.unpack(data[start : start + HEAD.size].ljust(HEAD.size, b"\xff"))
        end = start + HEAD.size + size
        if end > len(data):
            raise damaged("its list of corrections breaks off")
        yield number, data[start:end]
        start = end
