"""A DNG's stored samples: checking them, and decoding the kinds that LibRaw decodes slowly or badly."""

import math
import os
import struct
import zlib
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame.metadata import Tags
from clipdenoise.io.damage import CONVERT, CUT_SHORT, damaged
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.directories import segments
from clipdenoise.io.fields.tags import T, integer, integers
from clipdenoise.runtime.threads import in_threads

Codes = NDArray[Any]

START_OF_IMAGE, END_OF_IMAGE, LOSSLESS_FRAME = b"\xff\xd8", b"\xff\xd9", b"\xff\xc3"


def check_segments(file: BinaryIO, image: Tags, checksum: int | None) -> None:
    """LibRaw decodes missing, emptied and overwritten tiles without a word."""
    size, pieces = file.seek(0, os.SEEK_END), segments(image)
    if any(offset + length > size for offset, length in pieces):
        raise ClipdenoiseError(CUT_SHORT)
    if not pieces or min(map(min, pieces)) <= 0:
        raise damaged("its samples are missing")
    compression, found = integer(image, T.Compression, 1), 0
    if compression == tag.UNCOMPRESSED:
        factors = (T.ImageLength, T.ImageWidth, T.BitsPerSample, T.SamplesPerPixel)
        if 8 * sum(length for _, length in pieces) < math.prod(integer(image, code, 1) for code in factors):
            raise damaged("it holds fewer samples than its size needs")
    elif compression in (tag.JPEG, tag.LOSSY_JPEG):
        for offset, length in pieces:
            piece = _piece(file, offset, length)
            # Some cameras pad a tile and some leave out its end marker, but none ends in zeros without one.
            emptied = piece.endswith(bytes(64)) and END_OF_IMAGE not in piece
            if emptied or not piece.startswith(START_OF_IMAGE):
                raise damaged("parts of its raw data are overwritten")
            found = found if checksum is None else zlib.crc32(piece, found)
    elif compression == tag.DEFLATE:
        for piece_at in pieces if checksum is not None else ():
            found = zlib.crc32(_piece(file, *piece_at), found)
    else:
        raise ClipdenoiseError(f"its DNG compression ({compression}) is not known: {CONVERT}")
    if checksum not in (None, found):
        raise damaged("its raw data has changed since it was written")


def decode_segments(file: BinaryIO, image: Tags, threads: int) -> Codes | None:
    """The linear samples, margins included; or None where LibRaw is to decode them."""
    compression, codes = integer(image, T.Compression), None
    # LibRaw would round floats to 14 bits, does not inflate integers, and takes twice as long over tiles.
    if integer(image, T.SampleFormat) == tag.FLOATING or compression == tag.DEFLATE:
        from clipdenoise.io.tiff.images import opened_tiff, page_samples  # tifffile is slow to import.

        with opened_tiff(file) as tiff:
            pages = [page for first in tiff.pages for page in (first, *(first.pages or ()))]
            codes = page_samples(next(page for page in pages if page.dataoffsets[0] == segments(image)[0][0]))
    elif compression == tag.JPEG:
        codes = _lossless_tiles(file, image, threads)
    if codes is not None and codes.dtype.kind == "u" and (table := integers(image, T.LinearizationTable)):
        curve, linear = np.clip(table, 0, 65535).astype(np.uint16), codes.astype(np.uint16, copy=False)
        for row in linear:
            row[:] = curve.take(row, mode="clip")
        return linear
    return codes


def deinterleave(codes: Codes, image: Tags) -> None:
    """In place. A factor of n stores every nth row from the first, then from the second, and so on."""
    for axis, code in enumerate((T.RowInterleaveFactor, T.ColumnInterleaveFactor)):
        if (factor := integer(image, code, 1)) > 1:
            lines = codes.swapaxes(0, axis)
            lines[np.argsort(np.arange(len(lines)) % factor, kind="stable")] = lines.copy()


def _lossless_tiles(file: BinaryIO, image: Tags, threads: int) -> Codes | None:
    """None at the least doubt."""
    height, width = integer(image, T.ImageLength, 1), integer(image, T.ImageWidth, 1)
    count = integer(image, T.SamplesPerPixel, 1)
    rows, columns, pieces = integer(image, T.TileLength), integer(image, T.TileWidth), segments(image)
    if not (0 < rows <= height + 512 and 0 < columns <= width + 512 and count in (1, 3)):
        return None
    if len(pieces) != math.ceil(height / rows) * math.ceil(width / columns):
        return None
    codes = np.empty((height, width, count), np.uint16)
    across = math.ceil(width / columns)

    def read_row(first: int) -> tuple[int, list[bytearray]]:
        row = pieces[first : first + across]
        return first // across * rows, [bytearray(_piece(file, *piece)) for piece in row]

    def decode_row(row: tuple[int, list[bytearray]]) -> bool:
        top, streams = row
        for left, stream in zip(range(0, width, columns), streams, strict=True):
            if (tile := _lossless_jpeg(stream, rows * columns * count)) is None:
                return False
            into = codes[top : top + rows, left : left + columns]
            into[:] = tile.reshape(rows, columns, count)[: height - top, : width - left]
        return True

    stored = map(read_row, range(0, len(pieces), across))
    return codes if all(in_threads(decode_row, stored, threads)) else None


def _piece(file: BinaryIO, offset: int, length: int) -> bytes:
    file.seek(offset)
    return file.read(length)


def _lossless_jpeg(stream: bytearray, size: int) -> Codes | None:
    at = len(START_OF_IMAGE)
    while at < len(stream) and stream[at : at + 2] != LOSSLESS_FRAME:
        at += 2 + int.from_bytes(stream[at + 2 : at + 4])
    if at + 10 > len(stream):
        return None
    bits, rows, columns, components = struct.unpack_from(">BHHB", stream, at + 4)
    if rows * columns * components != size or rows == 65535:
        return None
    # libjpeg goes on in silence if damage makes the data run out, and from the next row on gives
    # mid-grey. So it is asked for one row more, which is mid-grey only then.
    struct.pack_into(">H", stream, at + 5, rows + 1)
    space = "RGB" if components == 3 else None
    try:
        tile = imagecodecs.jpeg8_decode(stream, colorspace=space, outcolorspace=space)
    except (imagecodecs.Jpeg8Error, ValueError):
        return None
    is_sound = tile.size * rows == size * (rows + 1) and int(tile[:-1].max()) < 2**bits
    return tile[:-1] if is_sound and (tile[-1] != 2 ** (bits - 1)).any() else None
