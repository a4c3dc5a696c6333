"""Reading a FITS, ours or another program's. The samples are never flipped."""

import gzip
import math
import operator
import os
import zlib
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clipdenoise.diagnostics import Code, Diagnostic
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import MONOCHROME, RGB, Frame, Layout, check_size
from clipdenoise.frame.metadata import Metadata
from clipdenoise.frame.stack import Container, Series, Stack, check_count
from clipdenoise.io.damage import CUT_SHORT, cut_short_at, damaged
from clipdenoise.io.fits import cards, record
from clipdenoise.io.interface import Source
from clipdenoise.io.pictures import decoding
from clipdenoise.io.record import NAME, parse_record, stored
from clipdenoise.io.samples import Overrides, Samples
from clipdenoise.settings import UNITS

GZIP = b"\x1f\x8b\x08"
IF_EDITED = f"{stored.REMAKE}, or if you changed them, renew or remove its DATASUM card"
#: By BITPIX and BZERO, FITS's ways to store unsigned numbers.
UNSIGNED = {(8, 0): "u1", (16, 2**15): "u2", (32, 2**31): "u4", (64, 2**63): "u8"}


def read(source: Source, overrides: Overrides) -> Stack | None:
    if not (source.head.startswith(record.SIGNATURE) or _is_zipped_fits(source)):
        return None
    fits = cards.load_fits()
    with decoding("FITS"), cards.quietly():
        source.file.seek(0)
        units = fits.open(source.file, memmap=False, do_not_scale_image_data=True, ignore_missing_end=False)
        picture, diagnostics = _find_picture(source.resources.enter_context(units))
        *sizes, height, width = map(operator.index, picture.shape)
        check_size(height, width)
        check_count(math.prod(sizes))
        _check_whole(source, units, picture)
        lasting = cards.lasting_cards(picture.header, units[0].header)
        header = cards.as_header(lasting)
        coding = picture.header.get("BZERO", 0), picture.header.get("BSCALE", 1), picture.header.get("BLANK")
    if found := record.find(source.file):
        return _read_result(picture, parse_record(found) or {}, lasting, overrides, diagnostics)

    is_rgb = sizes == [3] and overrides.cfa is None and str(header.get("CTYPE3", "")).upper() in ("", "RGB")
    layout = RGB if is_rgb else _layout(header, height, overrides)
    sizes = [] if is_rgb else sizes
    series = Series("Q" * len(sizes), tuple(sizes), shape=(height, width, *[3] * is_rgb))
    container = Container((series,), "fits", cards.Description(lasting, layout))
    metadata = Metadata(container=container)

    def load(number: int) -> Frame:
        with decoding("FITS"):
            codes, white, is_whole = _physical(_page(picture, number, is_rgb), *coding)
        codes = np.moveaxis(codes, 0, 2) if is_rgb else codes
        samples = Samples(codes, layout, {}, white, metadata, diagnostics)
        return replace(samples.to_frame(overrides, source.threads), quantized=is_whole)

    return Stack(container, load)


def _is_zipped_fits(source: Source) -> bool:
    if source.head.startswith(GZIP):
        source.file.seek(0)
        with suppress(OSError, EOFError, zlib.error):
            return gzip.GzipFile(fileobj=source.file).read(len(record.SIGNATURE)) == record.SIGNATURE
    return False


def _find_picture(units: Any) -> tuple[Any, tuple[Diagnostic, ...]]:
    """The one named SCI, or else the first."""
    # An empty primary HDU is only a header, whose cards are carried.
    filled = [unit for unit in units if unit.header.get("NAXIS") or unit is not units[0]]
    filled = [unit for unit in filled if unit.name != NAME.upper()]
    pictures = [unit for unit in filled if unit.is_image and len(unit.shape) >= 2 and min(unit.shape) > 0]
    if not pictures:
        raise ClipdenoiseError("it holds no picture, or is cut short before it: check the file")
    picture = next((unit for unit in pictures if unit.name == "SCI"), pictures[0])
    others = [f"{units.index(unit)} {unit.name}".strip() for unit in filled if unit is not picture]
    ignored = Code.HDUS_IGNORED(hdu=units.index(picture), others=others[:5] + ["..."] * (len(others) > 5))
    return picture, (ignored,) * bool(others)


