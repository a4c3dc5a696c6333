"""Full wells: pixels that saturate before the read noise is added, so their samples vary but tell nothing.

No other module looks for them. Under the clip level they make a narrow peak in the histogram, which lacks
the shot noise of its level, and the peak's foot becomes a "soft" clip level. Right at the clip level they
make a plateau wherever another plane is blown, whose spread is not the noise's. Both tests are our own,
with limits set on real raws. They miss wells that few samples reach.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from clipdenoise.diagnostics import Code, Diagnostic
from clipdenoise.estimation.clipping import DEFECTS
from clipdenoise.estimation.fit import fit_curve
from clipdenoise.estimation.histogram import Histogram
from clipdenoise.estimation.points import RELIABLE_ERROR, Points
from clipdenoise.frame import Frame
from clipdenoise.noise.model import NoiseModel, normal_tail
from clipdenoise.noise.profile import PlaneNoise
from clipdenoise.noise.special import normal_cdf

#: A peak has less than this share of the variance that light of its level would bring.
MAX_VARIANCE_SHARE = 0.45
#: No camera's pixel holds so many electrons: the deepest wells, of video sensors, hold half as many.
MOST_ELECTRONS = 400_000
#: From a peak's centre down to its foot, in its own sigmas.
FOOT_SIGMAS = 3.0
#: How many times over the bins before it a peak's tallest bin stands, plainly or at the least.
PROMINENT, FAINT = 5.0, 2.0
#: The bins over a plane's range, in the order tried. A small peak drowns in wide ones.
SCALES = ((256, PROMINENT), (64, PROMINENT), (256, FAINT), (1024, FAINT), (4096, FAINT))
#: Samples in that bin.
FEWEST = 25
#: The least side of a plateau's cells, the fewest that count as evidence, and the most that are looked at.
CELL, FEWEST_CELLS, MOST_CELLS = 8, 12, 20_000
#: A range of fewer sigmas than this holds too few electrons to fill a well.
FEWEST_SIGMAS = 40
#: A cell with a sample this far under the clip level is not on the plateau.
PLATEAU_SIGMAS = 8.0
#: The unclipped samples that noise would give, over those that are found, lie between these for true light.
NOISE_LIKE = 0.6, 1.3


@dataclass(frozen=True)
class SaturationPeak:
    """A narrow peak at the top of a histogram. It may be full wells, or only a bright wall."""

    centre: float
    width: float
    #: A peak that hardly stands out, or holds few samples, has to be this many times quieter.
    safety_factor: float = 1.0
    #: It is narrower than any camera's shot noise, so a rough curve is enough to compare it with.
    is_too_narrow: bool = False

    @property
    def foot(self) -> float:
        return self.centre - FOOT_SIGMAS * self.width

    def as_clip(self, plane: PlaneNoise) -> PlaneNoise:
        return replace(plane, clip_high=self.foot, saturation="soft")

    def is_saturation(self, under: Points, variance: float) -> bool:
        """A wall has the shot noise of its level; full wells have lost it.

        `under` are the points below the foot, and `variance` is the noise within the peak.
        """
        if (len(under) if self.is_too_narrow else np.sum(under.uncertainty < RELIABLE_ERROR)) < 3:
            return False
        fit, level = fit_curve([under]), np.array([self.centre])
        # Texture raises the curve, so only what it is sure to reach counts.
        texture_error = float(np.quantile(under.uncertainty, 0.2))
        expected = fit.a * self.centre + fit.b
        error = 0.0 if fit.covariance is None else float(fit.error_at(level)[0])
        quiet = MAX_VARIANCE_SHARE / self.safety_factor * expected / (1 + texture_error + error / expected)
        return min(variance, self.width**2) < quiet


def find_saturation_peak(histogram: Histogram, plane: PlaneNoise, is_raw: bool) -> SaturationPeak | None:
    # A camera's wells fill near its white. A picture may use any part of its range.
    lowest = 0.4 if is_raw else 0.0
    low, high = histogram.quantile(1e-4), histogram.quantile(1 - 2e-5)
    if high <= low:
        return None
    step = float(histogram.step(np.array([high]))[0])
    for bins, prominence in SCALES:
        width = (high - low) / bins
        if prominence < PROMINENT:  # Bins of whole codes, or some would hold twice as many as others.
            width = step * math.ceil(width / step) if step > width / 100 else width
        for peak in _peaks(histogram, low - width / 1000, width, round((high - low) / width), prominence):
            top = peak.centre + max(width, peak.width)
            is_hard_clip = plane.saturation == "hard" and plane.clip_high < top
            if peak.width > 0 and not is_hard_clip and peak.centre > lowest:
                is_too_narrow = is_raw and (peak.centre / peak.width) ** 2 > MOST_ELECTRONS
                factor = peak.safety_factor * PROMINENT / prominence
                return replace(peak, safety_factor=factor, is_too_narrow=is_too_narrow)
    return None


def _peaks(
    histogram: Histogram, low: float, width: float, bins: int, prominence: float
) -> Iterator[SaturationPeak]:
    """From the top down: the bins that stand far over those before them, and have next to nothing after."""
    index = np.clip((histogram.lowest - low) / width, 0, bins + 4).astype(np.intp)
    counts = np.bincount(index, histogram.counts, bins + 5)
    beyond = counts.sum() - np.cumsum(counts)
    # Stuck pixels gather in the last code, whatever lies under it.
    strays = np.maximum(beyond - histogram.counts[-1], 0)
    tops = np.arange(bins, max(bins // 2, 14), -1)
    is_last = (beyond[tops + 3] <= DEFECTS * histogram.size) & (counts[tops] > FEWEST)
    for top in tops[is_last & (counts[tops] > 3 * strays[tops + 3])]:
        scene = float(np.median(counts[top - 14 : top - 3]))
        least = max(prominence * scene, scene + 5 * math.sqrt(scene), counts[top - 3 : top + 4].max())
        if counts[top] >= least:
            yield _measure(histogram, np.abs(index - top) <= 3, 3.5 * scene)


def _measure(histogram: Histogram, inside: NDArray[np.bool_], scene: float) -> SaturationPeak:
    """From the upper flank, which the `scene` samples under the peak do not reach."""
    values, counts = histogram.lowest[inside], histogram.counts[inside]
    scene = min(scene, 0.7 * counts.sum())
    ranks = (np.cumsum(counts) - counts / 2 - scene) / (counts.sum() - scene)
    centre, upper = np.interp([0.5, 0.84], ranks, values)
    own = counts.sum() - scene
    width = float(upper - centre) if counts.max() < 0.8 * own else 0.0
    return SaturationPeak(float(centre), width, 1 + 4 / own**0.5)


def soft_saturation(frame: Frame, planes: dict[str, PlaneNoise]) -> list[Diagnostic]:
    soft = [name for name, plane in planes.items() if plane.saturation == "soft"]
    feet = [planes[name].clip_high * frame.span(name) + frame.black(name) for name in soft]
    return [Code.SOFT_SATURATION(dn=min(feet))] if feet else []


def full_well_depths(frame: Frame, models: Mapping[str, NoiseModel]) -> dict[str, float]:
    """By plane whose wells fill right at its clip level, their samples' mean shortfall in sigmas."""
    layout, sigmas = frame.layout, {name: m.sigma_at_clip(m.clip_high) for name, m in models.items()}
    names = [name for name, sigma in sigmas.items() if sigma]
    if layout.period == 1 or all(
        abs(models[name].clip_high) < FEWEST_SIGMAS * sigmas[name] for name in names
    ):
        return {}
    side = math.ceil(CELL / layout.period) * layout.period
    cells = sliding_window_view(frame.data, (side, side))[::side, ::side]
    planes = np.tile(np.array(layout.pattern), (side // layout.period,) * 2)
    first = {name: np.argwhere(planes == name)[0] for name in names}
    clips = {name: np.float32(models[name].clip_high) for name in names}
    rows, columns = np.nonzero(np.any([cells[:, :, *first[name]] >= clips[name] for name in names], 0))
    cells = cells[rows[:: len(rows) // MOST_CELLS + 1], columns[:: len(rows) // MOST_CELLS + 1]]
    shortfalls = {n: np.maximum(clips[n] - cells[:, planes == n], 0) / sigmas[n] for n in names}
    some_blown = np.any([~each.any(1) for each in shortfalls.values()], 0)
    past = np.linspace(4, -PLATEAU_SIGMAS, 481)
    depths: dict[str, float] = {}
    for name, every in shortfalls.items():
        own, upper_left = every[some_blown], np.array(np.nonzero(planes == name)) < side / 2
        # On a plateau, unlike a slope, each half of a cell holds clipped samples and others.
        halves = np.array([np.mean(own[:, half] > 0, 1) for half in (*upper_left, *~upper_left)])
        plateau = own[((halves > 0) & (halves < 1)).all(0) & (own.max(1) < PLATEAU_SIGMAS)]
        # The share of unclipped samples that noise gives, where they fall so far short on average
        expected = np.interp(plateau.mean(1), normal_tail(past)[0], normal_cdf(-past))
        if len(plateau) >= max(FEWEST_CELLS, 4 * np.sum(~own.any(1))):
            is_noise = NOISE_LIKE[0] <= expected.mean() / np.mean(plateau > 0) <= NOISE_LIKE[1]
            depths |= {} if is_noise else {name: float(plateau[plateau > 0].mean())}
    return depths
