"""Writing a DNG's samples as tiles."""

import math
import zlib

import imagecodecs
import numpy as np

from clipdenoise.frame import Frame
from clipdenoise.frame.metadata import Tags
from clipdenoise.io.dng.codes import Coding
from clipdenoise.io.dng.jpeg import encode_tiles
from clipdenoise.io.dng.margins import Sensor
from clipdenoise.io.fields.directories import Writer
from clipdenoise.io.fields.tags import DEFLATE, FLOATING, JPEG, LONG, SHORT, T, number_tag
from clipdenoise.io.interface import Writing
from clipdenoise.runtime.threads import in_threads

TILE = 256


def write_tiles(
    writer: Writer, frame: Frame, sensor: Sensor, coding: Coding, how: Writing
) -> tuple[Tags, int]:
    """The fields that find them, and their CRC-32."""
    tile_height, tile_width = _tile_shape(sensor.height, sensor.width)
    row_size = tile_width * frame.data[0, 0].size
    # As two interleaved components, a mosaic's samples are predicted from their own colour.
    components = 3 if frame.layout.pattern is None else min(frame.layout.period, 2)

    def encode_band(top: int) -> list[bytes]:
        codes = sensor.codes(frame, coding, top, top + tile_height, how)
        codes = codes.reshape(len(codes), -1)
        codes = np.pad(codes, ((0, tile_height - len(codes)), (0, -codes.shape[1] % row_size)))
        if coding.is_float:
            parts = np.hsplit(codes, codes.shape[1] // row_size)
            tiles = (each.reshape(tile_height, tile_width, -1).copy() for each in parts)
            return [zlib.compress(imagecodecs.floatpred_encode(tile, axis=1).tobytes(), 1) for tile in tiles]
        return encode_tiles(np.ascontiguousarray(codes), row_size, components)

    offsets, sizes, checksum = [], [], 0
    for band in in_threads(encode_band, range(0, sensor.height, tile_height), how.threads):
        for tile in band:
            offsets.append(writer.append(tile))
            sizes.append(len(tile))
            checksum = zlib.crc32(tile, checksum)
    tags: Tags = {
        T.Compression: number_tag(SHORT, DEFLATE if coding.is_float else JPEG),
        T.TileWidth: number_tag(LONG, tile_width),
        T.TileLength: number_tag(LONG, tile_height),
        T.TileOffsets: writer.offsets(*offsets),
        T.TileByteCounts: number_tag(LONG, *sizes),
    }
    if coding.is_float:
        count = frame.data[0, 0].size
        tags[T.BitsPerSample] = number_tag(SHORT, *[32] * count)
        tags[T.SampleFormat] = number_tag(SHORT, *[FLOATING] * count)
        tags[T.Predictor] = number_tag(SHORT, FLOATING)
    return tags, checksum


def _tile_shape(height: int, width: int) -> tuple[int, int]:
    """The largest, in multiples of 16, that no converter mistakes for something else."""
    # LibRaw scrambles tiles that are wider than the picture, or exactly half as wide.
    columns = min(TILE - 16 * (width == 2 * TILE), width - width % 16)
    rows = min(TILE, height - height % 16)
    # Converters that descend from dcraw take one tile for a strip, and four for a four-shot back.
    while rows > 16 and math.ceil(width / columns) * math.ceil(height / rows) in (1, 4):
        rows -= 16
    return rows, columns
