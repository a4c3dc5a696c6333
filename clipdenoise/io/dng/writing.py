"""Our DNG: a JPEG preview in the main directory, and under it the samples in losslessly packed tiles."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from clipdenoise.diagnostics import Code, Diagnostic
from clipdenoise.errors import ClipdenoiseError, UsageError
from clipdenoise.frame import Frame, Image
from clipdenoise.frame.flags import DEFECTIVE
from clipdenoise.frame.layout import by_sample
from clipdenoise.frame.metadata import Tag, Tags
from clipdenoise.io.contents import description_parts, field_name
from clipdenoise.io.dng.codes import Coding, choose_coding
from clipdenoise.io.dng.levels import camera_white, exposure_facts, fitted_coding, lost_shadows
from clipdenoise.io.dng.margins import MAX_SIDE, MIN_SIDE, Sensor
from clipdenoise.io.dng.opcodes import opcode_versions
from clipdenoise.io.dng.tiles import write_tiles
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.colour import camera_matrix, colour_order, colour_tags, ideal_matrix, scene_white
from clipdenoise.io.fields.directories import Writer
from clipdenoise.io.fields.shooting import with_exiftool
from clipdenoise.io.fields.tags import (
    BYTE,
    LONG,
    RATIONAL,
    SHORT,
    T,
    first_number,
    integer,
    number_tag,
    numbers,
    pick,
    text,
)
from clipdenoise.io.interface import Writing
from clipdenoise.io.patterns import COLOURS
from clipdenoise.io.record import NAME, record_tags
from clipdenoise.io.record.stored import describe
from clipdenoise.noise.response import apply_response

PREVIEW_SIDE = 1024
#: RawTherapee takes no smaller file for a raw.
MIN_FILE_BYTES = 100_000
#: By the minor version of DNG, the first field that it added.
FIRST_FIELDS = {6: T.ProfileGainTableMap, 7: T.ProfileGainTableMap2}
#: LibRaw shows every DNG of these cameras 4288 wide, and fills up with black.
FORCED_WIDTH = ("DMC-LX100", "D-LUX (Typ 109)")
#: RawTherapee cuts 32 or 36 columns off these cameras' pictures, even where ActiveArea leaves them out.
TRIMMED_TWICE = ("ILCE-7RM2", "ILCE-7RM3", "ILCE-7RM4", "ILCA-99M2", "DSC-RX1RM2")
#: The matrices and the white balance, as opposed to the rest of a camera profile.
CALIBRATION = {*range(T.ColorMatrix1, T.BaselineExposure), T.CalibrationIlluminant1, T.CalibrationIlluminant2}
CALIBRATION |= {50964, 50965, *range(52529, 52536), 52538}
RESOLUTION, INCH = {T.XResolution, T.YResolution, T.ResolutionUnit}, 2


def check(frame: Frame, channels: str | None) -> None:
    if channels is not None and channels.lower() not in ("mosaic", "all"):
        raise UsageError(f"a DNG holds the whole mosaic: leave out --channels {channels}, or write a TIFF")
    height, width = frame.data.shape[:2]
    layout = frame.layout
    if frame.metadata.partial:
        raise ClipdenoiseError(
            f"a DNG needs the whole picture, and this holds only {', '.join(layout.names)}: "
            "write the DNG from the original, or from a TIFF made with --channels mosaic"
        )
    if not MIN_SIDE <= min(height, width) <= max(height, width) <= MAX_SIDE:
        raise ClipdenoiseError(
            f"{width} x {height} does not fit a DNG, whose sides are {MIN_SIDE} to {MAX_SIDE}: write a TIFF"
        )
    known = all(name[0] in COLOURS for name in layout.names)
    if not known or layout.period > 8 or (layout.pattern is None and layout.names != ("R", "G", "B")):
        raise ClipdenoiseError("a DNG cannot describe its colours or its pattern: write a TIFF")


def not_carried(frame: Frame, name: str) -> list[str]:
    """The parts of the frame's metadata that a file of this name has no place for."""
    tags, container = frame.metadata.tags, frame.metadata.container
    written = _geometry_tags(frame, Sensor.around(frame)) | _camera_tags(frame, 0, is_float=False)
    # These are written anew, or mean nothing to a sensor without colours.
    remade = {*tag.PRIVATE, *CALIBRATION, T.CFAPlaneColor, T.Software, *RESOLUTION}
    parts = [*map(field_name, sorted(tags.keys() - written.keys() - remade)), *description_parts(container)]
    if T.XResolution in tags and integer(tags, T.ResolutionUnit, INCH) >= INCH:
        parts.append("the resolution")
    if frame.record is None and frame.count(DEFECTIVE):  # Nothing has corrected them.
        parts.append("the list of bad pixels")
    return parts


