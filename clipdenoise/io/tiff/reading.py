"""Reading a TIFF, ours or another program's."""

import math
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import tifffile

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import Frame, Image, Layout
from clipdenoise.frame.metadata import Metadata
from clipdenoise.frame.stack import Container, Series, Stack
from clipdenoise.io.dng.sensor import sensor_layout
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.directories import Header
from clipdenoise.io.fields.tags import T, integer
from clipdenoise.io.formats import is_named_as_raw
from clipdenoise.io.interface import Source
from clipdenoise.io.pictures import decoding
from clipdenoise.io.raw import libraw
from clipdenoise.io.record import stored
from clipdenoise.io.record.stored import restore, stored_layout
from clipdenoise.io.samples import Overrides
from clipdenoise.io.tiff.channels import resolution_times
from clipdenoise.io.tiff.fields import read_metadata
from clipdenoise.io.tiff.images import page_picture, page_samples
from clipdenoise.io.tiff.pages import directory, find_pages

CR2_MARK = b"CR\x02"


def read(source: Source, overrides: Overrides) -> Frame | Stack | None:
    file, header, record = source.file, source.header, source.record
    if header is None:
        return None
    is_result = record is not None and "pages" in record
    looks_raw = is_named_as_raw(source.path) or (header.has_sensor and T.Make in header.main)
    if not is_result and (looks_raw or _hides_raw(file, header)):
        return None
    # What the caller does between two pages is no failure of the decoder's.
    with decoding("TIFF"):
        file.seek(0)
        # For an old ScanImage file, tifffile would guess the pages' places from the file's size.
        tiff = tifffile.TiffFile(file, name="picture.tif", _multifile=False, is_scanimage=False)
        pages = find_pages(source.resources.enter_context(tiff), source)
        per_page = 3 if record and is_result and record.get("composite") else 1
        also = tag.COLOUR | tag.CAMERA | tag.GEOMETRY if is_result else set()
        metadata = read_metadata(tiff, header, replace(pages, indices=pages.indices[::per_page]), also)
    if record and is_result:
        return _read_result(tiff, pages.indices, record, metadata, overrides)
    container = metadata.container
    is_mosaic = T.CFAPattern in header.main and header.has_sensor
    are_counts = container.count > 1 or container.flavour in ("imagej", "ome")

    def load(number: int) -> Frame:
        with decoding("TIFF"):
            page, offset = pages.find(tiff, number)
            samples = page_picture(page, metadata, are_counts=are_counts, offset=offset)
        if is_mosaic:
            samples = replace(samples, layout=sensor_layout(header.main))
        return samples.noted(*pages.diagnostics).to_frame(overrides, source.threads)

    return Stack(container, load)


def _hides_raw(file: BinaryIO, header: Header) -> bool:
    """Most raw formats are TIFFs whose first picture is a mere preview, and a few are named so too."""
    file.seek(8)
    if file.read(len(CR2_MARK)) == CR2_MARK:
        return True
    pixels = max(integer(image, T.ImageWidth) * integer(image, T.ImageLength) for image in header.images)
    is_preview = integer(header.main, T.BitsPerSample, 8) == 8 and T.Make in header.main
    return is_preview and libraw.sensor_pixels(file) > 2 * pixels


def _read_result(
    tiff: Any, indices: list[int], record: dict[str, Any], metadata: Metadata, overrides: Overrides
) -> Frame | Stack:
    per_page = 3 if record.get("composite") else 1
    if len(indices) != per_page * len(record.get("samples") or record["pages"] or [None]):
        raise ClipdenoiseError(stored.MISMATCH)

    def samples(number: int, shape: tuple[int, ...]) -> Image:
        with decoding("TIFF"):
            pages = [directory(tiff, index) for index in indices[per_page * number : per_page * (number + 1)]]
            if any(page.dtype != np.float32 for page in pages):
                raise ClipdenoiseError(stored.MISMATCH)
            data = np.dstack([*map(page_samples, pages)]) if per_page > 1 else page_samples(pages[0])
        if data.shape != shape:
            raise ClipdenoiseError(stored.MISMATCH)
        is_planar = per_page > 1 or pages[0].axes[0] == "S"
        stored.check_samples(record, number, np.moveaxis(data, 2, 0) if is_planar else data, "<f4")
        return np.ascontiguousarray(data)

    container = _with_display_in_dn(metadata.container, record)
    if "series" in record:
        shapes = [tuple(each["shape"]) for each in record["series"] for _ in range(math.prod(each["sizes"]))]

        def load(number: int, own: dict[str, Any], container: Container) -> Frame:
            whole = replace(metadata, channels="mosaic", container=container)
            return restore(samples(number, shapes[number]), stored_layout(own), whole, own, overrides)

        return stored.stored_stack(record, container, load)

    layout, planes = stored_layout(record), record["pages"]
    partial = record["partial"] or (planes is not None and len(planes) < len(layout.names))
    if partial:
        layout = Layout(tuple(planes), ((planes[0],),) if len(planes) == 1 else None)
    height, width = record["page_size"]
    depth = () if layout.pattern else (len(layout.names),)
    if planes:
        data = np.empty((height * layout.period, width * layout.period, *depth), np.float32)
        sites = dict(layout.sites())
        for number, name in enumerate(planes):
            data[sites[name]] = samples(number, (height, width))
        tags = tag.pick(metadata.tags, metadata.tags.keys() - {T.PageName})
        tags |= resolution_times(tags, layout.period)
        metadata = replace(
            metadata, tags=tags, channels=",".join(planes), partial=partial, container=Container()
        )
        return restore(data, layout, metadata, record, overrides)
    container = replace(container, series=(Series(shape=(height, width, *depth)),))
    metadata = replace(metadata, channels="mosaic", container=container)
    return restore(samples(0, (height, width, *depth)), layout, metadata, record, overrides)


def _with_display_in_dn(container: Container, record: dict[str, Any]) -> Container:
    """ImageJ's display ranges are kept in DN, as a source has them."""
    if container.flavour != "imagej" or record.get("units") == "dn":
        return container
    black = next(iter(record["black_levels"].values()))
    span = record["white_level"] - black
    return replace(container, description=container.description.rescaled(-black / span, 1 / span))
