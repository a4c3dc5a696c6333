"""What the chain hands on, and the record that it leaves in a frame."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from clipdenoise.estimation.check import Check
from clipdenoise.frame import Frame, Image, Record
from clipdenoise.highlights.declipping import censoring_levels
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.response import apply_response


@dataclass(frozen=True)
class Result:
    frame: Frame
    profile: Profile
    hot_pixels: int = 0


def as_denoised(
    frame: Frame, light: Image, profile: Profile, made_with: dict[str, Any], check: Check
) -> Frame:
    bounds = {name: censoring_levels(model) for name, model in profile.models(frame.layout.names).items()}
    return _recorded(frame, light, "denoised", profile, made_with, bounds, check.to_dict())


def as_declipped(
    frame: Frame,
    light: Image,
    profile: Profile,
    made_with: dict[str, Any],
    bounds: Mapping[str, Sequence[float]],
) -> Frame:
    check = frame.record.check if frame.record else None
    return _recorded(frame, light, "declipped", profile, made_with, bounds, check)


def _recorded(
    frame: Frame,
    light: Image,
    stage: Literal["denoised", "declipped"],
    profile: Profile,
    made_with: dict[str, Any],
    bounds: Mapping[str, Sequence[float]],
    check: dict[str, Any] | None,
) -> Frame:
    """`frame` with new samples, back under its camera curve, and the record of how they were made."""
    stored = {
        name: [
            apply_response(level, profile.response).item() if math.isfinite(level) else None for level in pair
        ]
        for name, pair in bounds.items()
    }
    record = Record(stage, profile.to_dict(), made_with, stored, check=check)
    return replace(frame, data=apply_response(light, profile.response), quantized=False, record=record)
