"""A frame's description in a record, and the frame that a record describes."""

from dataclasses import asdict, replace
from typing import Any

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import Frame, Image, Layout, Record
from clipdenoise.frame.metadata import Metadata
from clipdenoise.io.samples import Overrides, Samples, by_sample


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


def stored_layout(record: dict[str, Any]) -> Layout:
    pattern = record["layout"]["pattern"]
    return Layout(tuple(record["layout"]["names"]), pattern and tuple(map(tuple, pattern)))


def restore(data: Image, layout: Layout, metadata: Metadata, record: dict[str, Any]) -> Frame:
    """The frame that `describe` was given, around samples in its units."""
    done = None
    if record["stage"] is not None:
        bounds = {name: pair for name, pair in record["bounds"].items() if name in layout.names}
        done = Record(record["stage"], record["profile"], record["settings"], bounds, record["fingerprint"])
    frame = Frame(
        data,
        layout,
        {name: record["black_levels"][name] for name in layout.names},
        record["white_level"],
        white_is_clip=record["white_is_clip"],
        quantized=record["quantized"],
        record=done,
    )
    reduced = metadata.noise_reduced or frame.is_denoised
    return replace(frame, metadata=replace(metadata, lossy=record["lossy"], noise_reduced=reduced))


def override(frame: Frame, overrides: Overrides) -> Frame:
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
    codes, period = frame.data, frame.layout.period
    for row, black in enumerate(by_sample(frame.layout, frame.black_levels, codes.shape[1])):
        codes[row::period] *= frame.white_level - black
        codes[row::period] += black
    if frame.quantized and frame.white_level > 1:
        codes.round(out=codes)
    samples = Samples(codes, frame.layout, frame.black_levels, frame.white_level, frame.metadata)
    # The record's model is in the old units, so it is left behind.
    return replace(samples.to_frame(overrides), quantized=frame.quantized)
