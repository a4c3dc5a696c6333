"""Whether what was removed looks like the model's noise.

In a sample of squares, the residual's sigma and mean are compared with the model's, level by level. This
catches a result that is further from the truth than its input: one that is somewhat too smooth passes.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from clipdenoise.estimation.points import clipped_curve
from clipdenoise.frame import Frame, Image
from clipdenoise.frame.flags import MISSING, SATURATED
from clipdenoise.frame.patches import PatchGrid
from clipdenoise.noise.model import Levels, NoiseModel

LEVELS, FEWEST_SAMPLES = 6, 400
#: A frame gives a square for so many samples, within limits. A stack's check rests on all its pages.
SAMPLES_A_SQUARE, MOST_SQUARES, FEWEST_SQUARES, FEWEST_OF_A_PAGE = 8192, 400, 150, 4
#: A sample with less than this share of its variance left by clipping tells nothing, unless it moved far.
MIN_VARIANCE_SHARE, OUTLIER_SIGMAS = 0.3, 5.0
#: Noise gives a residual of at most about 1 and no bias. Past these, the picture itself was removed.
GROSS_RESIDUAL, GROSS_BIAS = 2.5, 1.0
#: By Stein's identity, a result whose residual has twice the noise's variance has more error than its input.
WORSE_THAN_INPUT = 2.0


@dataclass(frozen=True)
class Residual:
    """The sigma and the mean of what was removed around a level, over the model's sigma."""

    level: float
    residual: float
    bias: float
    is_gross: bool


@dataclass(frozen=True)
class Check:
    overall: Residual
    by_level: list[Residual]

    def to_dict(self) -> dict[str, Any]:
        def figures(part: Residual) -> dict[str, float]:
            return {"residual": round(part.residual, 4), "bias": round(part.bias, 4)}

        return figures(self.overall) | {"levels": [{"level": p.level} | figures(p) for p in self.by_level]}

    @property
    def contradiction(self) -> Residual | None:
        return next((part for part in (self.overall, *self.by_level) if part.is_gross), None)


def check_removed(frame: Frame, clean: Image, factor: Image | None = None, *, is_page: bool = False) -> Check:
    assert frame.noise is not None
    squares = _squares(frame, is_page)
    models = replace(frame.noise, trusted_share=1).models(frame.layout.names)
    before, after = squares.of(frame.data), squares.of(clean)
    flags = np.zeros(before.shape, np.uint8) if frame.flags is None else squares.of(frame.flags)
    banding, parts = frame.noise.spectrum.banding if frame.noise.spectrum else 0, []
    for name, index in frame.layout.sites():
        level, kept = after[:, *index], flags[:, *index] & MISSING == 0
        removed = before[:, *index].astype(np.float64) - level
        removed /= 1 if factor is None else np.sqrt(squares.of(factor)[:, *index[:2]])
        parts.append(_with_variances(level[kept].astype(np.float64), removed[kept], models[name], banding))
    table = np.hstack(parts)
    if not table.size:
        return Check(Residual(0, 0, 0, False), [])
    count = min(max(table.shape[1] // FEWEST_SAMPLES, 1), LEVELS)
    bins = np.array_split(np.argsort(table[0].astype(np.float32)), count)
    by_level = [_residual(*table.take(members, 1)) for members in bins]
    # Each level counts alike, or the brightest would speak for all.
    bias = float(np.mean([part.bias for part in by_level]))
    squared = float(np.mean([part.residual**2 + part.bias**2 for part in by_level]))
    is_gross = sum(part.is_gross for part in by_level) > len(by_level) / 2
    is_gross |= not np.mean(table[1] ** 2 / np.maximum(table[2], table[3] ** 2)) < WORSE_THAN_INPUT
    # A model can be so wrong that anything passes. No sample's usual change exceeds the picture's range.
    is_gross |= 0 < np.ptp(np.nanquantile(before, [0.005, 0.995])) < np.median(np.abs(table[1]))
    overall = Residual(float(table[0].mean()), math.sqrt(max(squared - bias**2, 0)), bias, is_gross)
    return Check(overall, by_level)


def noise_reduction(
    frame: Frame, clean: Image, smooth_error: float, *, is_page: bool = False
) -> float | None:
    """In stops: how often the sigma was halved, in the quarter of the squares where most of it went.

    What is left is the finest detail, texture included, and the `smooth_error` in sigmas that the filter
    leaves on a flat field. One frame cannot tell that from the scene.
    """
    squares = _squares(frame, is_page)
    before, after = (
        np.sum([_finest_power(each[:, *index]) for _, index in frame.layout.sites()], 0)
        for each in map(squares.of, (frame.data, clean))
    )
    counts = before > 0  # A blown square has no noise to lose, and a missing sample was inpainted.
    if frame.flags is not None:
        counts &= ~(squares.of(frame.flags) & (MISSING | SATURATED)).reshape(len(before), -1).any(1)
    if not counts.any():
        return None
    left = np.quantile(after[counts] / before[counts], 0.25) + smooth_error**2
    return round(max(-0.5 * math.log2(left), 0.0), 2) + 0.0


def _finest_power(squares: Image) -> Levels:
    return np.square(np.diff(np.diff(squares, axis=1), axis=2), dtype=float).sum((1, 2))


def _squares(frame: Frame, is_page: bool) -> PatchGrid:
    fewest = FEWEST_OF_A_PAGE if is_page else FEWEST_SQUARES
    most = min(max(frame.data.size // SAMPLES_A_SQUARE, fewest), MOST_SQUARES)
    return PatchGrid.over(frame.data.shape, frame.layout.period, most=most)


def _with_variances(level: Levels, removed: Levels, model: NoiseModel, banding: float) -> Levels:
    """Rows of the informative samples' level, what they lost, its expected variance, and one photon."""
    if not len(level):
        return np.empty((4, 0))
    knots = np.unique(np.r_[np.quantile(level[::7], np.linspace(0, 1, 48)), level.min(), level.max()])
    free = np.maximum(model.sigma(level) ** 2, (0.1 * model.a) ** 2)
    share = clipped_curve(model, knots) / np.maximum(model.sigma(knots) ** 2, 1e-300)
    share = np.interp(level, knots, np.where(model.sigma(knots) > 0, share, 1))
    variance = free * np.maximum(share, MIN_VARIANCE_SHARE) + (banding and banding * np.median(free))
    informative = (share > MIN_VARIANCE_SHARE) | (removed**2 > OUTLIER_SIGMAS**2 * free)
    return np.array([level, removed, variance, np.full_like(level, model.a)]).compress(informative, 1)


def _residual(level: Levels, removed: Levels, variance: Levels, photon: Levels) -> Residual:
    sigma = math.sqrt(variance.mean())
    # Where the model has next to no variance, a photon more or less is no fault.
    unit = max(sigma, float(photon.mean()))
    spread, mean = float(removed.std()), float(removed.mean())
    is_sound = spread < GROSS_RESIDUAL * unit and abs(mean) < GROSS_BIAS * unit
    return Residual(float(level.mean()), spread / sigma, mean / sigma, not is_sound)
