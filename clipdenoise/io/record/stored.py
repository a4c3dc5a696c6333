"""A frame's description in a record, and the frame that a record describes."""

import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import Frame, Image, Layout, Record, check_finite
from clipdenoise.frame.metadata import Metadata
from clipdenoise.frame.stack import Container, Series, Stack
from clipdenoise.frame.tiles import bands
from clipdenoise.io.samples import Overrides, Samples, from_dn, to_dn

REMAKE = "make the file again from its source"
MISMATCH = f"its samples do not match its record: {REMAKE}"


def describe(frame: Frame) -> dict[str, Any]:
    return {
        **(asdict(frame.record) if frame.record else {"stage": None}),
        "layout": asdict(frame.layout),
        "black_levels": {name: frame.black(name) for name in frame.layout.names},
        "white_level": frame.white_level,
        "white_is_clip": frame.white_is_clip,
        "quantized": frame.quantized,
        "lossy": frame.metadata.lossy,
    }


def describe_stack(container: Container, channels: list[Frame]) -> dict[str, Any]:
    """As for one picture of the first channel, and then what only a stack has."""
    series = [asdict(each) for each in container.series]
    return {**describe(channels[0]), "series": series, "channels": [describe(each) for each in channels]}


def stored_stack(
    record: dict[str, Any], container: Container, load: Callable[[int, dict[str, Any], Container], Frame]
) -> Stack:
    """`load` is given a page's number, and the record as it holds for that page's channel."""
    series = (
        Series(**each | {key: tuple(each[key]) for key in ("sizes", "channel_names", "shape")})
        for each in record["series"]
    )
    container = replace(container, series=tuple(series))
    records: dict[int, dict[str, Any]] = {}
    for channel, own in zip(container.channels(), record["channels"], strict=True):
        records |= dict.fromkeys(channel.pages, record | own)
    return Stack(container, lambda number: load(number, records[number], container))


def rows_in_units(frame: Frame, units: str | None) -> Iterator[Image]:
    """A band at a time."""
    for rows in bands(frame.data.shape, frame.layout.period):
        band = frame.data[rows]
        if units == "dn":
            band = to_dn(band.copy(), frame.layout, frame.black_levels, frame.white_level)
        yield band


def write_samples(file: BinaryIO, parts: Iterable[NDArray[Any]], dtype: str) -> list[int]:
    """Write one page without gaps. Returns its entry for the record: its bytes, and their CRC-32."""
    size = checksum = 0
    for part in parts:
        data = np.ascontiguousarray(part, dtype).data
        size, checksum = size + file.write(data), zlib.crc32(data, checksum)
    return [size, checksum]


def check_samples(
    record: dict[str, Any], page: int, samples: NDArray[Any], dtype: str, remedy: str = REMAKE
) -> None:
    """Release 1.0.0 kept no checksums."""
    if (
        "samples" in record
        and zlib.crc32(np.ascontiguousarray(samples, dtype).data) != record["samples"][page][1]
    ):
        raise ClipdenoiseError(f"its samples were damaged or changed after clipdenoise wrote them: {remedy}")


def stored_layout(record: dict[str, Any]) -> Layout:
    pattern = record["layout"]["pattern"]
    return Layout(tuple(record["layout"]["names"]), pattern and tuple(map(tuple, pattern)))


def restore(
    data: Image, layout: Layout, metadata: Metadata, record: dict[str, Any], overrides: Overrides
) -> Frame:
    """The frame that `describe` was given, around the stored samples, which it uses up."""
    check_finite(data)
    blacks, white = {name: record["black_levels"][name] for name in layout.names}, record["white_level"]
    if record.get("units") == "dn":
        from_dn(data, layout, blacks, white)
    frame = Frame(data, layout, blacks, white, record["white_is_clip"], record["quantized"])
    if record["stage"] is not None:
        bounds = {name: pair for name, pair in record["bounds"].items() if name in layout.names}
        kept: dict[str, Any] = {
            key: record.get(key) for key in ("stage", "profile", "settings", "fingerprint", "check")
        }
        frame = replace(frame, record=Record(**kept, bounds=bounds))
    metadata = replace(
        metadata, lossy=record["lossy"], noise_reduced=metadata.noise_reduced or frame.is_denoised
    )
    return _overridden(replace(frame, metadata=metadata), overrides)


def _overridden(frame: Frame, overrides: Overrides) -> Frame:
    """A restored frame under the user's levels and pattern."""
    if (
        overrides.layout(frame.layout) == frame.layout
        and overrides.white_level in (None, frame.white_level)
        and all(overrides.black_level in (None, frame.black(name)) for name in frame.layout.names)
    ):
        return replace(frame, white_is_clip=frame.white_is_clip or overrides.white_level is not None)
    if frame.is_denoised:
        raise ClipdenoiseError(
            "it was denoised with other levels or another pattern, and its noise model holds only for those: "
            "leave out --black-level, --white-level and --cfa"
        )
    codes = to_dn(frame.data, frame.layout, frame.black_levels, frame.white_level)
    if frame.quantized and frame.white_level > 1:
        codes.round(out=codes)
    samples = Samples(codes, frame.layout, frame.black_levels, frame.white_level, frame.metadata)
    # The record's model is in the old units, so it is left behind.
    return replace(samples.to_frame(overrides), quantized=frame.quantized)
