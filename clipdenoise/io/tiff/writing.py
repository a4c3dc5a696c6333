"""Our float32 TIFF: written a strip at a time."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from clipdenoise.frame import Frame, Image
from clipdenoise.frame.metadata import Metadata, Tags
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.directories import Writer
from clipdenoise.io.fields.shooting import has_own_exif, with_exiftool
from clipdenoise.io.fields.tags import LONG, SHORT, T, number_tag
from clipdenoise.io.interface import Writing
from clipdenoise.io.output import whole_file
from clipdenoise.io.record import record_tags
from clipdenoise.io.stored import describe
from clipdenoise.io.tiff.channels import chosen_planes, plane_view

STRIP_BYTES = 1 << 20
#: Samples past this size leave a classic TIFF's 32-bit offsets too little room.
BIGTIFF_BYTES = 2**32 - 2**27
#: Baseline TIFF asks for these fields even where the size of a pixel is not known.
NO_RESOLUTION: Tags = {
    T.XResolution: number_tag(tag.RATIONAL, 1),
    T.YResolution: number_tag(tag.RATIONAL, 1),
    T.ResolutionUnit: number_tag(SHORT, 1),
}


def check(frame: Frame, channels: str | None) -> None:
    chosen_planes(frame, channels)


def write(file: BinaryIO, frame: Frame, how: Writing) -> dict[str, Any]:
    """Write each of the chosen planes as a page, or else the picture in one piece."""
    planes = chosen_planes(frame, how.channels)
    pages = _pages(frame, planes)
    # exiftool takes a noticeable time, which a TIFF spends only if the Exif data was not found.
    metadata = frame.metadata if has_own_exif(frame.metadata) else with_exiftool(frame.metadata)
    carried = tag.pick(metadata.tags, metadata.tags.keys() - (tag.PRESENTATION if planes else set()))
    holds = {"pages": planes, "page_size": pages[0].shape[:2], "partial": metadata.partial}
    metadata = replace(metadata, tags=carried | record_tags(describe(frame) | holds))
    _write_pages(file, pages, planes, metadata, np.dtype("<f4"))
    return {"warnings": list(metadata.warnings)}


def write_mask_tiff(path: Path, frame: Frame, channels: str | None = None) -> None:
    """Write a frame of 8-bit marks, in the shape and the orientation of its result's TIFF."""
    planes = chosen_planes(frame, channels)
    tags = tag.pick(frame.metadata.tags, {T.Orientation}) | record_tags({"stage": "mask"})
    with whole_file(path) as temporary, temporary.open("wb") as file:
        _write_pages(file, _pages(frame, planes), planes, Metadata(tags=tags), np.dtype("u1"))


def _pages(frame: Frame, planes: Sequence[str] | None) -> list[Image]:
    return [plane_view(frame, name) for name in planes] if planes else [frame.data]


def _write_pages(
    file: BinaryIO, pages: list[Image], names: Sequence[str] | None, metadata: Metadata, dtype: np.dtype
) -> None:
    writer = Writer(file, big=sum(dtype.itemsize * page.size for page in pages) > BIGTIFF_BYTES)
    directories = [_write_page(writer, page, dtype) for page in pages]
    for directory, name in zip(directories, names or (), strict=False):
        directory[T.PageName] = tag.text_tag(name)
        directory |= tag.pick(metadata.tags, {T.Orientation})
    following = 0
    for directory in reversed(directories[1:]):
        following = writer.directory(directory, following)
    writer.finish(NO_RESOLUTION | metadata.tags | directories[0], metadata.exif, metadata.gps, following)


def _write_page(writer: Writer, page: Image, dtype: np.dtype) -> Tags:
    height, width = page.shape[:2]
    count = page[0, 0].size
    rows = min(max(STRIP_BYTES // (dtype.itemsize * width * count), 1), height)
    strips = [page[top : top + rows] for top in range(0, height, rows)]
    offsets = [writer.append(np.ascontiguousarray(strip, dtype).data) for strip in strips]
    tags: Tags = {
        T.ImageWidth: number_tag(LONG, width),
        T.ImageLength: number_tag(LONG, height),
        T.BitsPerSample: number_tag(SHORT, *[8 * dtype.itemsize] * count),
        T.SampleFormat: number_tag(SHORT, *[tag.FLOATING if dtype.kind == "f" else 1] * count),
        T.SamplesPerPixel: number_tag(SHORT, count),
        T.Compression: number_tag(SHORT, tag.UNCOMPRESSED),
        T.Photometric: number_tag(SHORT, tag.RGB_COLOUR if count == 3 else tag.MIN_IS_BLACK),
        T.PlanarConfiguration: number_tag(SHORT, 1),
        T.RowsPerStrip: number_tag(LONG, rows),
        T.StripOffsets: writer.offsets(*offsets),
        T.StripByteCounts: number_tag(LONG, *[dtype.itemsize * strip.size for strip in strips]),
    }
    if count not in (1, 3):
        tags[T.ExtraSamples] = number_tag(SHORT, *[0] * (count - 1))
    return tags
