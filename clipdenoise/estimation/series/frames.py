"""What stacks and flats share: frames that arrive one at a time and must be of one kind."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.clipping import find_clip_levels
from clipdenoise.estimation.estimate import Estimate, refit
from clipdenoise.estimation.full_wells import find_saturation_peak
from clipdenoise.estimation.histogram import Histogram, histograms
from clipdenoise.estimation.points import Points
from clipdenoise.estimation.single import unfitted_profile
from clipdenoise.frame import Frame
from clipdenoise.noise.model import Levels
from clipdenoise.noise.profile import PlaneNoise


class Exposures:
    """Iterate over it once. It keeps the latest frame, and the clip levels that any frame has shown."""

    def __init__(self, frames: Iterable[Frame]) -> None:
        self._frames = frames
        self._source = ""
        self._sums: dict[str, float] = {}
        self._brightest: dict[str, Histogram] = {}
        self.count = 0
        self.latest: Frame
        self.planes: dict[str, PlaneNoise] = {}

    def __iter__(self) -> Iterator[Frame]:
        for frame in self._frames:
            if self.count:
                self._check_alike(frame)
            self._source = self._source or frame.source
            self.count, self.latest = self.count + 1, frame
            for name, histogram in histograms(frame).items():
                self._take(name, histogram)
            yield frame

    def conclude(self, points: dict[str, Points], *, method: str) -> Estimate:
        frame, planes, points = self.latest, dict(self.planes), dict(points)
        for name, plane in self.planes.items():
            measured = replace(points[name], clip_low=plane.clip_low, clip_high=plane.clip_high)
            measured = replace(measured, first_step=self._brightest[name].first_step)
            if peak := find_saturation_peak(self._brightest[name], plane, frame.is_raw):
                under = measured.where(measured.level < peak.foot - 6 * peak.width)
                within = measured.variance[measured.level > peak.foot]
                if peak.is_saturation(under, within.min(initial=np.inf)):
                    planes[name], measured = peak.as_clip(plane), under
            points[name] = measured
        profile = replace(unfitted_profile(frame, planes, method, self.count), source=self._source)
        means = {name: total / self.count for name, total in self._sums.items()}
        return refit(frame, Estimate(profile, points, means), quadratic=method == "flats")

    def _check_alike(self, frame: Frame) -> None:
        before = self.latest
        if frame.data.shape != before.data.shape or frame.layout != before.layout:
            what = "size or planes"
        elif frame.white_level != before.white_level or any(
            abs(frame.black(name) - before.black(name)) > 0.005 * before.span(name) for name in self.planes
        ):
            what = "black or white level"
        else:
            return
        raise ClipdenoiseError(
            f"frame {self.count + 1} differs from those before it in {what}: "
            "give frames of one camera and setting"
        )

    def _take(self, name: str, histogram: Histogram) -> None:
        seen = find_clip_levels(self.latest, name, histogram)
        known = self.planes.get(name, seen)
        self._sums[name] = self._sums.get(name, 0) + histogram.mean
        brightest = self._brightest.setdefault(name, histogram)
        if histogram.mean >= brightest.mean:
            self._brightest[name] = histogram
        # A level that was seen beats one that is only the end of the file's range.
        upper = max(known, seen, key=lambda plane: (plane.saturation != "none", plane.clip_high))
        lows = [low for low in (known.clip_low, seen.clip_low) if low <= histogram.lowest[0]]
        self.planes[name] = replace(upper, clip_low=max(lows, default=seen.clip_low))


def is_uneven(variances: Levels) -> bool:
    """Whether the blocks of one level differ far more than even correlated noise makes them."""
    calm, busy = np.quantile(variances, [0.1, 0.9])
    return bool(busy > 6 * calm)


def typical(variances: Levels) -> NDArray[np.bool_]:
    """Which blocks of one level are not far above the rest, as dust, defects or motion put them."""
    lower, median = np.quantile(variances, [0.16, 0.5])
    return variances <= median + 7 * (median - lower) if len(variances) > 8 and lower > 0 else variances >= 0
