"""Our record, in a table behind the picture. It is found without astropy, which is slow to load."""

import math
import os
from typing import Any, BinaryIO

from clipdenoise.frame.metadata import Tag, Tags
from clipdenoise.io.fields.tags import UNDEFINED, T, text_tag
from clipdenoise.io.record import NAME, record_tags

SIGNATURE = b"SIMPLE  ="
BLOCK, CARD = 2880, 80
#: Bounds the work that a header without an end can cause.
MAX_BLOCKS = 2000


def table(record: dict[str, Any], datasum: int) -> bytes:
    """A binary table whose one cell holds the JSON."""
    text = record_tags(record)[T.Record].data
    cards = {"XTENSION": "BINTABLE", "BITPIX": 8, "NAXIS": 2, "NAXIS1": len(text), "NAXIS2": 1}
    cards |= {"PCOUNT": 0, "GCOUNT": 1, "TFIELDS": 1, "TTYPE1": "RECORD", "TFORM1": f"{len(text)}A"}
    cards |= {"EXTNAME": NAME.upper(), "IMAGESUM": str(datasum)}
    lines = [
        f"{key:8}= '{value:8}'" if isinstance(value, str) else f"{key:8}= {value:20}"
        for key, value in cards.items()
    ]
    header = "".join(line.ljust(CARD) for line in [*lines, "END"]).ljust(BLOCK)
    return header.encode() + text + bytes(-len(text) % BLOCK)


def find(file: BinaryIO) -> Tags | None:
    """The record as a TIFF would hold it. None for another program's file.

    A program that changes the samples should renew or drop DATASUM, and so makes the file its own.
    """
    file.seek(0)
    if file.read(len(SIGNATURE)) != SIGNATURE:
        return None
    size = file.seek(0, os.SEEK_END)
    try:
        cards, start = _cards(file, 0)
        sides = [int(_value(cards, f"NAXIS{axis + 1}")) for axis in range(int(_value(cards, "NAXIS")))]
        if "DATASUM" not in cards or _value(cards, "BITPIX") != "-32":
            return None
        end = start + math.ceil(4 * math.prod(sides) / BLOCK) * BLOCK
        if size < end + BLOCK:  # Cut short, unless someone saved the picture alone.
            is_cut_short = size != end and NAME in cards["DATASUM"]
            return {T.Software: text_tag(NAME), T.Record: Tag(UNDEFINED, b"")} if is_cut_short else None
        own, at = _cards(file, end)
        if _value(own, "EXTNAME") != NAME.upper() or _value(own, "IMAGESUM") != _value(cards, "DATASUM"):
            return None
        file.seek(at)
        text = file.read(max(min(int(_value(own, "NAXIS1")), size), 0))
    except (KeyError, ValueError, OverflowError):
        return None
    return {T.Software: text_tag(NAME), T.Record: Tag(UNDEFINED, text)}


def _cards(file: BinaryIO, start: int) -> tuple[dict[str, str], int]:
    """A header's cards by keyword, and where it ends."""
    file.seek(start)
    cards: dict[str, str] = {}
    for _ in range(MAX_BLOCKS):
        block = file.read(BLOCK).decode("latin-1")
        for at in range(0, len(block), CARD):
            cards.setdefault(block[at : at + 8].rstrip(), block[at + 10 : at + CARD])
        if "END" in cards:
            return cards, file.tell()
    raise ValueError("the header has no end")


def _value(cards: dict[str, str], key: str) -> str:
    return cards[key].partition("/")[0].strip(" '")