def write(file: BinaryIO, frame: Frame, how: Writing) -> dict[str, Any]:
    writer, sensor, white = Writer(file), Sensor.around(frame), camera_white(frame)
    with ThreadPoolExecutor(1) as pool:
        described = pool.submit(with_exiftool, frame)  # A process that is slow to start
        needed = choose_coding(frame)
        coding, headroom_ev = fitted_coding(frame, needed, white, sensor.lowest(), how.headroom)
        tiles, checksum = write_tiles(writer, frame, sensor, coding, how)
        shrink = max(max(frame.data.shape[:2]) // PREVIEW_SIDE, 2)
        preview = _write_preview(writer, how.thumbnail(shrink) / white)
        frame = described.result()
    raw = _geometry_tags(frame, sensor) | _sample_tags(frame, sensor, coding) | tiles
    main = _camera_tags(frame, headroom_ev, is_float=coding.is_float) | preview
    writer.append(bytes(max(MIN_FILE_BYTES - file.tell(), 0)))
    main[T.SubIFDs] = writer.offsets(writer.directory(raw))
    facts = {"headroom_ev": headroom_ev} | ({"floating_point": True} if coding.is_float else {})
    facts |= exposure_facts(frame, white)
    holds = facts | {"camera_white": white, "tiles_checksum": checksum}
    writer.finish(main | record_tags(describe(frame) | holds), frame.metadata.exif, frame.metadata.gps)
    notes = [*frame.diagnostics, *_diagnostics(frame, coding)]
    if how.headroom is not None and needed.headroom_ev > max(coding.headroom_ev, 0):
        notes.append(Code.HIGHLIGHTS_CUT(ev=needed.headroom_ev - math.log2(white)))
    return facts | {"diagnostics": tuple(notes)}


def _diagnostics(frame: Frame, coding: Coding) -> Iterator[Diagnostic]:
    count = len({name[0] for name in frame.layout.names})
    if count > 3:
        yield Code.FOUR_COLOURS()
    elif frame.is_denoised and count > 1 and camera_matrix(frame.metadata.tags, count) is None:
        yield Code.NO_COLOUR_MATRIX()
    if (share := lost_shadows(frame, coding)) > 0.01:
        yield Code.SHADOWS_TOO_DEEP(share=share)
    if T.LensCorrectionsLost in frame.metadata.tags:
        yield Code.LENS_CORRECTIONS_LOST()


def without_headroom(frame: Frame, headroom_ev: float, white: float) -> Frame:
    """Our DNG as any reader sees it, brought back in place to the units that it was written from."""
    if not headroom_ev and white == 1:
        return frame
    for values in frame.data, *(margin.values for margin in frame.metadata.margins):
        values *= np.float32(white * 2**headroom_ev)
    tags = frame.metadata.tags | _exposure_tag(frame.metadata.tags, -headroom_ev)
    return replace(frame, metadata=replace(frame.metadata, tags=tags))


def _exposure_tag(tags: Tags, added_ev: float) -> Tags:
    baseline = np.clip(first_number(tags, T.BaselineExposure), -100, 100)
    return {T.BaselineExposure: number_tag(tag.SRATIONAL, baseline + added_ev)}


def _picture_tags(shape: tuple[int, ...], bits: int, photometric: int, *, is_preview: bool) -> Tags:
    count = math.prod(shape[2:])
    return {
        T.NewSubfileType: number_tag(LONG, int(is_preview)),
        T.ImageWidth: number_tag(LONG, shape[1]),
        T.ImageLength: number_tag(LONG, shape[0]),
        T.BitsPerSample: number_tag(SHORT, *[bits] * count),
        T.SamplesPerPixel: number_tag(SHORT, count),
        T.Photometric: number_tag(SHORT, photometric),
        T.PlanarConfiguration: number_tag(SHORT, 1),
    }


def _sample_tags(frame: Frame, sensor: Sensor, coding: Coding) -> Tags:
    layout, colours = frame.layout, colour_order(frame.layout, frame.metadata.tags)
    shape = (sensor.height, sensor.width, *frame.data.shape[2:])
    tags = _picture_tags(shape, 16, tag.CFA if layout.period > 1 else tag.LINEAR_RAW, is_preview=False)
    repeat = layout.period if len(set(coding.black_levels.values())) > 1 else 1
    blacks = by_sample(layout, coding.black_levels, repeat)[:repeat]
    tags[T.BlackLevelRepeatDim] = number_tag(SHORT, repeat, repeat)
    tags[T.BlackLevel] = number_tag(LONG, *map(int, blacks.flat))
    tags[T.WhiteLevel] = number_tag(LONG, *[coding.white_level] * frame.data[0, 0].size)
    if layout.pattern and layout.period > 1:
        tags[T.CFARepeatPatternDim] = number_tag(SHORT, layout.period, layout.period)
        tags[T.CFAPattern] = number_tag(BYTE, *(COLOURS.index(name[0]) for name, _ in layout.sites()))
        tags[T.CFAPlaneColor] = number_tag(BYTE, *map(COLOURS.index, colours))
        tags[T.CFALayout] = number_tag(SHORT, 1)
    if frame.is_denoised or frame.metadata.noise_reduced:
        tags[T.NoiseReductionApplied] = number_tag(RATIONAL, 1)
    elif frame.metadata.noise_profile and not coding.headroom_ev:
        by_colour = {name[0]: pair for name, pair in frame.metadata.noise_profile.items()}
        tags[T.NoiseProfile] = number_tag(tag.DOUBLE, *np.ravel([by_colour[colour] for colour in colours]))
    return tags


def _geometry_tags(frame: Frame, sensor: Sensor) -> Tags:
    remade = {T.CFAPlaneColor, T.DefaultCropOrigin, T.DefaultCropSize, T.SensorArea, T.LensCorrectionsLost}
    tags, (rows, columns) = pick(frame.metadata.tags, tag.GEOMETRY - remade), frame.data.shape[:2]
    if (sensor.height, sensor.width) != (rows, columns):
        top, left = sensor.top, sensor.left
        tags[T.ActiveArea] = number_tag(LONG, top, left, top + rows, left + columns)
    if (model := text(frame.metadata.tags, T.Model)) in FORCED_WIDTH:
        # LibRaw goes by the last name that it meets, and those who look up the lens by the first.
        tags[T.Model] = tag.text_tag(f"{model} DNG")
    elif model in TRIMMED_TWICE and sensor.width > sensor.left + columns:
        # So does RawTherapee for its table of crops. To all others, the tab is padding.
        tags[T.Model] = tag.text_tag(f"{model}\t")
    origin = numbers(frame.metadata.tags, T.DefaultCropOrigin) or [0, 0]
    size = numbers(frame.metadata.tags, T.DefaultCropSize)
    if len(origin) == len(size) == 2 and min(origin) >= 0:
        # A crop can reach past the picture: by LibRaw's margins, or by a last row that planes leave out.
        size = list(map(min, size, (columns - origin[0], rows - origin[1])))
        if min(size) >= 1:
            tags[T.DefaultCropOrigin] = number_tag(RATIONAL, *origin)
            tags[T.DefaultCropSize] = number_tag(RATIONAL, *size)
    return tags


def _camera_tags(frame: Frame, headroom_ev: float, *, is_float: bool) -> Tags:
    source, colours = frame.metadata.tags, colour_order(frame.layout, frame.metadata.tags)
    tags = pick(source, tag.DESCRIPTIVE | tag.CAMERA) | _exposure_tag(source, headroom_ev)
    tags.setdefault(T.Orientation, number_tag(SHORT, 1))
    make, model = text(tags, T.Make), text(tags, T.Model)
    # "NIKON CORPORATION" and "NIKON D70" make "NIKON D70".
    name = model if model.lower().startswith(make.lower().partition(" ")[0]) else f"{make} {model}"
    if not text(tags, T.UniqueCameraModel):
        tags[T.UniqueCameraModel] = tag.text_tag(name.strip() or NAME)
    if camera_matrix(source, len(colours)) is not None:
        tags |= pick(source, tag.COLOUR)
    elif len(colours) > 1:
        tags |= colour_tags(ideal_matrix(colours), scene_white(source, len(colours)))
    else:
        tags |= pick(source, tag.COLOUR - CALIBRATION)
    opcodes, newest = opcode_versions(source), max(pick(tags | pick(source, tag.GEOMETRY), range(T.Record)))
    minor = max([4, *(minor for minor, first in FIRST_FIELDS.items() if newest >= first)])
    oldest = bytes([1, 4 if is_float else 3 if opcodes else 1, 0, 0])
    tags[T.DNGVersion] = Tag(BYTE, max([bytes([1, minor, 0, 0]), *opcodes]))
    tags[T.DNGBackwardVersion] = Tag(BYTE, max([oldest, *opcode_versions(source, mandatory=True)]))
    return tags


def _write_preview(writer: Writer, light: Image) -> Tags:
    curve = (255 * apply_response(np.linspace(0, 1, 4096), "srgb") + 0.5).astype(np.uint8)
    picture = np.ascontiguousarray(curve[(4095 * light.clip(0, 1) + 0.5).astype(np.uint16)])
    jpeg = imagecodecs.jpeg8_encode(picture, level=90, subsampling="444")
    return _picture_tags(picture.shape, 8, tag.YCBCR, is_preview=True) | {
        T.Compression: number_tag(SHORT, tag.JPEG),
        T.YCbCrSubSampling: number_tag(SHORT, 1, 1),
        T.PreviewColorSpace: number_tag(LONG, 2),  # sRGB
        T.RowsPerStrip: number_tag(LONG, len(picture)),
        T.StripOffsets: writer.offsets(writer.append(jpeg)),
        T.StripByteCounts: number_tag(LONG, len(jpeg)),
    }
