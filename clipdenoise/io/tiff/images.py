"""TIFFs and PNGs as other programs write them."""

import logging
import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import tifffile
from numpy.typing import NDArray

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import MAX_PIXELS, MONOCHROME, RGB, check_size
from clipdenoise.frame.metadata import Metadata
from clipdenoise.io.damage import CUT_SHORT, damaged
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.samples import Samples

#: Old and new JPEG, JPEG 2000, WebP, JPEG XL and JPEG XR: formats that are seldom used without loss.
LOSSY_COMPRESSIONS = {6, 7, 22610, 33003, 33005, 34712, 34892, 34934, 50001, 50002, 52546}
ONE_AT_A_TIME = "save each as a file of its own"

# Without a handler, Python prints these libraries' remarks on a damaged file beside our one line.
for _library in ("tifffile", "imagecodecs"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


@contextmanager
def _decoding(kind: str) -> Iterator[None]:
    try:
        yield
    except (ClipdenoiseError, MemoryError):
        raise
    except Exception as error:  # The decoders meet damage with errors of every type.
        raise damaged(f"the {kind} cannot be decoded") from error


@contextmanager
def opened_tiff(file: BinaryIO) -> Iterator[Any]:
    file.seek(0)
    with _decoding("TIFF"), tifffile.TiffFile(file, name="picture.tif") as tiff:
        yield tiff


def page_samples(page: Any) -> NDArray[Any]:
    """A page's samples, with those of one pixel on the last axis."""
    if max(page.imagelength * page.imagewidth, page.tilelength * page.tilewidth) > MAX_PIXELS:
        check_size(max(page.imagelength, page.tilelength), max(page.imagewidth, page.tilewidth))
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise ClipdenoiseError(f"its TIFF compression ({name}) cannot be decoded: save it with LZW or none")
    # tifffile would put zeros for a missing strip or tile, and read on past the end of a short one.
    sizes, count = page.databytecounts, math.prod(page.chunked)
    if min(len(page.dataoffsets), len(sizes)) < count or not (all(page.dataoffsets) and all(sizes)):
        raise damaged("parts of the picture are missing")
    if any(
        at + size > page.parent.filehandle.size for at, size in zip(page.dataoffsets, sizes, strict=False)
    ):
        raise ClipdenoiseError(CUT_SHORT)
    is_plain = page.compression == tag.UNCOMPRESSED
    if is_plain and 8 * sum(sizes) < page.size * np.min(page.bitspersample):
        raise damaged("it holds fewer samples than its size needs")
    samples = page.asarray(maxworkers=1)
    return np.moveaxis(samples, 0, -1) if page.axes.startswith("S") else samples


def read_tiff(file: BinaryIO, metadata: Metadata) -> Samples:
    with opened_tiff(file) as tiff:
        page = _only_page(tiff)
        check_size(page.imagelength, page.imagewidth)
        colours = _colour_count(page)
        codes = page_samples(page)
        white = 1.0 if codes.dtype.kind == "f" else 2 ** (page.bitspersample - (codes.dtype.kind == "i")) - 1
        codes, warnings = _without_alpha(codes, colours, white)
        if page.photometric == tag.MIN_IS_WHITE:
            codes = white - codes
        elif page.photometric == tag.PALETTE:
            codes, white = _through_palette(codes, page.colormap)
        lossy = page.compression in LOSSY_COMPRESSIONS
    return _picture(codes, white, replace(metadata, lossy=lossy, warnings=warnings))


def _only_page(tiff: Any) -> Any:
    """The one picture, apart from its thumbnails and masks."""
    pages = [page for page in tiff.pages if not (page.is_reduced or page.is_mask)] or [tiff.pages.first]
    # ImageJ and tifffile can store a whole stack behind the directory of its first picture.
    count = max(len(pages), pages[0].imagedepth, tiff.series[0].size // max(tiff.series[0].keyframe.size, 1))
    if count > 1:
        raise ClipdenoiseError(f"it holds {count} pages, and one picture is read at a time: {ONE_AT_A_TIME}")
    return pages[0]


def _colour_count(page: Any) -> int:
    """1 or 3, for a page whose samples can be read as grey or RGB."""
    is_rgb = page.photometric == tag.RGB_COLOUR or (page.photometric, page.compression) == (
        tag.YCBCR,
        tag.JPEG,
    )
    if not is_rgb and page.photometric not in (tag.MIN_IS_WHITE, tag.MIN_IS_BLACK, tag.PALETTE, tag.CFA):
        name = getattr(page.photometric, "name", str(page.photometric)).replace("SEPARATED", "CMYK")
        raise ClipdenoiseError(f"its colours are stored as {name}: convert it to RGB or grey")
    if tag.T.Photometric not in page.tags:
        page.photometric = tag.MIN_IS_BLACK  # tifffile's default would make a negative of it.
    if page.dtype is None or page.dtype.kind not in "uif" or not isinstance(page.bitspersample, int):
        kind = "complex" if page.sampleformat in (5, 6) else f"{page.bitspersample}-bit"
        raise ClipdenoiseError(f"its samples are {kind}: save it with 8-bit, 16-bit or float samples")
    colours = 3 if is_rgb else 1
    has_alpha = len(page.extrasamples) == 1 and (is_rgb or page.extrasamples[0] != 0)
    if page.samplesperpixel != colours + has_alpha:
        raise ClipdenoiseError(
            f"it has {page.samplesperpixel} channels that are neither grey nor RGB: {ONE_AT_A_TIME}"
        )
    return colours


def _through_palette(indices: NDArray[Any], colormap: NDArray[np.uint16]) -> tuple[NDArray[Any], int]:
    table, white = colormap.T, 65535
    # TIFF's palettes have 16 bits, but most hold 8-bit values: times 257, times 256, or as they are.
    for factor in (257, 256, 1):
        if not (table % factor).any() and table.max() <= 255 * factor:
            table, white = (table // factor).astype(np.uint8), 255
            break
    return _grey_if_neutral(table[indices]), white


def read_png(file: BinaryIO, metadata: Metadata) -> Samples:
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
    with _decoding("PNG"):
        codes = imagecodecs.png_decode(png)
    white = np.iinfo(codes.dtype).max
    codes, warnings = _without_alpha(codes, 3 if has_colour else 1, white)
    codes = _grey_if_neutral(codes) if has_palette else codes
    return _picture(codes, white, replace(metadata, warnings=warnings))


def _without_alpha(codes: NDArray[Any], colours: int, white: float) -> tuple[NDArray[Any], tuple[str, ...]]:
    if codes.ndim == 2 or codes.shape[2] == colours:
        return codes, ()
    opaque = codes[:, :, colours].min() >= white
    warnings = () if opaque else ("the picture's transparency is ignored, and is not in the result",)
    return codes[:, :, 0] if colours == 1 else codes[:, :, :colours], warnings


def _grey_if_neutral(colours: NDArray[Any]) -> NDArray[Any]:
    return colours[:, :, 0] if (colours == colours[:, :, :1]).all() else colours


def _picture(codes: NDArray[Any], white: float, metadata: Metadata) -> Samples:
    return Samples(codes, MONOCHROME if codes.ndim == 2 else RGB, {}, white, metadata)
