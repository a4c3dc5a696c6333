"""The sensor around the picture.

RawTherapee takes its crop and its black from places on the whole sensor that it knows by the camera's
name, in a DNG too. So the DNG keeps the sensor's size, and the samples that lie around the picture.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clipdenoise.frame import Frame
from clipdenoise.frame.metadata import Margin, Metadata
from clipdenoise.io.dng.codes import Coding, band_codes, stored_codes
from clipdenoise.io.fields.tags import LONG, T, integers, number_tag
from clipdenoise.io.interface import Writing
from clipdenoise.io.samples import by_place

#: The sides that LibRaw opens.
MIN_SIDE, MAX_SIDE = 22, 64000


def with_margins(metadata: Metadata, sensor: NDArray[Any], area: list[int]) -> Metadata:
    """Add copies of what lies around `area`, which is top, left, bottom and right."""
    top, left, bottom, right = area
    height, width = sensor.shape
    if area == [0, 0, height, width] or not _is_plausible(height, width, (bottom - top) * (right - left)):
        return metadata
    over_and_under = (0, 0, top, width), (bottom, 0, height, width)
    boxes = *over_and_under, (top, 0, bottom, left), (top, right, bottom, width)
    margins = tuple(
        Margin(y - top, x - left, sensor[y:end_y, x:end_x].astype(np.float32))
        for y, x, end_y, end_x in boxes
        if y < end_y and x < end_x
    )
    place = number_tag(LONG, *area, height, width)
    return replace(metadata, tags=metadata.tags | {T.SensorArea: place}, margins=margins)


def _is_plausible(height: int, width: int, pixels: int) -> bool:
    """A bound on the work that a damaged field can cause."""
    return max(height, width) <= MAX_SIDE and height * width <= 4 * pixels


@dataclass(frozen=True)
class Sensor:
    """Its size, and the corner of the picture on it."""

    height: int
    width: int
    top: int = 0
    left: int = 0
    margins: tuple[Margin, ...] = ()

    @classmethod
    def around(cls, frame: Frame) -> "Sensor":
        rows, columns = frame.data.shape[:2]
        if frame.layout.pattern and len(place := integers(frame.metadata.tags, T.SensorArea)) == 6:
            top, left, bottom, right, height, width = place
            # Planes leave out an odd last row or column. Any other size is a crop, whose place is unknown.
            fits = {bottom - top - rows, right - left - columns} <= {0, 1}
            inside = min(top, left, height - bottom, width - right) >= 0
            if fits and inside and _is_plausible(height, width, rows * columns):
                return cls(height, width, top, left, frame.metadata.margins)
        return cls(rows, columns)

    def lowest(self) -> float:
        """The value under which a converter's mean of the masked samples would miss none that matter."""
        lows = [0.0]
        for margin in self.margins:
            sample = margin.values.ravel()[:: margin.values.size // 20_000 | 1]
            # The least value of all may be padding, far under black.
            if (noise := sample[sample > sample.min()]).size:
                lows.append(float(np.quantile(noise, 0.001)))
        return min(lows)

    def codes(self, frame: Frame, coding: Coding, start: int, stop: int, how: Writing) -> NDArray[Any]:
        """Of the sensor's rows `start` to `stop`. Margins that are not known are black."""
        rows, columns = frame.data.shape[:2]
        if (self.height, self.width) == (rows, columns):
            return band_codes(frame, coding, start, stop, how)
        # From here on, rows count from the picture's first.
        start, stop = start - self.top, min(stop, self.height) - self.top
        period = frame.layout.period
        blacks = by_place(frame.layout, coding.black_levels, start, -self.left, (period, self.width))
        codes = np.resize(stored_codes(blacks, coding), (stop - start, self.width))
        if (first := max(start, 0)) < (end := min(stop, rows)):
            picture = band_codes(frame, coding, first, end, how)
            codes[first - start : end - start, self.left : self.left + columns] = picture
        for top, left, values in self.margins:
            if (first := max(start, top)) < (end := min(stop, top + len(values))):
                part = codes[first - start : end - start, self.left + left :][:, : values.shape[1]]
                light = values[first - top : end - top] / np.float32(2**coding.headroom_ev)
                part[:] = stored_codes(light * (coding.white_level - part) + part, coding)
        return codes
