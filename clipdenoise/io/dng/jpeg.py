"""Lossless JPEG (ITU T.81, annex H), with the left neighbour as predictor.

libjpeg goes over every tile twice to fit its code table. Here a table is fitted to a few rows, and
serves a whole band of tiles.
"""

import heapq
import struct

import numpy as np
from numpy.typing import NDArray

from clipdenoise.runtime.compiled import kernel

Codes = NDArray[np.uint16]

#: A difference is coded as its number of bits, 0 to 16, and then those bits.
SIZES = 17
#: By difference modulo 65536.
SIZE_OF = np.frexp(np.abs(np.arange(65536).astype(np.int16).astype(np.float32)))[1].astype(np.uint8)
SAMPLED_ROWS = 8


def encode_tiles(band: Codes, row_size: int, components: int) -> list[bytes]:
    """Each run of `row_size` columns as a JPEG whose `components` are interleaved."""
    rows = band[:: max(len(band) // SAMPLED_ROWS, 1)]
    differences = rows[:, components:] - rows[:, :-components]
    lengths = _code_lengths(np.bincount(SIZE_OF[differences].ravel(), minlength=SIZES))
    order = sorted(range(SIZES), key=lengths.__getitem__)
    words, word, last = np.zeros(SIZES, np.int64), 0, 0
    for size in order:
        word <<= lengths[size] - last
        words[size], word, last = word, word + 1, lengths[size]
    numbers = range(1, components + 1)
    frame = struct.pack(">BHHB", 16, len(band), row_size // components, components)
    head = b"\xff\xd8" + _segment(0xC3, frame + b"".join(bytes([number, 0x11, 0]) for number in numbers))
    head += _segment(0xC4, bytes([0, *map(lengths.count, range(1, 17)), *order]))
    head += _segment(0xDA, bytes([components, *(n for number in numbers for n in (number, 0)), 1, 0, 0]))
    # At worst a sample takes four bytes, and each is escaped.
    buffer, tiles = np.empty(8 * len(band) * row_size + 16, np.uint8), []
    widths = np.array(lengths, np.int64)
    for left in range(0, band.shape[1], row_size):
        end = _encode(band, left, row_size, components, SIZE_OF, words, widths, buffer)
        tiles.append(b"".join([head, buffer[:end].data, b"\xff\xd9"]))
    return tiles


def _segment(marker: int, content: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(content) + 2) + content


def _code_lengths(counts: NDArray[np.intp]) -> list[int]:
    """Huffman's. The floor keeps them under 16 bits, and a spare symbol takes the word of all ones."""
    floor = int(counts.sum()) // 500 + 1
    trees = [(0, [SIZES]), *((max(int(count), floor), [size]) for size, count in enumerate(counts))]
    heapq.heapify(trees)
    lengths = [0] * (SIZES + 1)
    while len(trees) > 1:
        (first, some), (second, others) = heapq.heappop(trees), heapq.heappop(trees)
        for size in some + others:
            lengths[size] += 1
        heapq.heappush(trees, (first + second, some + others))
    return lengths[:SIZES]


@kernel
def _encode(
    band: Codes,
    left: int,
    row_size: int,
    components: int,
    size_of: NDArray[np.uint8],
    words: NDArray[np.int64],
    widths: NDArray[np.int64],
    out: NDArray[np.uint8],
) -> int:
    """The number of bytes put into `out`. Unsigned indices spare the checks for negative ones."""
    one, end, held, count = np.uint64(1), np.uint64(0), 0, 0
    for y in range(len(band)):
        row = band[y, left : left + row_size]
        for x in range(row_size):
            if x >= components:
                guess = np.int64(row[np.uint64(x - components)])
            else:
                guess = np.int64(band[y - 1, left + x]) if y else np.int64(32768)
            difference = (np.int64(row[np.uint64(x)]) - guess) & 0xFFFF
            size = size_of[np.uint64(difference)]
            extra = np.int64(size) & 15  # Size 16 has one member, so no bits follow it.
            bits = (difference - (difference >> 15)) & ((1 << extra) - 1)
            width = widths[size] + extra
            held = held << width | words[size] << extra | bits
            count += width
            if count >= 32:
                count -= 32
                for shift in (24, 16, 8, 0):
                    byte = held >> (count + shift) & 0xFF
                    out[end], out[end + one] = byte, 0  # The zero stays only as the escape of 0xFF.
                    end += one + np.uint64(byte == 0xFF)
    padding = -count % 8
    held, count = held << padding | (1 << padding) - 1, count + padding
    while count:
        count -= 8
        byte = held >> count & 0xFF
        out[end], out[end + one] = byte, 0
        end += one + np.uint64(byte == 0xFF)
    return int(end)
