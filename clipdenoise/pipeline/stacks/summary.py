"""What the pages of a channel come to, for its one record. Its size does not grow with their number."""

import math
import re
from dataclasses import replace
from typing import Any

from clipdenoise.pipeline.result import Result
from clipdenoise.pipeline.stacks.pages import NO_MODEL


def loss(check: dict[str, Any]) -> float:
    """The mean square of what was removed, over the model's variance."""
    return float(check["residual"] ** 2 + check["bias"] ** 2)


class Summary:
    def __init__(self) -> None:
        #: Of one page, without its samples.
        self._typical: Result | None = None
        self._warnings: dict[str, str] = {}
        #: The highest of any page: the shares that are missing, and the error that the filter left.
        self._shares: dict[str, float] = {}
        self._errors: dict[str, float] = {}
        self._worst: dict[str, Any] | None = None
        self._checked, self._loss, self._bias = 0, 0.0, 0.0

    def add(self, number: int, page: Result) -> None:
        record = page.frame.record
        assert record
        if self._typical is None or self._typical.profile is NO_MODEL:
            self._typical = replace(page, frame=replace(page.frame, data=page.frame.data[:0].copy()))
        for line in page.profile.warnings:  # Once, though its figures may differ from page to page.
            self._warnings.setdefault(re.sub(r"[-+e.,\d]+", "", line), line)
        _raise_to(self._shares, page.profile.details, "missing", "border")
        _raise_to(self._errors, record.settings, "remaining_error")
        if (check := record.check) and check["levels"]:
            self._checked += 1
            self._loss += loss(check)
            self._bias += check["bias"]
            if self._worst is None or loss(check) > loss(self._worst):
                self._worst = {"worst_page": number + 1, **check}

    def finished(self, fingerprint: str) -> Result:
        assert self._typical and self._typical.frame.record
        frame, profile, record = self._typical.frame, self._typical.profile, self._typical.frame.record
        profile = replace(
            profile, warnings=(*self._warnings.values(),), details=profile.details | self._shares
        )
        record = replace(
            record,
            profile=profile.to_dict(),
            settings=record.settings | self._errors,
            fingerprint=fingerprint,
            check=self._check() or record.check,
        )
        return replace(self._typical, frame=replace(frame, record=record), profile=profile)

    def _check(self) -> dict[str, Any] | None:
        if self._worst is None:
            return None
        bias = self._bias / self._checked
        residual = math.sqrt(max(self._loss / self._checked - bias**2, 0))
        return self._worst | {"residual": round(residual, 4), "bias": round(bias, 4)}


def _raise_to(highest: dict[str, float], figures: dict[str, Any], *keys: str) -> None:
    for key in keys:
        if key in figures:
            highest[key] = max(highest.get(key, 0), figures[key])
