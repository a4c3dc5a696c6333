"""Reading a TIFF, ours or another program's."""

from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import Frame, Layout, check_finite
from clipdenoise.frame.metadata import Metadata
from clipdenoise.io import stored
from clipdenoise.io.dng.sensor import sensor_layout
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.directories import Header
from clipdenoise.io.fields.shooting import shooting_data
from clipdenoise.io.fields.tags import T, integer
from clipdenoise.io.formats import is_named_as_raw
from clipdenoise.io.interface import Source
from clipdenoise.io.raw import libraw
from clipdenoise.io.samples import Overrides
from clipdenoise.io.stored import restore, stored_layout
from clipdenoise.io.tiff.images import opened_tiff, page_samples, read_tiff

CR2_MARK = b"CR\x02"


def read(source: Source, overrides: Overrides) -> Frame | None:
    file, header, record = source.file, source.header, source.record
    if header is None:
        return None
    if record and "pages" in record:
        metadata = shooting_data(header, tag.PRESENTATION | tag.COLOUR | tag.CAMERA | tag.GEOMETRY)
        return stored.override(_read_result(file, record, metadata), overrides)
    if (
        is_named_as_raw(source.path)
        or (header.has_sensor and T.Make in header.main)
        or _hides_raw(file, header)
    ):
        return None
    samples = read_tiff(file, shooting_data(header, tag.PRESENTATION))
    if header.has_sensor and T.CFAPattern in header.main:
        samples = replace(samples, layout=sensor_layout(header.main))
    return samples.to_frame(overrides)


def _hides_raw(file: BinaryIO, header: Header) -> bool:
    """Most raw formats are TIFFs whose first picture is a mere preview, and a few are named so too."""
    file.seek(8)
    if file.read(len(CR2_MARK)) == CR2_MARK:
        return True
    pixels = max(integer(image, T.ImageWidth) * integer(image, T.ImageLength) for image in header.images)
    is_preview = integer(header.main, T.BitsPerSample, 8) == 8 and T.Make in header.main
    return is_preview and libraw.sensor_pixels(file) > 2 * pixels


def _read_result(file: BinaryIO, record: dict[str, Any], metadata: Metadata) -> Frame:
    layout, planes = stored_layout(record), record["pages"]
    partial = record["partial"] or (planes is not None and len(planes) < len(layout.names))
    if partial:
        layout = Layout(tuple(planes), ((planes[0],),) if len(planes) == 1 else None)
    with opened_tiff(file) as tiff:
        pages = list(tiff.pages)
        height, width = record["page_size"]
        depth = () if layout.pattern else (len(layout.names),)
        shape = (height, width) if planes else (height, width, *depth)
        if [(page.shape, page.dtype) for page in pages] != [(shape, np.float32)] * len(planes or [None]):
            raise ClipdenoiseError("its samples do not match its record: make the file again from its source")
        if planes:
            data = np.empty((height * layout.period, width * layout.period, *depth), np.float32)
            sites = dict(layout.sites())
            for name, page in zip(planes, pages, strict=True):
                data[sites[name]] = page_samples(page)
        else:
            data = page_samples(pages[0])
    check_finite(data)
    channels = ",".join(planes) if planes else "mosaic"
    return restore(data, layout, replace(metadata, channels=channels, partial=partial), record)
