"""Reading any input. The content picks the reader; the name only helps to explain a failure."""

import os
import stat
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import Frame
from clipdenoise.io import damage, stored
from clipdenoise.io.dng import sensor as dng_reading
from clipdenoise.io.dng import segments as dng_tiles
from clipdenoise.io.dng.writing import without_headroom
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.containers import embedded_header
from clipdenoise.io.fields.directories import Header, read_header
from clipdenoise.io.fields.shooting import shooting_data
from clipdenoise.io.fields.tags import T, integer
from clipdenoise.io.formats import RAW_SUFFIXES
from clipdenoise.io.raw import libraw
from clipdenoise.io.raw.reading import raw_samples
from clipdenoise.io.record import DAMAGED, parse_record
from clipdenoise.io.samples import Overrides, Samples
from clipdenoise.io.tiff import images
from clipdenoise.io.tiff.writing import read_own_tiff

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
    elif frame := _read_dng_or_tiff(file, header, overrides, named_as_raw):
        return frame
    with libraw.decoded(file, overruns=bool(header and header.overruns), named_as_raw=named_as_raw) as raw:
        frame = _sensor_frame(raw_samples(raw, header or embedded_header(file)), overrides)
    return replace(frame, is_raw=True, metadata=replace(frame.metadata, original=str(path.absolute())))


def _read_dng_or_tiff(
    file: BinaryIO, header: Header, overrides: Overrides, named_as_raw: bool
) -> Frame | None:
    """None for a maker's own raw format."""
    record = parse_record(header.main)
    has_sensor = any(integer(image, T.Photometric) in (tag.CFA, tag.LINEAR_RAW) for image in header.images)
    # Some converters copy DNGVersion into the TIFFs that they export.
    is_dng = T.DNGVersion in header.main and (has_sensor or named_as_raw)
    if record and is_dng != ("headroom_ev" in record):
        raise ClipdenoiseError(DAMAGED)
    damage.check_compression(file, header)
    if is_dng:
        return replace(_read_dng(file, header, record, overrides), is_raw=True)
    if record and "pages" in record:
        metadata = shooting_data(header, tag.PRESENTATION | tag.COLOUR | tag.CAMERA | tag.GEOMETRY)
        return stored.override(read_own_tiff(file, record, metadata), overrides)
    if named_as_raw or (has_sensor and T.Make in header.main) or _hides_raw(file, header):
        return None
    samples = images.read_tiff(file, shooting_data(header, tag.PRESENTATION))
    if has_sensor and T.CFAPattern in header.main:
        samples = replace(samples, layout=dng_reading.sensor_layout(header.main))
    return samples.to_frame(overrides)


def _hides_raw(file: BinaryIO, header: Header) -> bool:
    """Most raw formats are TIFFs whose first picture is a mere preview, and a few are named so too."""
    file.seek(8)
    if file.read(len(CR2_MARK)) == CR2_MARK:
        return True
    pixels = max(integer(image, T.ImageWidth) * integer(image, T.ImageLength) for image in header.images)
    is_preview = integer(header.main, T.BitsPerSample, 8) == 8 and T.Make in header.main
    return is_preview and libraw.sensor_pixels(file) > 2 * pixels


def _read_dng(file: BinaryIO, header: Header, record: dict[str, Any] | None, overrides: Overrides) -> Frame:
    image = dng_reading.raw_directory(header)
    dng_tiles.check_segments(file, image, record["tiles_checksum"] if record else None)

    def frame_of(codes: Any, decoder_white: float = 1.0) -> Frame:
        samples = dng_reading.dng_samples(codes, header, image, decoder_white)
        if record is None:
            return _sensor_frame(samples, overrides)
        frame = without_headroom(samples.to_frame(Overrides()), record["headroom_ev"])
        if frame.layout.pattern != stored.stored_layout(record).pattern:
            raise damage.damaged("its colour pattern does not match its record")
        return stored.override(stored.restore(frame.data, frame.layout, frame.metadata, record), overrides)

    if (codes := dng_tiles.decode_segments(file, image)) is not None:
        return frame_of(codes)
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
