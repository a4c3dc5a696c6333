"""Reading a PNG."""

import struct
from typing import BinaryIO

import imagecodecs
import numpy as np

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import Frame, check_size
from clipdenoise.io.damage import CUT_SHORT, damaged
from clipdenoise.io.interface import Source
from clipdenoise.io.pictures import ONE_AT_A_TIME, decoding, grey_if_neutral, picture_samples
from clipdenoise.io.png.chunks import read_metadata
from clipdenoise.io.samples import Overrides, Samples

SIGNATURE = b"\x89PNG\r\n\x1a\n"


def read(source: Source, overrides: Overrides) -> Frame | None:
    if not source.head.startswith(SIGNATURE):
        return None
    return _samples(source.file).to_frame(overrides, source.threads)


def _samples(file: BinaryIO) -> Samples:
    file.seek(0)
    head = file.read(26)
    if len(head) < 26:
        raise ClipdenoiseError(CUT_SHORT)
    width, height, bits, colour_type = struct.unpack(">IIBB", head[16:])
    if head[12:16] != b"IHDR":
        raise damaged("the PNG has no header")
    check_size(height, width)
    png = head + file.read()
    if png.rfind(b"IEND") < 0:
        raise ClipdenoiseError(CUT_SHORT)
    if png.find(b"\0\0\0\x08acTL", 0, png.find(b"IDAT")) >= 0:
        raise ClipdenoiseError(f"it is an animation, and one picture is read at a time: {ONE_AT_A_TIME}")
    has_palette, has_colour = colour_type == 3, bool(colour_type & 2)
    if bits < 8 and not has_palette:
        raise ClipdenoiseError(f"its samples are {bits}-bit: save it with 8-bit or 16-bit samples")
    with decoding("PNG"):
        codes = imagecodecs.png_decode(png)
    samples = picture_samples(codes, 3 if has_colour else 1, np.iinfo(codes.dtype).max, read_metadata(png))
    return grey_if_neutral(samples, samples.codes) if has_palette else samples
