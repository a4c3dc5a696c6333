"""Our FITS: float32 in the primary HDU, a page at a time, and our record behind it."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from clipdenoise.errors import ClipdenoiseError, UsageError
from clipdenoise.frame import Frame
from clipdenoise.frame.stack import Container
from clipdenoise.io.contents import description_parts, field_name
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.tags import T
from clipdenoise.io.fits import cards, record
from clipdenoise.io.interface import Writing
from clipdenoise.io.record import NAME, SOFTWARE
from clipdenoise.io.record.stored import describe, describe_stack, rows_in_units, write_samples


def check(frame: Frame, channels: str | None) -> None:
    if channels is not None and channels.lower() not in ("mosaic", "all"):
        raise UsageError(f"a FITS holds the whole mosaic: leave out --channels {channels}, or write a TIFF")
    cards.load_fits()
    if frame.metadata.partial:
        raise ClipdenoiseError(
            f"a FITS needs the whole picture, and this holds only {', '.join(frame.layout.names)}: "
            "write the FITS from the original, or from a TIFF made with --channels mosaic"
        )
    if len({series.shape for series in frame.metadata.container.series}) > 1:
        raise ClipdenoiseError("its pages differ in size, and those of a FITS cube cannot: write a TIFF")


def not_carried(frame: Frame, name: str) -> list[str]:
    """The parts of the frame's metadata that a file of this name has no place for."""
    metadata, container = frame.metadata, frame.metadata.container
    if container.flavour == "fits":
        return []
    # A value of 1 in these is the same as none.
    plain = (T.Orientation, T.XResolution, T.YResolution, T.ResolutionUnit)
    codes = metadata.tags.keys() - {T.Model, *(c for c in plain if tag.numbers(metadata.tags, c) == [1])}
    calibration = tag.COLOUR | tag.CAMERA | tag.GEOMETRY
    exposure = {*cards.EXPOSURE.values(), T.ExifVersion, T.DateTimeOriginal}
    held = {
        "the camera's colour calibration and corrections": codes & calibration,
        "most of the Exif data": metadata.exif.keys() - exposure,
        "the GPS position": metadata.gps,
        "the names of the axes": any(series.axes.strip("QI") for series in container.series),
        "the text of each page": container.page_fields,
    }
    fields = map(field_name, sorted(codes - calibration))
    return [*description_parts(container), *(words for words in held if held[words]), *fields]


def write(file: BinaryIO, frame: Frame, how: Writing) -> dict[str, Any]:
    container = frame.metadata.container
    writer = StackWriter(file, container if container.count == 1 else Container(), how.units, how.name)
    writer.add(frame)
    writer.finish([frame])
    return {"diagnostics": frame.diagnostics}


class StackWriter:
    def __init__(self, file: BinaryIO, container: Container, units: str | None, name: str) -> None:
        self._file, self._container = file, container
        self._units = units or getattr(container.description, "units", "dn")
        self._header: Any = None
        self._samples: list[list[int]] = []
        self._sum = 0

    def add(self, frame: Frame) -> None:
        if self._header is None:
            with cards.quietly():
                self._header = self._first_header(frame)
            self._write_header()
        self._samples.append(write_samples(self._file, self._parts(frame), ">f4"))

    def finish(self, channels: list[Frame]) -> None:
        container = self._container
        content = describe_stack(container, channels) if container.count > 1 else describe(channels[0])
        # DATASUM adds up words of 32 bits with the carry brought around.
        datasum = self._sum and (self._sum - 1) % (2**32 - 1) + 1
        self._file.write(bytes(-self._file.tell() % record.BLOCK))
        self._file.write(record.table(content | {"units": self._units, "samples": self._samples}, datasum))
        self._header["DATASUM"] = str(datasum)
        self._write_header()

    def _parts(self, frame: Frame) -> Iterator[NDArray[Any]]:
        for plane in np.ndindex(frame.data.shape[2:]):
            for band in rows_in_units(frame, self._units):
                part = np.ascontiguousarray(band[:, :, *plane], ">f4")
                self._sum += int(part.view(">u4").sum(dtype=np.uint64))
                yield part

    def _first_header(self, frame: Frame) -> Any:
        container, (height, width, *planes) = self._container, frame.data.shape
        sizes = container.series[0].sizes if len(container.series) == 1 else (container.count,)
        shape = (*sizes, *planes, height, width)
        axes = [(f"NAXIS{axis}", size) for axis, size in enumerate(reversed(shape), 1)]
        start = [("SIMPLE", True), ("BITPIX", -32), ("NAXIS", len(shape)), *axes, ("EXTEND", True)]
        done = frame.record.stage if frame.record else "written"
        history = f"{SOFTWARE}: {done}" + ", scaled from 0 at black to 1 at white" * (self._units != "dn")
        end = [("HISTORY", history), ("DATASUM", "0", f"of the samples, by {NAME}")]
        return cards.load_fits().Header([*start, *cards.result_header(frame, self._units).cards, *end])

    def _write_header(self) -> None:
        self._file.seek(0)
        with cards.quietly():
            self._file.write(self._header.tostring().encode("ascii"))
