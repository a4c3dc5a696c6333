"""The noise of a still scene, from the differences of successive frames (Azzari, section 3).

The scene and the sensor's fixed pattern cancel, so texture does not matter. Only sums are kept, and only for
a sample of the blocks, so memory does not grow with the number of frames. Motion raises the estimate.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clipdenoise.diagnostics import Code
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.blocks import BLOCK, BUDGET, RUN
from clipdenoise.estimation.estimate import Estimate, blend
from clipdenoise.estimation.fit import Fit
from clipdenoise.estimation.points import NO_POINTS, Points
from clipdenoise.estimation.series.frames import Exposures, is_uneven, typical
from clipdenoise.estimation.spectrum import measure_spectrum, profile_with
from clipdenoise.estimation.texture import MODEL_ERROR, bins_by_level
from clipdenoise.frame import Frame, Image
from clipdenoise.frame.patches import sampled_runs
from clipdenoise.noise.model import Levels
from clipdenoise.noise.profile import PlaneNoise, Profile
from clipdenoise.noise.special import ramp

#: The side of the piece in which the spectrum is measured; a multiple of every pattern's period.
CROP = 1020
#: Busy blocks may differ so many times more than flat ones of their level, before it is called motion.
SOME_MOTION, TOO_MUCH_MOTION = 1.5, 4.0
#: Differences come to count between these uncertainties of one frame's estimate, and between these shares of
#: their own variance that may be motion.
TEXTURED, STILL = (0.06, 0.15), (0.03, 0.01)


class _Grid:
    """Sums over the pairs of successive frames, for each sampled block of one grid."""

    def __init__(self, grid: Image, share: float) -> None:
        rows = sampled_runs(len(grid) // BLOCK * BLOCK, RUN * BLOCK, share)
        self._index = rows, slice(grid.shape[1] // BLOCK * BLOCK)
        self._previous = grid[self._index]
        #: The level, the variance in time, and the variance across the block.
        self.sums = np.zeros((3, self._previous.size // BLOCK**2))

    def add(self, grid: Image) -> None:
        before, self._previous = self._previous.astype(np.float64), grid[self._index]
        if not before.size:
            return
        mean, change = (self._previous + before) / 2, (self._previous - before) / math.sqrt(2)
        blocks = _blocks(mean)  # One with a missing sample sums to NaN, and is left out in the end.
        self.sums += (
            blocks.mean(axis=1),
            _blocks(_without_flicker(*_missing_as_clipped(change, mean)) ** 2).mean(axis=1),
            blocks.var(axis=1),
        )


def estimate_stack(frames: Iterable[Frame], spectrum: str = "auto") -> Estimate:
    series, grids = Exposures(frames), []
    crops: list[Image] = []
    for frame in series:
        views = [frame.data[index] for _, index in frame.layout.sites()]
        if series.count == 1:
            grids = [_Grid(view, BUDGET * BLOCK**2 / frame.data.size) for view in views]
        else:
            for grid, view in zip(grids, views, strict=True):
                grid.add(view)
        crops = [*crops[-1:], _centre(frame)]
    if series.count < 2:
        raise ClipdenoiseError(
            "a stack takes two or more frames of one still scene: give more, or drop --stack"
        )

    points, motions = {}, []
    for name, plane in series.planes.items():
        owners = (own for own, _ in frame.layout.sites())
        sums = np.hstack([grid.sums for grid, own in zip(grids, owners, strict=True) if own == name])
        points[name], motion = _points(*sums / (series.count - 1), plane=plane, pairs=series.count - 1)
        motions += motion
    if not motions:
        raise ClipdenoiseError(
            "the frames are identical, saturated or too small: give separate exposures of one scene"
        )
    if np.median(motions) > TOO_MUCH_MOTION:
        raise ClipdenoiseError(
            "the frames do not show one still scene: use a tripod, or estimate from one frame"
        )

    estimate = series.conclude(points, method="stack")
    noise = replace(frame, data=_unit_noise(frame, estimate, *crops))
    found = measure_spectrum(
        noise, Profile(0, 1, dict.fromkeys(frame.layout.names, PlaneNoise(0, 1))), spectrum
    )
    profile = estimate.profile.noted(*[Code.SCENE_MOVED()] * bool(np.median(motions) > SOME_MOTION))
    return replace(estimate, profile=profile_with(profile, found, spectrum))


def with_differences(frame: Frame, estimate: Estimate, other: Frame, spectrum: str) -> Estimate:
    """A frame's estimate, moved toward that from its difference to another as far as that one is surer.

    That is where texture hides the noise, and nothing has moved. Elsewhere the frame alone knows better,
    since it also shows the sensor's fixed pattern.
    """
    try:
        temporal = estimate_stack([frame, other], spectrum)
    except ClipdenoiseError:
        return estimate
    motion = np.median(np.hstack([points.table[3] for points in temporal.points.values()]))
    weight = float(ramp(estimate.profile.uncertainty, *TEXTURED) * ramp(motion, *STILL))
    profile = replace(
        temporal.profile.clipped_as(estimate.profile),
        details=temporal.profile.details | {"frames": 1, "method": "frame"},
    )
    return blend(frame, estimate, replace(temporal, profile=profile), weight) if weight else estimate


def _blocks(samples: Levels) -> Levels:
    return samples.reshape(len(samples) // BLOCK, BLOCK, -1, BLOCK).swapaxes(1, 2).reshape(-1, BLOCK**2)


def _missing_as_clipped(change: NDArray[Any], mean: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    return np.nan_to_num(change), np.nan_to_num(mean, nan=np.nan_to_num(np.fmin.reduce(mean, None)))


def _without_flicker(change: Levels, mean: Levels) -> Levels:
    """Less a gain and an offset for each row, since a rolling shutter sees each in its own light.

    Each column loses its offset too: banding is not part of a and b.
    """
    free = (mean > mean.min()) & (mean < mean.max())  # A sample that stays clipped does not flicker.
    rest = change
    for _ in range(2):
        # Blocks that change much, where something moves, get little weight.
        power = _blocks(rest**2).mean(axis=1).reshape(len(rest) // BLOCK, -1)
        power = np.maximum(power, np.median(power[power > 0]) if power.any() else 1)
        weight = free / power.repeat(BLOCK, axis=0).repeat(BLOCK, axis=1)
        rest = _residual(change, weight, mean)
    return _residual(rest.T, weight.T).T


def _residual(values: Levels, weight: Levels, scene: Levels | None = None) -> Levels:
    """Each row less its weighted fit by an offset and the scene, with the noise that this took made up."""
    total = weight.sum(axis=1, keepdims=True) + 1e-300
    fitted, leverage = (weight * values).sum(axis=1, keepdims=True) / total, weight / total
    if scene is not None:
        scene = scene - (weight * scene).sum(axis=1, keepdims=True) / total
        spread = (weight * scene**2).sum(axis=1, keepdims=True) + 1e-300
        fitted = fitted + scene * ((weight * scene * values).sum(axis=1, keepdims=True) / spread)
        leverage = leverage + weight * scene**2 / spread
    residual = (values - fitted) / np.sqrt(1 - np.minimum(leverage, 0.7))
    return np.where((weight > 0) & (leverage < 0.7), residual, values)


def _points(
    level: Levels, variance: Levels, contrast: Levels, *, plane: PlaneNoise, pairs: int
) -> tuple[Points, list[float]]:
    """The points, and for each how many times more its busy blocks change than its flat ones."""
    changing = variance > 1e-13 * level**2
    if not changing.any():
        return NO_POINTS, []
    level, variance, contrast = level[changing], variance[changing], contrast[changing]
    rows, motions = [], []
    for members in bins_by_level(level, 8, 32):
        # Motion shows least in flat blocks, and only in them does clipping depend on the mean alone.
        limit = max(np.quantile(contrast[members], 0.3), np.quantile(variance[members], 0.3))
        flat = members[contrast[members] <= limit]
        busy = members[contrast[members] >= np.quantile(contrast[members], 0.7)]
        is_still = not is_uneven(variance[flat])
        flat = flat[typical(variance[flat])]
        mean, noise = level[flat].mean(), variance[flat].mean()
        error = max(variance[flat].std() / noise, 1 / math.sqrt(32 * pairs)) / math.sqrt(len(flat))
        room = min(mean - plane.clip_low, plane.clip_high - mean)
        is_mixed = room < 4 * math.sqrt(limit) + level[flat].std() and limit + level[flat].var() > 2 * noise
        motions.append(1.0 if is_mixed else float(np.median(variance[busy]) / noise))
        error = math.hypot(error, MODEL_ERROR, 0.5 * is_mixed)
        rows.append((mean, noise, error, 0.1 * max(motions[-1] - 1.2, 0)))
        if not (is_still or is_mixed):
            motions[-1] = math.inf
    means, noises, errors, texture_errors = np.transpose(rows)
    return Points(means, noises, errors, texture_error=texture_errors), motions


def _centre(frame: Frame) -> Image:
    top, left = (max(side - CROP, 0) // 24 * 12 for side in frame.data.shape[:2])
    return frame.data[top : top + CROP, left : left + CROP].copy()


def _unit_noise(frame: Frame, estimate: Estimate, first: Image, second: Image) -> Image:
    """The difference of two frames, in sigmas of its noise."""
    noise = np.zeros_like(first)
    for name, index in frame.layout.sites():
        plane, points = estimate.profile.planes[name], estimate.points[name]
        if len(points):
            before, after = first[index], second[index]
            change, mean = _missing_as_clipped(after - before, (before + after) / 2)
            # One gain for the whole grid: offsets by row are banding, which the spectrum must see.
            free = (mean > mean.min()) & (mean < mean.max())
            change = _residual(*np.array([change, free, mean], float).reshape(3, 1, -1))
            variance = np.interp(mean, points.level, Fit(plane.a, plane.b).expected(points))
            noise[index] = change.reshape(mean.shape) / np.sqrt(2 * variance)
    return np.where(np.isnan(first + second), np.float32(np.nan), noise)
