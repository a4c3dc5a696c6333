"""Missing samples, which are NaNs and constant borders, on their way through the chain.

Whatever measures sees them as NaN. Whatever filters sees a continuation of the picture in their
place, so that there is no edge to bleed. The result has them as they were.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.uneven.borders import find_border
from clipdenoise.frame import MONOCHROME, Frame, Image, Indices, Layout, Mask, has_nan
from clipdenoise.frame.cells import Cells
from clipdenoise.frame.pyramid import push_pull
from clipdenoise.noise.profile import Profile
from clipdenoise.runtime.compiled import kernel

#: In samples: the widest gap that is interpolated, and how far into a wider one the picture is mirrored.
NARROW, MIRRORED = 3, 16
DIRECTIONS = (0, 1), (0, -1), (1, 0), (-1, 0)

AS_BLACK = "a DNG cannot hold NaN, so the missing samples are black there: a TIFF or FITS keeps them"


@dataclass(frozen=True, eq=False)
class Missing:
    #: In the shape of the frame's data. None where the frame is whole.
    where: Mask | None = None
    #: What stood there.
    values: Image | None = None

    def filled(self, frame: Frame) -> Frame:
        """With stand-ins for the missing samples, in a copy."""
        return frame if self.where is None else replace(frame, data=_filled(frame.data, frame.layout))

    def restored(self, frame: Frame) -> Frame:
        """With the missing samples as they were, in place."""
        if self.where is not None:
            frame.data[self.where] = self.values
        return frame

    def announced(self, profile: Profile) -> Profile:
        """With the shares of the frame that are missing and border, and a word on the border."""
        if self.where is None or self.values is None:
            return profile
        missing = len(self.values) / self.where.size
        border = int(np.sum(~np.isnan(self.values))) / self.where.size

        def counted(details: dict[str, Any]) -> dict[str, Any]:
            photons = details.get("photons_in_frame")
            return details | {"photons_in_frame": photons * (1 - missing)} if photons else details

        planes = {name: replace(each, details=counted(each.details)) for name, each in profile.planes.items()}
        details = counted(profile.details) | {"missing": missing, "border": border}
        profile = replace(profile, planes=planes, details=details)
        line = f"{100 * border:.2g}% of the frame is a constant border, which is left out and kept as it is"
        return profile.warned(line) if border else profile


def set_aside(frame: Frame, *, denoised: bool = False) -> tuple[Frame, Missing]:
    """The frame with NaN for all that is missing, and the means to fill that in and to put it back."""
    where = np.isnan(frame.data) if has_nan(frame.data) else None
    border = recorded_border(frame) if denoised else find_border(frame)
    if border is not None:
        where = np.zeros(frame.data.shape, np.bool_) if where is None else where
        where[border] = True
    if where is None:
        return frame, Missing()
    for plane in frame.layout.names:
        if all(where[index].all() for name, index in frame.layout.sites() if name == plane):
            what = "its samples" if where.all() else f"the samples of {plane}"
            raise ClipdenoiseError(f"all {what} are missing (NaN or blank): check the step that made it")
    missing = Missing(where, frame.data[where])
    if border is not None:
        frame = replace(frame, data=np.where(where, np.float32(np.nan), frame.data))
    return frame, missing


def recorded_border(frame: Frame) -> Mask | None:
    """Of a result. Its smooth areas may be constant too, so the record must say that it has a border."""
    return find_border(frame) if frame.record and frame.record.profile.get("border") else None


def with_black_for_nan(frame: Frame) -> Frame:
    """For a DNG or a preview, which hold only numbers."""
    if not has_nan(frame.data):
        return frame
    metadata = replace(frame.metadata, warnings=(*frame.metadata.warnings, AS_BLACK))
    return replace(frame, data=np.nan_to_num(frame.data), metadata=metadata)


def _filled(data: Image, layout: Layout) -> Image:
    """Each NaN from the nearest samples of its colour, and where none are near, from ever wider means."""
    if layout.pattern is None:
        return np.stack([_filled(channel, MONOCHROME) for channel in np.moveaxis(data, 2, 0)], -1)
    data = np.require(data, np.float32, ["C", "W"])
    present = ~np.isnan(data)
    cells = Cells.of(layout, 2 * layout.period if layout.period < 4 else layout.period)
    weights, sums = cells.means(present.astype(np.float32)), cells.means(np.nan_to_num(data))
    filled = np.zeros_like(data)
    cells.add(
        np.concatenate([push_pull(np.stack(pair), 0.1) for pair in zip(weights, sums, strict=True)]), filled
    )
    _fill_nearby(data, cells.colours, min(layout.period + 1, 3), filled)
    return filled


@kernel
def _fill_nearby(data: Image, colours: Indices, reach: int, filled: Image) -> None:
    """A wide gap mirrors the picture, noise and all, as the filter does at the frame's edge."""
    height, width = data.shape
    side = len(colours)
    for y in range(height):
        for x in range(width):
            if not np.isnan(data[y, x]):
                filled[y, x] = data[y, x]
                continue
            nearest, down, across = MIRRORED, 0, 0
            for dy, dx in DIRECTIONS:
                distance = _distance(data, y, x, dy, dx, nearest)
                if distance < nearest:
                    nearest, down, across = distance, dy, dx
            if nearest == MIRRORED:
                continue
            colour = colours[y % side, x % side]
            if nearest + _distance(data, y, x, -down, -across, NARROW + 1) > NARROW + 1:
                for steps in range(2 * nearest - 1, 2 * nearest + side):
                    v, u = y + steps * down, x + steps * across
                    if _holds(data, v, u) and colours[v % side, u % side] == colour:
                        filled[y, x] = data[v, u]
                        break
                continue
            weight = 0.3 / reach**4
            total = weight * filled[y, x]
            for v in range(y - reach, y + reach + 1):
                for u in range(x - reach, x + reach + 1):
                    if _holds(data, v, u) and colours[v % side, u % side] == colour:
                        nearness = 1 / ((v - y) ** 2 + (u - x) ** 2) ** 2
                        total, weight = total + nearness * data[v, u], weight + nearness
            filled[y, x] = total / weight


@kernel
def _distance(data: Image, y: int, x: int, down: int, across: int, most: int) -> int:
    """In steps, to the next sample that is there."""
    for steps in range(1, most):
        if _holds(data, y + steps * down, x + steps * across):
            return steps
    return most


@kernel
def _holds(data: Image, y: int, x: int) -> bool:
    return 0 <= y < data.shape[0] and 0 <= x < data.shape[1] and not np.isnan(data[y, x])
