"""A DNG's samples, described by its own fields.

LibRaw's description would lose things: it rounds margins and black
levels, misreads 4 x 4 patterns, and gives its own matrix in place of the file's.
"""

import math
from dataclasses import replace

import numpy as np

from clipdenoise.diagnostics import Code
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import MONOCHROME, Layout, check_size
from clipdenoise.frame.layout import by_sample
from clipdenoise.frame.metadata import Metadata, Tags
from clipdenoise.io.damage import CONVERT, CUT_SHORT, damaged
from clipdenoise.io.dng.margins import with_margins
from clipdenoise.io.dng.opcodes import read_opcodes
from clipdenoise.io.dng.segments import Codes, deinterleave
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.colour import colour_order
from clipdenoise.io.fields.directories import Header
from clipdenoise.io.fields.lenses import named_lens
from clipdenoise.io.fields.losses import with_losses
from clipdenoise.io.fields.makers import private_data
from clipdenoise.io.fields.shooting import shooting_data
from clipdenoise.io.fields.tags import T, integer, integers, numbers, pick
from clipdenoise.io.patterns import COLOURS, mosaic_layout
from clipdenoise.io.samples import Samples, plane_means, shift_rows

#: Without these, if a file announces them, its picture would come out wrong.
NEEDED = tag.COLOUR | set(T) - tag.DESCRIPTIVE - tag.CAMERA - tag.PRESENTATION - {T.Software}
OPCODE_LISTS = {T.OpcodeList1, T.OpcodeList2, T.OpcodeList3}


def raw_directory(header: Header) -> Tags:
    """The directory of the DNG's raw picture, checked as far as it can be without decoding."""
    for image in header.images:
        is_main = integer(image, T.NewSubfileType) == 0
        if is_main and integer(image, T.Photometric) in (tag.CFA, tag.LINEAR_RAW):
            break
    else:
        raise ClipdenoiseError(CUT_SHORT) if header.overruns else damaged("the DNG holds no raw picture")
    top, left, bottom, right = _active_area(image)
    check_size(bottom - top, right - left)
    check_size(integer(image, T.ImageLength), integer(image, T.ImageWidth))
    if not all(value.data for code, value in (header.main | image).items() if code in NEEDED):
        raise ClipdenoiseError(CUT_SHORT) if header.overruns else damaged("some of its fields are missing")
    if integer(image, T.CFALayout, 1) != 1:
        raise ClipdenoiseError("its sensor has staggered or diagonal rows: develop it to a linear TIFF first")
    if max(integers(image, T.SubTileBlockSize), default=1) > 1:
        raise ClipdenoiseError(f"its samples are stored in blocks within each tile: {CONVERT}")
    return image


def dng_samples(codes: Codes, header: Header, image: Tags, decoder_white: float) -> Samples:
    """The active area of `codes`, which are linear and are changed in place."""
    layout = sensor_layout(image)
    if codes.shape[:2] != (integer(image, T.ImageLength), integer(image, T.ImageWidth)):
        # LibRaw widens a few cameras' pictures to whole tiles; anything smaller is another picture.
        codes = codes[: integer(image, T.ImageLength), : integer(image, T.ImageWidth)]
    deinterleave(codes, image)
    top, left, bottom, right = area = _active_area(image)
    sensor = np.atleast_3d(codes)
    codes = sensor[top:bottom, left:right]
    count = 1 if layout.pattern else len(layout.names)
    if codes.shape[:2] != (bottom - top, right - left) or codes.shape[2] < count:
        raise damaged("its raw picture has not the size that it declares")
    codes = codes[:, :, 0] if layout.pattern else codes[:, :, :count]
    opcodes, defects, lost = read_opcodes(image, codes, (top, left))
    metadata = _metadata(header, image, layout, opcodes)
    diagnostics = (Code.OPCODES_LOST(opcodes=lost),) * bool(lost)
    if layout.pattern:
        metadata = with_margins(metadata, sensor[:, :, 0], area)
    if metadata.lossy:  # LibRaw has expanded these from 8 bits.
        return Samples(codes, layout, {}, decoder_white, metadata, diagnostics, defects)
    default_white = 1 if codes.dtype.kind == "f" else 2 ** min(integer(image, T.BitsPerSample), 32) - 1
    whites, black = numbers(image, T.WhiteLevel) or [default_white], _level_black(codes, layout, image)
    if len(whites) == count and len(set(whites)) > 1:
        codes = _to_one_white(codes, [black[name] for name in layout.names], whites)
    return Samples(codes, layout, black, max(whites), metadata, diagnostics, defects)


def _to_one_white(codes: Codes, blacks: list[float], whites: list[float]) -> Codes:
    """Stretch each plane so that its own white lands on the highest."""
    black, white = np.array(blacks), np.array(whites)
    if not (black < white).all() or white.max() > 2**32:
        raise damaged("its white levels are impossible")
    stretched = np.subtract(codes, black, dtype=np.float32)
    stretched *= (white.max() - black) / (white - black)
    stretched += black
    return stretched


