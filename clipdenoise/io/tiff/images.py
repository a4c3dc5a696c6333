"""TIFFs as other programs write them."""

import math
import operator
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import tifffile
from numpy.typing import NDArray

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import MAX_PIXELS, check_size
from clipdenoise.frame.metadata import Metadata
from clipdenoise.io.damage import CUT_SHORT, damaged
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.pictures import COLOUR_MAP, ONE_AT_A_TIME, decoding, grey_if_neutral, picture_samples
from clipdenoise.io.samples import Samples

#: Old and new JPEG, JPEG 2000, WebP, JPEG XL and JPEG XR: formats that are seldom used without loss.
LOSSY_COMPRESSIONS = {6, 7, 22610, 33003, 33005, 34712, 34892, 34934, 50001, 50002, 52546}
INVERTED = tag.number_tag(tag.SHORT, *[*range(65535, -1, -257)] * 3)


@contextmanager
def opened_tiff(file: BinaryIO) -> Iterator[Any]:
    file.seek(0)
    with decoding("TIFF"), tifffile.TiffFile(file, name="picture.tif") as tiff:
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
    if max(map(operator.add, page.dataoffsets, sizes), default=0) > page.parent.filehandle.size:
        raise ClipdenoiseError(CUT_SHORT)
    is_plain = page.compression == tag.UNCOMPRESSED
    if is_plain and 8 * sum(sizes) < page.size * np.min(page.bitspersample):
        raise damaged("it holds fewer samples than its size needs")
    samples = page.asarray(maxworkers=1)
    return np.moveaxis(samples, 0, -1) if page.axes.startswith("S") else samples


def page_picture(page: Any, metadata: Metadata, *, are_counts: bool, offset: int | None = None) -> Samples:
    """The page's picture, or the one like it at `offset`. Counts stay so, however they are to be shown."""
    check_size(page.imagelength, page.imagewidth)
    colours = _colour_count(page)
    codes = page_samples(page) if offset is None else _samples_at(page, offset)
    white = 1.0 if codes.dtype.kind == "f" else 2 ** (page.bitspersample - (codes.dtype.kind == "i")) - 1
    metadata = replace(metadata, lossy=page.compression in LOSSY_COMPRESSIONS)
    samples = picture_samples(codes, colours, white, metadata)
    if page.photometric == tag.MIN_IS_WHITE:
        if metadata.container.flavour != "imagej":
            return replace(samples, codes=white - samples.codes)
        # ImageJ marks an inverted display table so.
        return replace(samples, metadata=replace(metadata, tags={COLOUR_MAP: INVERTED} | metadata.tags))
    if page.photometric == tag.PALETTE and not (are_counts or _is_display_table(page.colormap)):
        return _through_palette(samples, page.colormap)
    return samples


def _samples_at(page: Any, offset: int) -> NDArray[Any]:
    page.parent.filehandle.seek(offset)
    samples = page.parent.filehandle.read_array(page.parent.byteorder + page.dtype.char, page.size)
    samples = samples.reshape(page.shape)
    return np.moveaxis(samples, 0, -1) if page.axes.startswith("S") else samples


def _is_display_table(colormap: NDArray[np.uint16]) -> bool:
    """False colours run smoothly from entry to entry, unlike those that were picked for a picture."""
    steps = np.abs(np.diff(colormap.astype(np.int32))).max(axis=0)
    is_smooth = np.quantile(steps, 0.95) <= colormap.max() / 20 and np.mean(steps > 0) > 0.5
    return bool(is_smooth and len(steps) >= 255 and (colormap != colormap[0]).any())


def _colour_count(page: Any) -> int:
    """1 or 3, for a page whose samples can be read as grey or RGB."""
    is_rgb = page.photometric == tag.RGB_COLOUR
    is_rgb |= page.photometric == tag.YCBCR and page.compression == tag.JPEG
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


def _through_palette(samples: Samples, colormap: NDArray[np.uint16]) -> Samples:
    table, white = colormap.T, 65535
    # TIFF's palettes have 16 bits, but most hold 8-bit values: times 257, times 256, or as they are.
    for factor in (257, 256, 1):
        if not (table % factor).any() and table.max() <= 255 * factor:
            table, white = (table // factor).astype(np.uint8), 255
            break
    return grey_if_neutral(replace(samples, white_level=white), table[samples.codes])