def _check_whole(source: Source, units: Any, picture: Any) -> None:
    """astropy would only warn. Some programs leave out the padding at the end."""
    if source.head.startswith(GZIP):
        return
    place = units.fileinfo(units.index(picture))
    held = os.fstat(source.file.fileno()).st_size - place["datLoc"]
    if isinstance(picture, cards.load_fits().CompImageHDU):
        if held <= place["datSpan"] - record.BLOCK:
            raise ClipdenoiseError(CUT_SHORT)
    elif held < picture.size:
        pages = math.prod(picture.shape[:-2])
        raise cut_short_at(held * pages // picture.size, pages) if pages > 1 else ClipdenoiseError(CUT_SHORT)


def _layout(header: Any, height: int, overrides: Overrides) -> Layout:
    try:
        return cards.declared_layout(header, height)
    except ClipdenoiseError:
        if overrides.cfa is None:
            raise
        return MONOCHROME


def _page(picture: Any, number: int, has_planes: bool) -> NDArray[Any]:
    place = np.unravel_index(number, picture.shape[: -2 - has_planes] or (1,))
    index = tuple(map(int, place)) if len(picture.shape) > 2 + has_planes else ...
    return np.asarray(picture.section[index])


def _physical(codes: NDArray[Any], zero: Any, scale: Any, blank: Any) -> tuple[NDArray[Any], float, bool]:
    """BZERO + BSCALE * stored, with NaN for BLANK; white; and whether these are unsigned whole numbers."""
    if not all(isinstance(value, int | float) for value in (zero, scale)) or not scale:
        raise damaged("its BZERO or BSCALE is no usable number")
    bits, is_float = 8 * codes.itemsize, codes.dtype.kind == "f"
    missing = codes == blank if isinstance(blank, int) and not is_float else None
    unsigned = UNSIGNED.get((bits, zero)) if scale == 1 and not is_float else None
    white = 1.0
    if unsigned:
        codes, white = codes.astype(unsigned), 2.0**bits - 1
        codes += codes.dtype.type(int(zero))  # It wraps around, which turns the sign bit over.
    elif (zero, scale) != (0, 1):
        codes = codes.astype(np.float32 if bits <= 16 else np.float64)
        codes *= scale
        codes += zero
    elif not is_float:
        white = 2.0 ** (bits - 1) - 1
    if missing is not None and missing.any():
        codes = codes.astype(np.float32)
        codes[missing] = np.nan
    return codes, white, unsigned is not None


def _read_result(
    picture: Any,
    found: dict[str, Any],
    lasting: tuple[str, ...],
    overrides: Overrides,
    diagnostics: tuple[Diagnostic, ...],
) -> Stack:
    layout = stored.stored_layout(found)
    has_planes = layout.pattern is None
    sizes = picture.shape[: -2 - has_planes]
    if math.prod(sizes) != len(found.get("samples", ())) or found.get("units") not in UNITS:
        raise ClipdenoiseError(stored.MISMATCH)
    series = Series("Q" * len(sizes), sizes, shape=(*picture.shape[-2:], *[len(layout.names)] * has_planes))
    container = Container((series,), "fits", cards.Description(lasting, layout, found["units"]))

    def load(number: int, own: dict[str, Any], container: Container) -> Frame:
        with decoding("FITS"):
            data = _page(picture, number, has_planes)
        stored.check_samples(own, number, data, ">f4", IF_EDITED)
        data = np.array(np.moveaxis(data, 0, 2) if has_planes else data, np.float32, order="C")
        frame = stored.restore(data, stored.stored_layout(own), Metadata(container=container), own, overrides)
        return frame.noted(*diagnostics)

    if "series" in found:
        return stored.stored_stack(found, container, load)
    return Stack(container, lambda number: load(number, found, container))
