"""Camera raws other than DNG, as LibRaw describes them."""

from dataclasses import replace
from typing import Any

import numpy as np

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import MONOCHROME, Frame, Layout
from clipdenoise.io.damage import check_format
from clipdenoise.io.fields.containers import embedded_header
from clipdenoise.io.fields.directories import Header
from clipdenoise.io.formats import is_named_as_raw
from clipdenoise.io.interface import Source
from clipdenoise.io.patterns import COLOURS, mosaic_layout
from clipdenoise.io.raw import libraw
from clipdenoise.io.raw.camera import camera_metadata
from clipdenoise.io.samples import Overrides, Samples, plane_means, sensor_frame

#: A side that holds whole periods of every pattern that LibRaw knows: 2, 4, 6, 8 and 16.
COMMON_PERIOD = 48
DEVELOP_FIRST = "develop it to a linear TIFF first"


def read(source: Source, overrides: Overrides) -> Frame:
    """The last resort: what LibRaw does not read either is refused."""
    file, header, named_as_raw = source.file, source.header, is_named_as_raw(source.path)
    if header is None:
        check_format(source.head, named_as_raw=named_as_raw)
    with libraw.decoded(file, overruns=bool(header and header.overruns), named_as_raw=named_as_raw) as raw:
        frame = sensor_frame(raw_samples(raw, header or embedded_header(file)), overrides)
    return replace(frame, is_raw=True, metadata=replace(frame.metadata, original=str(source.path.absolute())))


def raw_samples(raw: Any, header: Header) -> Samples:
    """The visible area, as a view that lives as long as `raw` is open."""
    sizes, codes = raw.sizes, raw.raw_image_visible
    if codes.shape[:2] != (sizes.height, sizes.width):
        raise ClipdenoiseError(f"its sensor has diagonal rows (Fujifilm Super CCD): {DEVELOP_FIRST}")
    # DNG knows Sony's emerald as cyan.
    letters = raw.color_desc.decode(errors="replace").replace("E", "C")
    colours = "Y" if raw.num_colors == 1 else "".join(dict.fromkeys(letters[: raw.num_colors]))
    if not set(colours) <= set(COLOURS) or len(colours) == 2:
        raise ClipdenoiseError(f"its filter colours ({letters}) are not known: {DEVELOP_FIRST}")
    blacks = np.array(raw.black_level_per_channel)
    if colours == "Y":
        codes = codes if codes.ndim == 2 else codes[:, :, 0]
        layout, black = MONOCHROME, {"Y": float(blacks[0])}
    elif codes.ndim == 3:
        codes, layout = codes[:, :, : len(colours)], Layout(tuple(colours))
        black = dict(zip(colours, blacks.tolist(), strict=False))
    else:
        # `raw_pattern` starts at the sensor's corner, and shows only four of up to eight rows.
        side = range(COMMON_PERIOD)
        index = np.array(
            [[raw.raw_color(sizes.top_margin + y, sizes.left_margin + x) for x in side] for y in side]
        )
        if index.max() >= len(letters):
            raise ClipdenoiseError(f"LibRaw gives no colour pattern for it: {DEVELOP_FIRST}")
        layout = mosaic_layout(np.array(list(letters))[index])
        black = plane_means(layout, blacks[index])
    return Samples(codes, layout, black, raw.white_level, camera_metadata(raw, header, colours))
