"""From measured points to a profile: which planes share a curve, and what the figures mean."""

import math
from dataclasses import dataclass, replace
from typing import Any

from clipdenoise.estimation.fit import Points, fit_curve
from clipdenoise.frame import Frame
from clipdenoise.noise.profile import PlaneNoise, Profile


@dataclass(frozen=True)
class Estimate:
    profile: Profile
    #: By plane, what the curves were fitted to.
    points: dict[str, Points]


def refit(frame: Frame, estimate: Estimate, factor: float) -> Estimate:
    """The estimate of `frame` as it would be had every measured variance been `factor` times as large."""
    points = {name: plane.scaled(factor) for name, plane in estimate.points.items()}
    return conclude(frame, estimate.profile.planes, points)


def conclude(frame: Frame, planes: dict[str, PlaneNoise], points: dict[str, Points]) -> Estimate:
    pooled = fit_curve([points[name] for name in frame.layout.greens or points])
    fits = {name: fit_curve([plane]) for name, plane in points.items()}
    planes = {name: replace(plane, a=fits[name].a, b=fits[name].b) for name, plane in planes.items()}
    return Estimate(Profile(pooled.a, pooled.b, planes, frame.white_level, frame.source), points)
