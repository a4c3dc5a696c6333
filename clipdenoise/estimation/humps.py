"""Soft saturation: wells that fill up before the read noise is added, and leave a hump, not a pile."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from clipdenoise.estimation.clipping import DEFECTS
from clipdenoise.estimation.fit import fit_curve
from clipdenoise.estimation.histogram import Histogram
from clipdenoise.estimation.points import SOLID, Points
from clipdenoise.noise.profile import PlaneNoise

#: A hump has less than this share of the variance that light of its level would bring.
QUIET = 0.45
#: From a hump's centre down to its foot, in its own deviations.
FOOT = 3.0


@dataclass(frozen=True)
class Hump:
    """A narrow peak at the top of a histogram. It may be full wells, or only a bright wall."""

    centre: float
    width: float

    @property
    def foot(self) -> float:
        return self.centre - FOOT * self.width

    def as_clip(self, plane: PlaneNoise) -> PlaneNoise:
        return replace(plane, clip_high=self.foot, saturation="soft")

    def is_saturation(self, under: Points, variance: float) -> bool:
        """A wall has the shot noise of its level; full wells have lost it.

        `under` are the points below the foot, and `variance` is the noise within the hump.
        """
        if (under.uncertainty < SOLID).sum() < 3:
            return False
        fit, level = fit_curve([under]), np.array([self.centre])
        # Texture raises the curve, so only what it is sure to reach counts.
        doubt = float(np.quantile(under.uncertainty, 0.2))
        expected = fit.a * self.centre + fit.b
        error = 0.0 if fit.covariance is None else float(fit.error_at(level)[0])
        return min(variance, self.width**2) < QUIET * expected / (1 + doubt + error / expected)


def find_hump(histogram: Histogram, plane: PlaneNoise, is_raw: bool) -> Hump | None:
    # A camera's wells fill near its white. A picture may use any part of its range.
    lowest = 0.4 if is_raw else 0.0
    low, high = histogram.quantile(1e-4), histogram.quantile(1 - 2e-5)
    if high <= low:
        return None
    for bins in (256, 64):
        width = (high - low) / bins
        index = np.clip((histogram.lowest - low) / width, 0, bins + 4).astype(np.intp)
        counts = np.bincount(index, histogram.counts, bins + 5)
        beyond = counts.sum() - np.cumsum(counts)
        for peak in range(bins, bins // 2, -1):
            if beyond[peak + 3] > DEFECTS * histogram.size:
                break
            floor = max(np.median(counts[peak - 14 : peak - 3]), 5 * beyond[peak + 3] / 8, 5)
            if counts[peak] > 5 * floor and counts[peak] == counts[peak - 3 : peak + 4].max():
                hump = _measure(histogram, np.abs(index - peak) <= 3)
                is_pile = plane.saturation == "hard" and plane.clip_high < hump.centre + width
                if hump.width > 0 and not is_pile and hump.centre > lowest:
                    return hump
    return None


def _measure(histogram: Histogram, inside: NDArray[np.bool_]) -> Hump:
    """From the upper flank, which the scene under the hump does not reach."""
    values, counts = histogram.lowest[inside], histogram.counts[inside]
    centre, upper = np.interp([0.5, 0.84], (np.cumsum(counts) - counts / 2) / counts.sum(), values)
    return Hump(float(centre), float(upper - centre) if counts.max() < 0.8 * counts.sum() else 0.0)
