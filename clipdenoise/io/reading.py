"""Reading any input. The content picks the reader; the name only helps to explain a failure."""

import os
import stat
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import Frame
from clipdenoise.io import damage, dng_reading, images, libraw, stored
from clipdenoise.io import tags as tag
from clipdenoise.io.containers import embedded_header
from clipdenoise.io.directories import Header, read_header
from clipdenoise.io.dng_writing import without_headroom
from clipdenoise.io.kinds import RAW_SUFFIXES
from clipdenoise.io.levels import Overrides, Samples
from clipdenoise.io.raw import raw_samples
from clipdenoise.io.record import DAMAGED, parse_record
from clipdenoise.io.shooting import shooting_data
from clipdenoise.io.tags import T, integer
from clipdenoise.io.tiff import read_own_tiff

PNG_SIGNATURE, CR2_MARK = b"\x89PNG\r\n\x1a\n", b"CR\x02"
#: So many rows of zeros, far under the black level, are a copy that stopped and not a picture.
EMPTY_ROWS = 16


def read(
    path: str | os.PathLike[str],
    *,
    black_level: float | None = None,
    white_level: float | None = None,
    cfa: str | None = None,
) -> Frame:
    """Read a camera raw, a TIFF or a PNG as (DN - black) / (white - black), never clamped.

    `black_level` and `white_level`, in DN, override the file's; the latter also fixes the clip level.
    `cfa`, such as "RGGB", declares the picture to be a mosaic of that pattern.
    A TIFF or DNG that clipdenoise wrote comes back with its record, planes and levels.
    """
    overrides, path = Overrides(black_level, white_level, cfa), Path(path)
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            kind = "a folder" if path.is_dir() else "a pipe or a device"
            raise ClipdenoiseError(f"it is {kind}: name a camera raw, a TIFF or a PNG")
        with path.open("rb") as file:
            return replace(_read_file(file, path, overrides), source=str(path))
    except FileNotFoundError as error:
        raise ClipdenoiseError("no such file: check the name") from error
    except OSError as error:
        raise ClipdenoiseError(f"cannot be read ({error.strerror or error}): check the file") from error
    except MemoryError as error:
        raise ClipdenoiseError("there is not enough memory to read it: free some, or cut it up") from error


def _read_file(file: BinaryIO, path: Path, overrides: Overrides) -> Frame:
    head, named_as_raw = file.read(16), path.suffix.lower() in RAW_SUFFIXES
    if head.startswith(PNG_SIGNATURE):
        return images.read_png(file, shooting_data(embedded_header(file), set())).to_frame(overrides)
    header = read_header(file)
    if header is None:
        damage.check_format(head, named_as_raw=named_as_raw)
    elif not header.main:
        raise ClipdenoiseError(damage.CUT_SHORT) if header.overruns else damage.damaged("it holds no picture")
    else:
        record = parse_record(header.main)
        if record and (T.DNGVersion in header.main) != ("headroom_ev" in record):
            raise ClipdenoiseError(DAMAGED)
        if T.DNGVersion in header.main:
            return replace(_read_dng(file, header, record, overrides), is_raw=True)
        if record and "pages" in record:
            metadata = shooting_data(header, tag.PRESENTATION | tag.COLOUR | tag.CAMERA | tag.GEOMETRY)
            return stored.override(read_own_tiff(file, record, metadata), overrides)
        if not _holds_raw(file, header, named_as_raw):
            return images.read_tiff(file, shooting_data(header, tag.PRESENTATION)).to_frame(overrides)
        damage.check_compression(file, header)
    with libraw.decoded(file, overruns=bool(header and header.overruns), named_as_raw=named_as_raw) as raw:
        frame = _sensor_frame(raw_samples(raw, header or embedded_header(file)), overrides)
    return replace(frame, is_raw=True, metadata=replace(frame.metadata, original=str(path.absolute())))


def _holds_raw(file: BinaryIO, header: Header, named_as_raw: bool) -> bool:
    """Most raw formats are TIFFs whose first picture is a mere preview, and a few are named so too."""
    kinds = {integer(image, T.Photometric) for image in header.images}
    file.seek(8)
    if named_as_raw or kinds & {tag.CFA, tag.LINEAR_RAW} or file.read(3) == CR2_MARK:
        return True
    pixels = max(integer(image, T.ImageWidth) * integer(image, T.ImageLength) for image in header.images)
    is_preview = integer(header.main, T.BitsPerSample, 8) == 8 and T.Make in header.main
    return is_preview and libraw.sensor_pixels(file) > 2 * pixels


def _read_dng(file: BinaryIO, header: Header, record: dict[str, Any] | None, overrides: Overrides) -> Frame:
    damage.check_compression(file, header)
    image = dng_reading.raw_directory(header)
    dng_reading.check_segments(file, image, record["tiles_checksum"] if record else None)

    def frame_of(codes: Any, decoder_white: float) -> Frame:
        samples = dng_reading.dng_samples(codes, header, image, decoder_white)
        if record is None:
            return _sensor_frame(samples, overrides)
        frame = without_headroom(samples.to_frame(Overrides()), record["headroom_ev"])
        if frame.layout.pattern != stored.stored_layout(record).pattern:
            raise damage.damaged("its colour pattern does not match its record")
        return stored.override(stored.restore(frame.data, frame.layout, frame.metadata, record), overrides)

    if dng_reading.needs_tifffile(image):
        return frame_of(dng_reading.decode_with_tifffile(file, image), 1.0)
    with libraw.decoded(file, overruns=False, named_as_raw=True) as raw:
        return frame_of(raw.raw_image, raw.white_level)


def _sensor_frame(samples: Samples, overrides: Overrides) -> Frame:
    """Normalise a raw's samples, unless they are plainly not what a sensor gave."""
    codes = samples.codes
    some = codes[:: max(len(codes) // 64, 1)]
    if not some.any() and not codes.any():
        raise damage.damaged("all its samples are zero")
    if min(samples.black_levels.values(), default=0) >= 16 and not codes[-EMPTY_ROWS:].any():
        raise damage.damaged("its last rows are empty")
    if (
        overrides.white_level is None
        and codes.dtype.kind == "u"
        and np.median(some) > 2 * samples.white_level
    ):
        white = 2 ** int(codes.max()).bit_length() - 1
        warning = f"most samples lie far over the declared white level {samples.white_level:g}: using {white}"
        metadata = replace(samples.metadata, warnings=(*samples.metadata.warnings, warning))
        samples = replace(samples, white_level=white, metadata=metadata)
    return samples.to_frame(overrides)
