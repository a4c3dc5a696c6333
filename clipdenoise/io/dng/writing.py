"""Our DNG: a JPEG preview in the main directory, and under it the samples in lossless JPEG tiles."""

import math
import zlib
from dataclasses import replace
from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from clipdenoise.errors import ClipdenoiseError, UsageError
from clipdenoise.frame import Frame
from clipdenoise.frame.metadata import Tag, Tags
from clipdenoise.io.dng.codes import Coding, band_codes, choose_coding
from clipdenoise.io.dng.opcodes import opcode_versions
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.colour import camera_matrix, colour_order, colour_tags, ideal_matrix, scene_white
from clipdenoise.io.fields.directories import Writer
from clipdenoise.io.fields.shooting import with_exiftool
from clipdenoise.io.fields.tags import BYTE, LONG, RATIONAL, SHORT, T, number_tag, numbers, pick, text
from clipdenoise.io.interface import Writing
from clipdenoise.io.patterns import COLOURS
from clipdenoise.io.record import NAME, record_tags
from clipdenoise.io.samples import by_sample
from clipdenoise.io.stored import describe
from clipdenoise.noise.response import from_light
from clipdenoise.runtime.compiled import in_threads

TILE, PREVIEW_SIDE = 256, 1024
#: The sides that LibRaw opens.
MIN_SIDE, MAX_SIDE = 22, 64000
#: RawTherapee takes no smaller file for a raw.
MIN_FILE_BYTES = 100_000
#: The first field that DNG 1.6 added.
FIRST_OF_1_6 = 52525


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


def write(file: BinaryIO, frame: Frame, how: Writing) -> dict[str, Any]:
    frame = replace(frame, metadata=with_exiftool(frame.metadata))
    writer, coding = Writer(file), choose_coding(frame)
    tiles, checksum = _write_tiles(writer, frame, coding, how)
    raw = _geometry_tags(frame) | _sample_tags(frame, coding) | tiles
    main = _camera_tags(frame, coding.headroom_ev) | _write_preview(writer, frame, how)
    writer.append(bytes(max(MIN_FILE_BYTES - file.tell(), 0)))
    main[T.SubIFDs] = writer.offsets(writer.directory(raw))
    main |= record_tags({**describe(frame), "headroom_ev": coding.headroom_ev, "tiles_checksum": checksum})
    writer.finish(main, frame.metadata.exif, frame.metadata.gps)
    return {"headroom_ev": coding.headroom_ev, "warnings": [*frame.metadata.warnings, *_warnings(frame)]}


def _warnings(frame: Frame) -> list[str]:
    count = len({name[0] for name in frame.layout.names})
    if count > 3:
        return ["few converters develop a DNG of four colours rightly: LibRaw does, darktable does not"]
    if frame.is_denoised and count > 1 and camera_matrix(frame.metadata.tags, count) is None:
        return ["the input has no colour matrix, so the DNG declares its samples to be linear sRGB"]
    return []


def without_headroom(frame: Frame, headroom_ev: float) -> Frame:
    """Our DNG as any reader sees it, brought back in place to the units that it was written from."""
    if not headroom_ev:
        return frame
    np.multiply(frame.data, np.float32(2**headroom_ev), out=frame.data)
    tags = frame.metadata.tags | _exposure_tag(frame.metadata.tags, -headroom_ev)
    return replace(frame, metadata=replace(frame.metadata, tags=tags))


def _exposure_tag(tags: Tags, added_ev: float) -> Tags:
    baseline = np.clip(sum(numbers(tags, T.BaselineExposure)[:1]), -100, 100)
    return {T.BaselineExposure: number_tag(tag.SRATIONAL, baseline + added_ev)}


def _tile_shape(height: int, width: int) -> tuple[int, int]:
    """The largest, in multiples of 16, that no converter mistakes for something else."""
    # LibRaw scrambles tiles that are wider than the picture, or exactly half as wide.
    columns = min(TILE - 16 * (width == 2 * TILE), width - width % 16)
    rows = min(TILE, height - height % 16)
    # Converters that descend from dcraw take one tile for a strip, and four for a four-shot back.
    while rows > 16 and math.ceil(width / columns) * math.ceil(height / rows) in (1, 4):
        rows -= 16
    return rows, columns


