"""What the pages of a stack come to: one record for each channel, and one profile for all."""

import math
from dataclasses import replace
from typing import Any

from clipdenoise.diagnostics import OF_FILES, Code, Diagnostic
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import Frame
from clipdenoise.frame.stack import Channel
from clipdenoise.noise.profile import Profile
from clipdenoise.pipeline.recording import recorded_profile


class Summary:
    """Of one channel. Its size does not grow with the number of pages."""

    def __init__(self) -> None:
        #: One page without its samples, and with every page's diagnostics.
        self._typical: Frame | None = None
        #: The highest of any page: the shares that are missing, and the error that the filter left.
        self._shares: dict[str, float] = {}
        self._errors: dict[str, float] = {}
        self._worst: dict[str, Any] | None = None
        self._checked, self._loss, self._bias = 0, 0.0, 0.0
        #: The sum of the pages' noise reductions, and their number.
        self._stops, self._reduced = 0.0, 0

    def add(self, number: int, page: Frame) -> None:
        assert page.record
        known = self._typical or page
        typical = known if known.noise else page
        self._typical = typical.without_samples().noted(*known.diagnostics, *page.diagnostics)
        _raise_to(self._shares, page.record.profile, "missing", "border", "stray")
        _raise_to(self._errors, page.record.settings, "remaining_error")
        if (check := page.record.check) and check["levels"]:
            self._checked += 1
            self._loss += loss(check)
            self._bias += check["bias"]
            self._stops += check.get("stops") or 0
            self._reduced += check.get("stops") is not None
            if self._worst is None or loss(check) > loss(self._worst):
                self._worst = {"worst_page": number + 1, **check}

    def finished(self) -> Frame:
        frame = self._typical
        assert frame and frame.record
        if frame.noise is None:
            return frame
        record = frame.record
        frame = replace(frame, noise=replace(frame.noise, details=frame.noise.details | self._shares))
        if self._worst:
            bias = self._bias / self._checked
            residual = math.sqrt(max(self._loss / self._checked - bias**2, 0))
            stops = round(self._stops / self._reduced, 2) if self._reduced else None
            overall = {"residual": round(residual, 4), "bias": round(bias, 4), "stops": stops}
            record = replace(record, check=self._worst | overall)
        profile, settings = recorded_profile(frame).to_dict(), record.settings | self._errors
        return replace(frame, record=replace(record, profile=profile, settings=settings))


def loss(check: dict[str, Any]) -> float:
    """The mean square of what was removed, over the model's variance."""
    return float(check["residual"] ** 2 + check["bias"] ** 2)


def _raise_to(highest: dict[str, float], figures: dict[str, Any], *keys: str) -> None:
    highest |= {key: max(highest.get(key, 0), figures[key]) for key in keys if key in figures}


def joined(channels: list[Channel], frames: list[Frame | None]) -> Profile:
    """The first channel's profile, which lists every channel's if there are several."""
    profiles = [recorded_profile(frame) if frame and frame.noise else None for frame in frames]
    if (first := next(filter(None, profiles), None)) is None:
        raise ClipdenoiseError(f"{Code.BLANK.value}: check the file")
    if len(channels) == 1:
        return first
    listed, diagnostics = [], []
    for number, (profile, channel) in enumerate(zip(profiles, channels, strict=True), 1):
        listed.append(profile and {"name": channel.name, **profile.to_dict()})
        own = profile.diagnostics if profile else (Code.BLANK(),)
        diagnostics += [each.of_channel(number, channel.label) for each in own]
    return replace(first, diagnostics=tuple(diagnostics), details={**first.details, "channels": listed})


def of_files(frames: list[Frame | None]) -> list[Diagnostic]:
    """The diagnostics that `joined` leaves out, once each."""
    found = {each.code: each for frame in filter(None, frames) for each in frame.diagnostics}
    return [found[code] for code in found if code in OF_FILES]
