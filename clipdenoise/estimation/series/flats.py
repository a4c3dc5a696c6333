"""The photon transfer curve of flat fields at several exposures (Azzari, section 7; Faraji, section 2.1).

A flat's variance includes the sensor's fixed pattern, whose share grows with the square of the level.
It is taken within blocks and between them apart, so that a lens's vignetting can be left out.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from clipdenoise.diagnostics import Code
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.blocks import BLOCK, Blocks, measure_blocks
from clipdenoise.estimation.estimate import Estimate
from clipdenoise.estimation.points import Points
from clipdenoise.estimation.series.frames import Exposures, is_uneven, typical
from clipdenoise.estimation.texture import MODEL_ERROR, bins_by_level
from clipdenoise.frame import Frame
from clipdenoise.noise.model import Levels
from clipdenoise.noise.profile import PlaneNoise

#: A vignetted flat spans a range of levels, and gives so many points.
POINTS_PER_FLAT = 4
#: Shading up to this relative sigma counts as the sensor's. More comes from the lens or the light.
EVEN = 0.01

#: A level, the variance within blocks there and its relative error, and the flat's variance between blocks.
Row = tuple[float, float, float, float]


def estimate_flats(frames: Iterable[Frame]) -> Estimate:
    series = Exposures(frames)
    rows: dict[str, list[Row]] = {}
    exposures = []
    for frame in series:
        for name in frame.layout.names:
            measured = _measure(measure_blocks(frame, name), series.planes[name], series.count)
            rows.setdefault(name, []).extend(measured)
        exposures.append(float(np.nanmean(frame.data[::7, ::7], dtype=np.float64)))
    gaps = np.diff(np.sort(exposures))
    if (gaps > 0.02 * np.abs(exposures).max(initial=0)).sum() < 2:
        raise ClipdenoiseError(
            "a photon transfer curve takes flats at three or more exposures, from dark to nearly saturated: "
            "give more, or use --stack for frames of one exposure"
        )

    tables = {name: _unsaturated(rows[name], series.planes[name]) for name in rows}
    level, _, _, shading = np.hstack(list(tables.values()))
    lit = level > 0.3 * level.max(initial=0)
    unevenness = float(np.median(np.sqrt(shading[lit]) / level[lit])) if lit.any() else 0.0
    is_even = unevenness <= EVEN
    points = {
        name: Points(level, variance + is_even * shading, error)
        for name, (level, variance, error, shading) in tables.items()
    }
    estimate = series.conclude(points, method="flats")
    profile, lead = estimate.profile, frame.layout.main_planes
    by_plane = [(plane.details, (name,)) for name, plane in profile.planes.items()]
    for figures, names in (profile.details, lead), *by_plane:
        figures["power_law"] = _power_law([estimate.points[name] for name in names])
        figures["photons_in_frame"] = None  # The flats differ in just that.
    profile = profile if is_even else profile.noted(Code.UNEVEN_FLATS(share=unevenness))
    return replace(estimate, profile=profile)


def _measure(blocks: Blocks, plane: PlaneNoise, number: int) -> list[Row]:
    """A few levels of one flat."""
    blocks = blocks.where(blocks.power > 1e-13 * blocks.level**2)
    if not len(blocks):
        return []
    rows, uneven, power = [], [], blocks.power
    sigma = math.sqrt(np.median(power))
    shading = max(blocks.level.var() - sigma**2 / BLOCK**2, 0)
    # Levels that differ only through noise are one level.
    count = POINTS_PER_FLAT if blocks.level.std() > sigma else 1
    for members in bins_by_level(blocks.level, 32, count):
        level = blocks.level[members]
        if min(plane.clip_high - level.max(), level.min() - plane.clip_low) > sigma:
            uneven.append(is_uneven(power[members]))
        members = members[typical(power[members])]
        error = math.hypot(math.sqrt(blocks.overlap / (30 * len(members))), MODEL_ERROR)
        rows.append((blocks.level[members].mean(), power[members].mean(), error, shading))
    if sum(uneven) > len(uneven) / 2:
        raise ClipdenoiseError(
            f"frame {number} is not a flat field: give only evenly lit frames without detail"
        )
    return rows


def _unsaturated(rows: list[Row], plane: PlaneNoise) -> Levels:
    """As columns. Clipping at the top acts on the fixed pattern too, which the clipped curve leaves out."""
    kept = [row for row in sorted(rows) if row[0] + 3.5 * math.sqrt(row[1]) < plane.clip_high]
    return np.reshape(kept, (-1, 4)).T


def _power_law(planes: list[Points]) -> dict[str, float] | None:
    """The sigma as a floor up to a knee, and scale * level^exponent above (Faraji, eq. 3)."""
    level, variance = np.hstack([(points.level, points.variance) for points in planes])
    lit = level > 0
    if len(np.unique(level[lit])) < 3:
        return None
    # The knee is not sought under the level at which the best-lit flat's photons alone match the floor.
    lowest = level.max() * variance.min() / variance.max() / 4
    knees = np.geomspace(lowest, level.max() / 2, 200)[:, None]
    x, y = np.log(np.maximum(level, knees) / knees), np.log(variance) / 2
    centred = x - x.mean(axis=1, keepdims=True)
    exponents = centred @ y / np.maximum((centred**2).sum(axis=1), 1e-300)
    floors = y.mean() - exponents * x.mean(axis=1)
    misfit = ((y - floors[:, None] - exponents[:, None] * x) ** 2).sum(axis=1)
    # With no flat on the floor every low knee fits alike, and the highest claims least.
    best = np.flatnonzero(misfit <= misfit.min() * (1 + 1e-6) + 1e-20)[-1]
    floor, knee, exponent = math.exp(floors[best]), float(knees[best, 0]), float(exponents[best])
    return {"floor": floor, "knee": knee, "scale": floor / knee**exponent, "exponent": exponent}