def _active_area(image: Tags) -> list[int]:
    whole = [0, 0, integer(image, T.ImageLength), integer(image, T.ImageWidth)]
    area = integers(image, T.ActiveArea) or whole
    if area != whole and not (len(area) == 4 and 0 <= area[0] < area[2] and 0 <= area[1] < area[3]):
        raise damaged("its active area is impossible")
    return [*area[:2], *map(min, area[2:], whole[2:])]


def sensor_layout(image: Tags) -> Layout:
    """A pattern starts at the corner of the active area."""
    count = integer(image, T.SamplesPerPixel, 1)
    if integer(image, T.Photometric) == tag.LINEAR_RAW:
        if count not in (1, 3):
            raise ClipdenoiseError(f"it has {count} colours a pixel: develop it to a linear RGB TIFF first")
        return MONOCHROME if count == 1 else Layout(("R", "G", "B"))
    shape, filters = integers(image, T.CFARepeatPatternDim), integers(image, T.CFAPattern)
    order = integers(image, T.CFAPlaneColor) or [0, 1, 2]
    if not set(filters) <= set(order) and set(filters) == set(range(len(order))):
        filters = [order[index] for index in filters]  # Some writers count planes in place of colours.
    if len(shape) != 2 or not all(0 < side <= 8 for side in shape) or len(filters) != math.prod(shape):
        raise damaged("its colour pattern is incomplete")
    if not set(filters) <= set(range(len(COLOURS))) or len(set(filters)) == 2 or count != 1:
        raise ClipdenoiseError("its colour pattern is not known: develop it to a linear TIFF first")
    if len(set(filters)) == 1:
        return MONOCHROME
    return mosaic_layout(np.reshape([COLOURS[code] for code in filters], shape))


def _level_black(codes: Codes, layout: Layout, image: Tags) -> dict[str, float]:
    """Each plane's mean black level. What varies within a plane is taken out of `codes`."""
    height, width, *depth = codes.shape
    shape = integers(image, T.BlackLevelRepeatDim) or [1, 1]
    values = numbers(image, T.BlackLevel) or [0]
    if len(set(values)) == 1:
        shape, values = [1, 1], values[:1] * math.prod(depth)
    if len(shape) != 2 or not all(0 < side <= 8 for side in shape) or len(values) != math.prod(shape + depth):
        raise damaged("its black levels are incomplete")
    by_column = np.array(numbers(image, T.BlackLevelDeltaH) or [0] * width, float)
    by_row = np.array(numbers(image, T.BlackLevelDeltaV) or [0] * height, float)
    if (len(by_row), len(by_column)) != (height, width) or max(map(abs, values)) > 2**32:
        raise damaged("its black levels do not fit the picture")
    side = math.lcm(layout.period, *shape)
    tile = np.reshape(values, shape + depth)[np.arange(side) % shape[0]][:, np.arange(side) % shape[1]]
    means = plane_means(layout, tile + by_row.mean() + by_column.mean())
    periods = np.arange(side) % layout.period
    pattern = tile[:, np.arange(width) % side] + by_column.reshape(-1, *[1] * len(depth))
    uneven = pattern - by_sample(layout, means, width)[periods]
    tolerance = 0.5 if codes.dtype.kind == "u" else 1e-6
    if max(abs(uneven.max() + by_row.max()), abs(uneven.min() + by_row.min())) > tolerance:
        shift_rows(codes, (uneven[y % side] + by_row[y] for y in range(height)))
    return means


def _metadata(header: Header, image: Tags, layout: Layout, opcodes: Tags) -> Metadata:
    lossy = integer(image, T.Compression) == tag.LOSSY_JPEG
    described = tag.COLOUR | tag.CAMERA
    metadata = named_lens(shooting_data(header, described), "")
    # Writers put some fields beside the samples that belong in the main directory, and the other way round.
    either = header.main | image
    geometry = pick(either, tag.GEOMETRY - OPCODE_LISTS - {T.SensorArea}) | opcodes
    tags = private_data(header) | pick(image, described) | metadata.tags | geometry
    colours, pairs = colour_order(layout, tags), numbers(either, T.NoiseProfile)
    pairs = pairs * len(colours) if len(pairs) == 2 else pairs
    noise = {}
    if len(pairs) == 2 * len(colours) and any(pairs):
        by_colour = dict(zip(colours, zip(pairs[::2], pairs[1::2], strict=True), strict=True))
        noise = {name: by_colour[name[0]] for name in layout.names}
    is_reduced = any(numbers(either, T.NoiseReductionApplied))
    metadata = replace(metadata, tags=tags, lossy=lossy, noise_reduced=is_reduced, noise_profile=noise)
    return with_losses(metadata, header, OPCODE_LISTS & image.keys() | {T.Orientation, T.SensorArea})
