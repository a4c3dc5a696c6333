"""Phase One's IIQ, whose black LibRaw takes out only when it develops."""

import re
import struct
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from clipdenoise.diagnostics import Code
from clipdenoise.io.damage import damaged
from clipdenoise.io.fields.lenses import named_lens
from clipdenoise.io.samples import Samples, shift_rows

MARK = re.compile(rb"IIII.waR|MMMMRaw.", re.DOTALL)
CALIBRATION, BLACK, LENS = 0x110, 0x21D, 0x412
#: Each row's offsets left and right of a column, and each column's above and below a row.
SPLIT_COLUMN, BY_ROW, SPLIT_ROW, BY_COLUMN = 0x222, 0x223, 0x224, 0x225
MAX_ENTRIES = 8192


def with_phase_one_black(samples: Samples, file: BinaryIO, sizes: Any) -> Samples:
    """Level the codes in place, given LibRaw's `sizes`. Other files pass as they are."""
    file.seek(0)
    if not (mark := MARK.search(file.read(40))):
        return samples
    order = "<" if mark[0].startswith(b"I") else ">"

    def read(offset: int, size: int) -> bytes:
        file.seek(mark.start() + offset)
        if len(data := file.read(size)) < size:
            raise damaged("its black levels are missing")
        return data

    (start,) = struct.unpack(order + "I", read(8, 4))
    count = min(struct.unpack(order + "I", read(start, 4))[0], MAX_ENTRIES)
    entries = list(struct.iter_unpack(order + "4I", read(start + 8, 16 * count)))
    lengths, values = ({entry[0]: entry[column] for entry in entries} for column in (2, 3))

    def offsets(code: int, count: int) -> NDArray[np.int32]:
        pairs = read(values[code], 4 * count) if values.get(code) else bytes(4 * count)
        return np.frombuffer(pairs, order + "i2").reshape(count, 2).astype(np.int32)

    if values.get(BY_ROW) or values.get(BY_COLUMN):
        columns = sizes.left_margin + np.arange(sizes.width)
        by_row, by_column = offsets(BY_ROW, sizes.raw_height), offsets(BY_COLUMN, sizes.raw_width)[columns]
        halves = (columns >= values.get(SPLIT_COLUMN, 0)).astype(np.intp)
        rows = range(sizes.top_margin, sizes.top_margin + sizes.height)
        shifts = (-by_row[y, halves] - by_column[:, int(y >= values.get(SPLIT_ROW, 0))] for y in rows)
        shift_rows(samples.codes, shifts)
    black = values.get(BLACK, 0)
    name = read(values[LENS], min(lengths[LENS], 128)) if lengths.get(LENS, 0) > 4 else b""
    metadata = named_lens(samples.metadata, name.partition(b"\0")[0].decode(errors="ignore").strip())
    if lengths.get(CALIBRATION):
        samples = samples.noted(Code.CALIBRATION_LOST())
    return replace(
        samples,
        black_levels={plane: level + black for plane, level in samples.black_levels.items()},
        white_level=min(samples.white_level + black, 65535),  # LibRaw's counts from that black.
        metadata=metadata,
    )
