"""Reading a DNG, ours or another program's."""

from dataclasses import replace
from typing import Any

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import Frame
from clipdenoise.io import damage
from clipdenoise.io.dng.segments import check_segments, decode_segments
from clipdenoise.io.dng.sensor import dng_samples, raw_directory
from clipdenoise.io.dng.writing import without_headroom
from clipdenoise.io.fields.directories import Header
from clipdenoise.io.fields.makers import held_back_exposure
from clipdenoise.io.fields.tags import T
from clipdenoise.io.fields.xmp import with_sidecar_labels
from clipdenoise.io.formats import is_named_as_raw
from clipdenoise.io.interface import Source
from clipdenoise.io.raw import libraw
from clipdenoise.io.record import DAMAGED, stored
from clipdenoise.io.samples import Overrides, sensor_frame


def read(source: Source, overrides: Overrides) -> Frame | None:
    if (header := source.header) is None:
        return None
    # Some converters copy DNGVersion into the TIFFs that they export.
    is_dng = T.DNGVersion in header.main and (header.has_sensor or is_named_as_raw(source.path))
    if source.record and is_dng != ("headroom_ev" in source.record):
        raise ClipdenoiseError(DAMAGED)
    if not is_dng:
        return None
    frame = _read_dng(source, header, overrides)
    metadata = replace(frame.metadata, tags=held_back_exposure(source.file, header) | frame.metadata.tags)
    return replace(frame, is_raw=True, metadata=with_sidecar_labels(metadata, source.path))


def _read_dng(source: Source, header: Header, overrides: Overrides) -> Frame:
    file, record, image = source.file, source.record, raw_directory(header)
    check_segments(file, image, record["tiles_checksum"] if record else None)

    def frame_of(codes: Any, decoder_white: float = 1.0) -> Frame:
        samples = dng_samples(codes, header, image, decoder_white)
        if record is None:
            return sensor_frame(samples, overrides, source.threads)
        frame = samples.to_frame(Overrides(), source.threads)
        frame = without_headroom(frame, record["headroom_ev"], record.get("camera_white", 1))
        if frame.layout.pattern != stored.stored_layout(record).pattern:
            raise damage.damaged("its colour pattern does not match its record")
        return stored.restore(frame.data, frame.layout, frame.metadata, record, overrides)

    if (codes := decode_segments(file, image, source.threads)) is not None:
        return frame_of(codes)
    with libraw.decoded(file, overruns=False, named_as_raw=True) as raw:
        return frame_of(raw.raw_image, raw.white_level)
