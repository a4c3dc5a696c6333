"""From a frame's values to a DNG's codes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clipdenoise.frame import Frame, Image
from clipdenoise.io.interface import Writing
from clipdenoise.io.record.stored import rows_in_units
from clipdenoise.io.samples import to_dn

TOP_CODE = 65535
#: The stops that highlights may take: those that leave 14 bits, and one more if the noise hides it.
LEAST_CAP, MOST_CAP = 2, 3
#: White lies this far over the highest value, or darktable takes that for clipped and reconstructs it again.
WHITE_MARGIN = 1.018


@dataclass(frozen=True)
class Coding:
    black_levels: dict[str, float]
    white_level: int
    #: The value that the white level stands for is 2 to this power.
    headroom_ev: float = 0.0
    #: The codes are not rounded.
    is_float: bool = False


def choose_coding(frame: Frame) -> Coding:
    if _holds_whole_codes(frame):
        return Coding({name: frame.black(name) for name in frame.layout.names}, int(frame.white_level))
    low, high = min(float(frame.data.min()), 0), max(float(frame.data.max()), 1)
    # Converters cut the original off at its declared white, so only declipping may darken the picture.
    if frame.record and frame.record.stage == "denoised" and frame.white_level > 1 and not _is_bracket(frame):
        high = 1
    if frame.is_reconstructed:
        high = min(high * (WHITE_MARGIN if high > 1 else 1), _most_white(frame))
    headroom_ev = math.ceil(1e4 * math.log2(high) - 1e-2) / 1e4
    low = max(low, -high)
    pedestal = math.ceil(TOP_CODE * -low / (2**headroom_ev - low))
    return Coding(dict.fromkeys(frame.layout.names, pedestal), TOP_CODE, headroom_ev, _is_bracket(frame))


def _is_bracket(frame: Frame) -> bool:
    """Its measured highlights would leave its clean shadows too few of 16 bits."""
    profile = frame.record.profile if frame.record else {}
    clips = [plane["clip_high"] or float(frame.data.max()) for plane in profile.get("planes", {}).values()]
    return "single_exposure" in profile and min(clips) > 1.5


def _most_white(frame: Frame) -> float:
    """Past this, room for a sun would make a code coarser than a quarter of the shadows' noise."""
    assert frame.record is not None
    planes = frame.record.profile["planes"].values()
    clip = max(1, *(high or 1 for _, high in frame.record.bounds.values()))
    noise = math.sqrt(max(min(plane["b"] for plane in planes), 0))
    return min(max(TOP_CODE * noise / 4, 2**LEAST_CAP * clip), 2**MOST_CAP * clip)


def _holds_whole_codes(frame: Frame) -> bool:
    """Whether the samples are still a sensor's, at levels that converters accept."""
    black = [frame.black(name) for name in frame.layout.names]
    levels_fit = all(level % 1 == 0 and 0 <= level <= TOP_CODE for level in [*black, frame.white_level])
    if frame.is_denoised or not levels_fit or frame.white_level == 1:
        return False
    if frame.layout.period > 2 and len(set(black)) > 1:
        return False
    every = rows_in_units(frame, "dn")
    return all(np.abs(codes - np.clip(codes.round(), 0, TOP_CODE)).max() <= 0.05 for codes in every)


def band_codes(frame: Frame, coding: Coding, top: int, bottom: int, how: Writing) -> NDArray[Any]:
    """The codes of rows `top` to `bottom`."""
    period = frame.layout.period
    start = top - top % period
    white = np.float32(2**coding.headroom_ev)
    codes = how.for_converter(slice(start, bottom + -bottom % period), white) / white
    to_dn(codes, frame.layout, coding.black_levels, coding.white_level)
    return stored_codes(codes[top - start : bottom - start], coding)


def stored_codes(codes: Image, coding: Coding) -> NDArray[Any]:
    return codes.clip(0, TOP_CODE) if coding.is_float else (codes + 0.5).clip(0, TOP_CODE).astype(np.uint16)
