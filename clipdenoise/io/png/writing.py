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


def write_png(path: Path, array: Any, fingerprint: str = "") -> None:
    """Write 8 or 16-bit grey or RGB samples, and the fingerprint of the result that they show."""
    png = imagecodecs.png_encode(np.ascontiguousarray(array))
    marks = _text("Software", SOFTWARE) + (_text("Fingerprint", fingerprint) if fingerprint else b"")
    with whole_file(path) as file:
        file.write(png[:HEADER_BYTES] + marks + png[HEADER_BYTES:])


def _text(keyword: str, text: str) -> bytes:
    chunk = f"tEXt{keyword}\0{text}".encode()
    return struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
