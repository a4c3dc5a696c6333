"""Our float32 TIFF: all samples without a gap, as ImageJ needs them, and then the directories."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from clipdenoise.frame import MONOCHROME, Frame, Image
from clipdenoise.frame.metadata import Metadata, Tags
from clipdenoise.frame.stack import Container, Series
from clipdenoise.io.contents import description_parts, field_name
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.directories import Writer
from clipdenoise.io.fields.shooting import has_own_exif, with_exiftool
from clipdenoise.io.fields.tags import LONG, SHORT, T, number_tag
from clipdenoise.io.interface import Writing
from clipdenoise.io.output import whole_file
from clipdenoise.io.ownership import OPENING
from clipdenoise.io.pictures import ICC_PROFILE
from clipdenoise.io.record import record_tags
from clipdenoise.io.record.stored import describe, describe_stack, rows_in_units, write_samples
from clipdenoise.io.tiff.channels import chosen_planes, plane_view, resolution_times
from clipdenoise.io.tiff.describing import descriptions, flavour_of, is_composite
from clipdenoise.io.tiff.ome_writing import carried_entries

FLOATS, MASK_BYTES = "<f4", "u1"
STRIP_BYTES = 1 << 20
#: Samples past this size leave a classic TIFF's 32-bit offsets too little room.
BIGTIFF_BYTES = 2**32 - 2**27
#: Baseline TIFF asks for these fields even where the size of a pixel is not known.
NO_RESOLUTION: Tags = {
    T.XResolution: number_tag(tag.RATIONAL, 1),
    T.YResolution: number_tag(tag.RATIONAL, 1),
    T.ResolutionUnit: number_tag(SHORT, 1),
}
#: What every page has, and all that a mask has of its source.
PLACEMENT = {T.Orientation, *NO_RESOLUTION}


def check(frame: Frame, channels: str | None) -> None:
    chosen_planes(frame, channels)


def not_carried(frame: Frame, name: str) -> list[str]:
    """The parts of the frame's metadata that a file of this name has no place for."""
    metadata, container = frame.metadata, frame.metadata.container
    parts, unplaced = [], set()
    if container.count == 1 and chosen_planes(frame, None):
        parts, unplaced, container = description_parts(container), {ICC_PROFILE}, Container()
    flavour = flavour_of(container, name)
    if container.flavour == "fits" or flavour != container.flavour:
        parts += description_parts(container, carried_entries(container, metadata))
    if flavour in ("ome", "imagej"):
        unplaced.add(T.ImageDescription)
    return [*parts, *(field_name(code) for code in metadata.tags if code in unplaced)]


def write(file: BinaryIO, frame: Frame, how: Writing) -> dict[str, Any]:
    """Write each of the chosen planes as a page, or else the picture in one piece."""
    planes = chosen_planes(frame, how.channels)
    # exiftool takes a noticeable time, which a TIFF spends only if the Exif data was not found.
    frame = frame if has_own_exif(frame.metadata) else with_exiftool(frame)
    if planes:
        tags = tag.pick(frame.metadata.tags, frame.metadata.tags.keys() - {ICC_PROFILE})
        tags |= resolution_times(tags, 1 / frame.layout.period)
        frame = replace(frame, metadata=replace(frame.metadata, tags=tags))
    pages = _picture_pages(file, frame, planes, FLOATS, how.units, how.name)
    own = descriptions(pages.container, frame, name=how.name, units=how.units)
    pages.finish(frame.metadata, describe(frame) | _holds(pages, planes, frame, how.units), own, planes)
    return {"diagnostics": frame.diagnostics}


def write_mask_tiff(path: Path, frame: Frame, channels: str | None = None) -> None:
    """Write a frame of 8-bit marks, in the shape and the orientation of its result's TIFF."""
    planes = chosen_planes(frame, channels)
    with whole_file(path) as file:
        metadata = Metadata(tags=tag.pick(frame.metadata.tags, {T.Orientation} if planes else PLACEMENT))
        pages = _picture_pages(file, frame, planes, MASK_BYTES, None, path.name)
        own = descriptions(pages.container, frame, name=path.name, units=None, is_mask=True)
        pages.finish(metadata, {"stage": "mask"}, own if pages.is_composite else {}, planes)


class StackWriter:
    def __init__(
        self, file: BinaryIO, container: Container, units: str | None, name: str, *, is_mask: bool = False
    ) -> None:
        container = replace(container, page_fields=None) if is_mask else container
        self._pages = _Pages(file, container, MASK_BYTES if is_mask else FLOATS, name)
        self._units, self._name, self._is_mask = units, name, is_mask

    def add(self, frame: Frame) -> None:
        self._pages.add(rows_in_units(frame, self._units))

    def finish(self, channels: list[Frame]) -> None:
        pages, units, frame = self._pages, self._units, channels[0]
        own = descriptions(pages.container, frame, name=self._name, units=units, is_mask=self._is_mask)
        if self._is_mask:
            pages.finish(
                Metadata(tags=tag.pick(frame.metadata.tags, PLACEMENT)), {"stage": "mask"}, own, None
            )
        else:
            record = describe_stack(pages.container, channels) | _holds(pages, None, frame, units)
            pages.finish(frame.metadata, record, own, None)


