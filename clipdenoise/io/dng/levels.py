"""What a DNG's black and white stand for, where the camera has a say beside the picture."""

import math
from dataclasses import replace

import numpy as np

from clipdenoise.frame import Frame
from clipdenoise.io.dng.codes import TOP_CODE, WHITE_MARGIN, Coding
from clipdenoise.io.fields.makers import maker_of
from clipdenoise.io.fields.tags import T, first_number, integer
from clipdenoise.noise.response import linearize

#: A maker's white over this share of the declared one only marks the end of the linear range.
FAR_UNDER = 0.9
#: A clip agrees with the maker's white from this share of it on.
NEARLY = 0.97
#: A white this near to the declared one is not worth a change of brightness.
AS_DECLARED = 0.95
#: Under so many steps, rounding shows unless noise hides it.
FEW_STEPS = 16
#: The most that darktable adds for a camera's mode. A field that asks for more is damaged.
MOST_EV = 4


def without_response(frame: Frame) -> Frame:
    """Without the camera curve that it was given back, since a raw converter expects none."""
    if frame.record is None or (response := frame.record.profile.get("response")) is None:
        return frame
    bounds = {
        name: [level if level is None else linearize(level, response).item() for level in pair]
        for name, pair in frame.record.bounds.items()
    }
    record = replace(frame.record, profile=frame.record.profile | {"response": None}, bounds=bounds)
    return replace(frame, data=linearize(frame.data, response), quantized=False, record=record)


def camera_white(frame: Frame) -> float:
    """The value that a converter is to show as white: 1, unless the maker and the samples both say less.

    The maker's figure alone will not do, since many cameras record far past it.
    """
    stated = integer(frame.metadata.tags, T.MakersWhite)
    if (
        not (0 < stated < FAR_UNDER * frame.white_level and frame.record and frame.is_denoised)
        or frame.white_is_clip
    ):
        return 1.0
    names, planes = frame.layout.names, frame.record.profile.get("planes", {})
    makers = max((stated - frame.black(name)) / frame.span(name) for name in names)
    saturated = [name for name in names if planes.get(name, {}).get("saturation") in ("hard", "soft")]
    clips = {name: planes[name]["clip_high"] for name in saturated}
    if not clips or max(clips.values()) < NEARLY * makers:
        return 1.0
    white = max(makers, *clips.values())
    others = (grid for name in names if name not in clips for grid in frame.grids(name))
    return white if 0 < white < AS_DECLARED and all(grid.max() <= white for grid in others) else 1.0


def exposure_facts(frame: Frame, white: float) -> dict[str, float]:
    """The EV, headroom apart, by which darktable opens a DNG with this `white` darker than its source."""
    tags, plane = frame.metadata.tags, frame.layout.names[0]
    facts = {"held_back_ev": first_number(tags, T.HeldBackExposure)}
    # It takes a Canon's white from the maker note, and other cameras' from a table of its own.
    makers = (integer(tags, T.MakersWhite) - frame.black(plane)) / frame.span(plane)
    if maker_of(tags) == "canon" and frame.layout.pattern and makers > 0:
        facts["white_level_ev"] = math.log2(white / makers)
    return {key: round(ev, 4) for key, ev in facts.items() if 0 < abs(round(ev, 4)) <= MOST_EV}


def fitted_coding(
    frame: Frame, coding: Coding, white: float, lowest: float, asked_ev: float | None = None
) -> tuple[Coding, float]:
    """`coding`, moved to the camera's `white` and opened down to `lowest`, and its headroom over `white`.

    That is `asked_ev`, or else as much as the values need.
    """
    if coding.white_level != TOP_CODE or len(set(coding.black_levels.values())) > 1 or not frame.is_denoised:
        return coding, coding.headroom_ev
    top, pedestal = 2**coding.headroom_ev, max(coding.black_levels.values())
    low = -top * pedestal / (TOP_CODE - pedestal)
    if white == 1 and lowest >= low and asked_ev is None:
        return coding, coding.headroom_ev
    if not coding.headroom_ev:
        is_declipped = frame.record is not None and frame.record.stage == "declipped"
        top = max(float(frame.data.max()), white) if is_declipped else white
        top *= WHITE_MARGIN if frame.is_reconstructed and top > white else 1
    headroom_ev = math.ceil(1e4 * math.log2(top / white) - 1e-2) / 1e4 if asked_ev is None else asked_ev
    top = white * 2**headroom_ev
    low = max(min(low, lowest), -top)
    blacks: dict[str, float] = dict.fromkeys(frame.layout.names, math.ceil(TOP_CODE * -low / (top - low)))
    return replace(coding, black_levels=blacks, headroom_ev=math.log2(top)), headroom_ev


def lost_shadows(frame: Frame, coding: Coding) -> float:
    """The share of the picture that is too dark, and too clean, for the steps of 16 bits."""
    if frame.quantized or coding.is_float:
        return 0.0
    step = 2**coding.headroom_ev / (coding.white_level - max(coding.black_levels.values()))
    sample = frame.data[:: len(frame.data) // 128 | 1, :: frame.data.shape[1] // 128 | 1]
    profile = frame.record.profile if frame.record else {}
    variance = profile.get("a", 0) * sample + profile.get("b", 0)
    # A sensor's own steps are no finer than ours, unless headroom has widened these.
    is_finer = frame.white_level == 1 or frame.white_level * step > 2
    return float(np.mean((sample > 0) & (sample < FEW_STEPS * step) & (variance < step**2))) * is_finer
