"""DNG's lists of corrections that a converter applies to the samples."""

import struct
from collections.abc import Iterator

import numpy as np

from clipdenoise.frame import Mask
from clipdenoise.frame.metadata import Tag, Tags
from clipdenoise.io.damage import damaged
from clipdenoise.io.dng.segments import Codes
from clipdenoise.io.fields.tags import LOSSY_JPEG, UNDEFINED, T, integer, integers

#: Warps, vignetting, trimming, gain maps, and factors by row and column: they only move or
#: multiply samples, so they hold at any scale.
SCALE_FREE = {1, 2, 3, 6, 9, 12, 13, 14}
NAMES = {4: "FixBadPixelsConstant", 7: "MapTable", 8: "MapPolynomial"}
NAMES |= {10: "DeltaPerRow", 11: "DeltaPerColumn"}
BAD_CONSTANT, BAD_LIST, MAP_POLYNOMIAL = 4, 5, 8
#: An opcode's number, the version of DNG that defines it, its flags, and the size of its parameters.
HEAD = struct.Struct(">I4sII")
OPTIONAL = 1


def read_opcodes(image: Tags, codes: Codes, corner: tuple[int, int]) -> tuple[Tags, Mask | None, list[str]]:
    """The lists that stay valid for rescaled samples, the samples marked as bad, and the names of the rest.

    `codes` are the active area, whose `corner` lies at this row and column of the stored picture.
    """
    carried: Tags = {}
    lost, bad, is_lossy = [], None, integer(image, T.Compression) == LOSSY_JPEG
    for code in (T.OpcodeList1, T.OpcodeList2, T.OpcodeList3):
        # The first list works on the stored codes, masked margins included.
        kept, is_first = [], code == T.OpcodeList1
        for number, opcode in _opcodes(image, code):
            marked, parameters = None, opcode[HEAD.size :]
            if number == BAD_LIST:
                marked = _listed(parameters, codes.shape, corner if is_first else (0, 0))
            elif number == BAD_CONSTANT and is_first:
                marked = _equal_to(int.from_bytes(parameters[:4]), codes, image)
            if marked is not None:
                bad = marked if bad is None else bad | marked
            elif number in SCALE_FREE and not is_first:
                kept.append(opcode)
            elif not (is_lossy and number == MAP_POLYNOMIAL):  # LibRaw has applied that one.
                lost.append(NAMES.get(number, f"opcode {number}"))
        if kept:
            carried[code] = Tag(UNDEFINED, len(kept).to_bytes(4) + b"".join(kept))
    return carried, bad, list(dict.fromkeys(lost))


def opcode_versions(tags: Tags, *, mandatory: bool = False) -> list[bytes]:
    """The version of DNG that defines each opcode, or each that a reader may not skip."""
    heads = (
        HEAD.unpack_from(each) for code in (T.OpcodeList2, T.OpcodeList3) for _, each in _opcodes(tags, code)
    )
    return [version for _, version, flags, _ in heads if not (mandatory and flags & OPTIONAL)]


def _listed(parameters: bytes, shape: tuple[int, ...], corner: tuple[int, int]) -> Mask:
    """After the Bayer phase and two counts come points (row, column) and boxes (top, left, bottom, right)."""
    points, boxes = int.from_bytes(parameters[4:8]), int.from_bytes(parameters[8:12])
    if len(parameters) != 12 + 8 * points + 16 * boxes:
        raise damaged("its list of bad pixels breaks off")
    places = np.frombuffer(parameters, ">i4", offset=12).reshape(-1, 2) - np.array(corner)
    inside = ((places[:points] >= 0) & (places[:points] < shape[:2])).all(axis=1)
    marked = np.zeros(shape, np.bool_)
    marked[*places[:points][inside].T] = True
    for top, left, bottom, right in places[points:].clip(0).reshape(-1, 4):
        marked[top:bottom, left:right] = True
    return marked


def _equal_to(stored: int, codes: Codes, image: Tags) -> Mask | None:
    """None if the LinearizationTable, which `codes` went through, gives sound samples the same value."""
    if not (table := integers(image, T.LinearizationTable)):
        return np.equal(codes, np.float64(stored))
    return np.equal(codes, table[stored]) if stored < len(table) and table.count(table[stored]) == 1 else None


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
