"""Writing a PNG that is marked as ours."""

import struct
import zlib
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from clipdenoise.io.output import whole_file
from clipdenoise.io.record import SOFTWARE

HEADER_BYTES = 33


def write_png(path: Path, array: Any) -> None:
    """Write 8 or 16-bit grey or RGB samples."""
    png = imagecodecs.png_encode(np.ascontiguousarray(array))
    chunk = b"tEXtSoftware\0" + SOFTWARE.encode()
    mark = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    with whole_file(path) as file:
        file.write(png[:HEADER_BYTES] + mark + png[HEADER_BYTES:])