def _write_tiles(writer: Writer, frame: Frame, coding: Coding, how: Writing) -> tuple[Tags, int]:
    height, width = frame.data.shape[:2]
    tile_height, tile_width = _tile_shape(height, width)
    across = math.ceil(width / tile_width)
    # As two interleaved components, a mosaic's samples are predicted from their own colour.
    components = 3 if frame.layout.pattern is None else min(frame.layout.period, 2)

    def encode_band(top: int) -> list[bytes | bytearray]:
        codes = band_codes(frame, coding, top, top + tile_height, how).reshape(-1, frame.data[0].size)
        row_size = tile_width * frame.data[0, 0].size
        codes = np.pad(codes, ((0, tile_height - len(codes)), (0, across * row_size - codes.shape[1])))
        return [
            _lossless_jpeg(tile.reshape(tile_height, -1, components)) for tile in np.hsplit(codes, across)
        ]

    offsets, sizes, checksum = [], [], 0
    for band in in_threads(encode_band, range(0, height, tile_height), how.threads):
        for tile in band:
            offsets.append(writer.append(tile))
            sizes.append(len(tile))
            checksum = zlib.crc32(tile, checksum)
    tags: Tags = {
        T.Compression: number_tag(SHORT, tag.JPEG),
        T.TileWidth: number_tag(LONG, tile_width),
        T.TileLength: number_tag(LONG, tile_height),
        T.TileOffsets: writer.offsets(*offsets),
        T.TileByteCounts: number_tag(LONG, *sizes),
    }
    return tags, checksum


def _lossless_jpeg(tile: np.ndarray) -> bytes | bytearray:
    space = "RGB" if tile.shape[2] == 3 else None
    return imagecodecs.jpeg8_encode(
        np.ascontiguousarray(tile),
        lossless=True,
        predictor=1,
        bitspersample=16,
        colorspace=space,
        outcolorspace=space,
    )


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


def _sample_tags(frame: Frame, coding: Coding) -> Tags:
    layout, colours = frame.layout, colour_order(frame.layout, frame.metadata.tags)
    tags = _picture_tags(
        frame.data.shape, 16, tag.CFA if layout.period > 1 else tag.LINEAR_RAW, is_preview=False
    )
    repeat = layout.period if len(set(coding.black_levels.values())) > 1 else 1
    blacks = by_sample(layout, coding.black_levels, repeat)[:repeat]
    tags[T.BlackLevelRepeatDim] = number_tag(SHORT, repeat, repeat)
    tags[T.BlackLevel] = number_tag(LONG, *map(int, blacks.flat))
    tags[T.WhiteLevel] = number_tag(LONG, *[coding.white_level] * frame.data[0, 0].size)
    if layout.pattern and layout.period > 1:
        tags[T.CFARepeatPatternDim] = number_tag(SHORT, layout.period, layout.period)
        tags[T.CFAPattern] = number_tag(
            BYTE, *[COLOURS.index(name[0]) for row in layout.pattern for name in row]
        )
        tags[T.CFAPlaneColor] = number_tag(BYTE, *map(COLOURS.index, colours))
        tags[T.CFALayout] = number_tag(SHORT, 1)
    if frame.is_denoised or frame.metadata.noise_reduced:
        tags[T.NoiseReductionApplied] = number_tag(RATIONAL, 1)
    elif frame.metadata.noise_profile and not coding.headroom_ev:
        by_colour = {name[0]: pair for name, pair in frame.metadata.noise_profile.items()}
        tags[T.NoiseProfile] = number_tag(
            tag.DOUBLE, *[value for colour in colours for value in by_colour[colour]]
        )
    return tags


def _geometry_tags(frame: Frame) -> Tags:
    tags = pick(frame.metadata.tags, tag.GEOMETRY - {T.CFAPlaneColor, T.DefaultCropOrigin, T.DefaultCropSize})
    origin = numbers(frame.metadata.tags, T.DefaultCropOrigin) or [0, 0]
    size = numbers(frame.metadata.tags, T.DefaultCropSize)
    if len(origin) == len(size) == 2 and min(origin) >= 0:
        # A crop can reach past the picture: by LibRaw's margins, or by a last row that planes leave out.
        size = list(map(min, size, (frame.data.shape[1] - origin[0], frame.data.shape[0] - origin[1])))
        if min(size) >= 1:
            tags[T.DefaultCropOrigin] = number_tag(RATIONAL, *origin)
            tags[T.DefaultCropSize] = number_tag(RATIONAL, *size)
    return tags


def _camera_tags(frame: Frame, headroom_ev: float) -> Tags:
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
    opcodes = opcode_versions(source)
    newer_fields = any(code >= FIRST_OF_1_6 for code in source)
    tags[T.DNGVersion] = Tag(BYTE, max([bytes([1, 6 if newer_fields else 4, 0, 0]), *opcodes]))
    tags[T.DNGBackwardVersion] = Tag(BYTE, bytes([1, 3 if opcodes else 1, 0, 0]))
    return tags


def _write_preview(writer: Writer, frame: Frame, how: Writing) -> Tags:
    light = how.thumbnail(max(max(frame.data.shape[:2]) // PREVIEW_SIDE, 2))
    curve = (255 * from_light(np.linspace(0, 1, 4096), "srgb") + 0.5).astype(np.uint8)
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