def _holds(pages: "_Pages", planes: Sequence[str] | None, frame: Frame, units: str | None) -> dict[str, Any]:
    return {
        "pages": planes,
        "page_size": pages.container.series[0].shape[:2],
        "partial": frame.metadata.partial,
        "units": units or "normalized",
        "samples": pages.samples,
        **({"composite": True} if pages.is_composite else {}),
    }


def _picture_pages(
    file: BinaryIO, frame: Frame, planes: Sequence[str] | None, dtype: str, units: str | None, name: str
) -> "_Pages":
    parts = [_plane(frame, plane) for plane in planes] if planes else [frame]
    series, container = Series(shape=parts[0].data.shape), frame.metadata.container
    if planes:
        container = Container((replace(series, axes="C", sizes=(len(planes),), channel_names=tuple(planes)),))
    else:  # One page of a stack is not what the stack's description tells of.
        container = replace(container if container.count == 1 else Container(), series=(series,))
    pages = _Pages(file, container, dtype, name)
    for part in parts:
        pages.add(rows_in_units(part, units))
    return pages


def _plane(frame: Frame, name: str) -> Frame:
    return Frame(plane_view(frame, name), MONOCHROME, {"Y": frame.black(name)}, frame.white_level)


class _Pages:
    def __init__(self, file: BinaryIO, container: Container, dtype: str, name: str) -> None:
        self.container, self._file, self._dtype = container, file, np.dtype(dtype)
        size = sum(series.count * math.prod(series.shape) for series in container.series)
        self._writer = Writer(file, big=size * self._dtype.itemsize > BIGTIFF_BYTES)
        file.write(OPENING)
        self._series = [series for series in container.series for _ in range(series.count)]
        self.is_composite = is_composite(container, name)
        self._offsets: list[int] = []
        #: For the record.
        self.samples: list[list[int]] = []

    def add(self, rows: Iterable[Image]) -> None:
        if self.is_composite or self._series[len(self._offsets)].planar:
            rows = _colour_by_colour(list(rows))
        self._offsets.append(self._file.tell())
        self.samples.append(write_samples(self._file, rows, self._dtype.str))

    def finish(
        self, metadata: Metadata, record: dict[str, Any], own: dict[int, Tags], names: Sequence[str] | None
    ) -> None:
        shared = tag.pick(metadata.tags, PLACEMENT)
        per_page = 3 if self.is_composite else 1

        def directory(number: int) -> Tags:
            page, colour = divmod(number, per_page)
            carried = self.container.page_fields(page) if self.container.page_fields else {}
            name: Tags = {T.PageName: tag.text_tag(names[number])} if names else {}
            return shared | carried | own.get(number, {}) | name | self._fields(page, colour)

        following = 0
        for number in range(per_page * len(self._series) - 1, 0, -1):
            following = self._writer.directory(directory(number), following)
        main = NO_RESOLUTION | metadata.tags | record_tags(record) | directory(0)
        self._writer.finish(main, metadata.exif, metadata.gps, following)

    def _fields(self, number: int, colour: int) -> Tags:
        series, size = self._series[number], self._dtype.itemsize
        series = Series(shape=series.shape[:2]) if self.is_composite else series
        (height, width), count = series.shape[:2], math.prod(series.shape[2:])
        layers = count if series.planar else 1
        row = size * width * count // layers
        rows = min(max(STRIP_BYTES // row, 1), height)
        tops = range(0, height, rows)
        first = self._offsets[number] + colour * height * row
        starts = [first + (layer * height + top) * row for layer in range(layers) for top in tops]
        tags: Tags = {
            T.ImageWidth: number_tag(LONG, width),
            T.ImageLength: number_tag(LONG, height),
            T.BitsPerSample: number_tag(SHORT, *[8 * size] * count),
            T.SampleFormat: number_tag(SHORT, *[tag.FLOATING if self._dtype.kind == "f" else 1] * count),
            T.SamplesPerPixel: number_tag(SHORT, count),
            T.Compression: number_tag(SHORT, tag.UNCOMPRESSED),
            T.Photometric: number_tag(SHORT, tag.RGB_COLOUR if count == 3 else tag.MIN_IS_BLACK),
            T.PlanarConfiguration: number_tag(SHORT, 1 + series.planar),
            T.RowsPerStrip: number_tag(LONG, rows),
            T.StripOffsets: self._writer.offsets(*starts),
            T.StripByteCounts: number_tag(LONG, *[min(rows, height - top) * row for top in tops] * layers),
        }
        if count not in (1, 3):
            tags[T.ExtraSamples] = number_tag(SHORT, *[0] * (count - 1))
        return tags


def _colour_by_colour(rows: list[Image]) -> Iterator[Image]:
    return (band[:, :, colour] for colour in range(rows[0].shape[2]) for band in rows)
