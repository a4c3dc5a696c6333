"""A frame before and after, developed alike, and the places where it is worth a closer look."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import maximum_filter, minimum_filter, uniform_filter

from clipdenoise.frame import Frame, Image
from clipdenoise.io.fields.colour import balance_gains
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.response import apply_response
from clipdenoise.report.mask import INFERRED, quality_mask
from clipdenoise.report.rendering import develop

Picture = NDArray[np.uint8]
#: A row and a column of the frame.
Place = tuple[int, int]
#: White in a crop, over the brightest level that was recovered there.
ROOM = 1.25


class Comparison:
    """Overviews are `side` to twice that many pixels long, where the frame has as many; crops are `crop`."""

    def __init__(self, before: Frame, after: Frame, side: int, crop: int) -> None:
        assert after.record is not None
        self.frames = before, after
        self.crop = min(crop, *after.data.shape[:2])
        profile, gains = Profile.from_dict(after.record.profile), balance_gains(after)
        self.clips = {
            name: apply_response(profile.planes[name].clip_high, profile.response).item() for name in gains
        }
        bounds = {name: after.record.bounds.get(name, [None])[-1] or math.inf for name in gains}
        # Balanced colours are cut off where the first plane ends, or blown highlights would be magenta.
        self._cuts = [min(gains[name] * ends[name] for name in gains) for ends in (self.clips, bounds)]
        if after.is_reconstructed:
            self._cuts[1] = math.inf
        self.mask = quality_mask(after)
        self._dark_noise = math.sqrt(max(profile.b, 0))
        # Pictures that were never raw already have the curve that their maker meant.
        linear = after.is_raw or after.layout.period > 1 or after.metadata.partial
        self._curve = "srgb" if linear and profile.response is None else None

        shrink = max(max(after.data.shape[:2]) // side, 1)
        self._overviews = self._developed(np.s_[:], shrink)
        self._level = self._overviews[1].mean(axis=2)
        #: Samples of the frame to a pixel of the overviews.
        self.scale = min(after.data.shape[0] // len(self._level), after.data.shape[1] // self._level.shape[1])

    def overviews(self) -> list[Picture]:
        return self._shown(self._overviews, min(np.quantile(self._level, 0.995), self._cuts[0]))

    def crops(self, corner: Place) -> tuple[list[Picture], float]:
        """Both exposed for this part alone, and that exposure in stops from the one that ends at the clip."""
        top, left = corner
        parts = self._developed(np.s_[top : top + self.crop, left : left + self.crop], 1)
        brightest = np.quantile(parts[1].max(axis=2), 0.99)
        # A shadow is raised to a mid tone, but only until its noise fills the range.
        shadow = min(6 * max(parts[1].mean(), np.std(parts[0] - parts[1])), self._cuts[0])
        # What was recovered shows only with some room above it.
        white = max(brightest * (ROOM if brightest > self._cuts[0] else 1), shadow)
        stops = math.log2(self._cuts[0] / white) if white > 0 and 0 < self._cuts[0] < math.inf else 0
        return self._shown(parts, white), stops

    def corners(self) -> dict[str, Place]:
        """The crops of a shadow that holds something, the most detail, and the most recovered highlight."""
        size = max(self.crop // self.scale, 1)
        lightness = np.sqrt(np.maximum(self._level, 0) / (self._level.max() or 1)).astype(float)
        fine = np.abs(lightness - uniform_filter(lightness, 3))
        # A crop is moved inward from the frame's edge, and that is where it has to be clear.
        inward = (np.clip(np.arange(n), min(size, n) // 2, n - (min(size, n) + 1) // 2) for n in fine.shape)
        blank = maximum_filter(self._blank(), size + 2)[np.ix_(*inward)]
        blank &= not blank.all()
        detail = uniform_filter(fine, size)
        holds_detail = ~blank & (detail >= np.median(detail[~blank]))
        highlight = lightness**8 * (self._level < 0.99 * self._cuts[1])
        if (inferred := self._on_overview(self.mask == INFERRED)).any():
            highlight = inferred * lightness * (fine + fine.mean())
        highlight = uniform_filter(highlight, size)
        apart = np.ones(detail.shape)
        y, x = np.unravel_index(np.argmax(highlight), detail.shape)
        apart[max(y - size, 0) : y + size, max(x - size, 0) : x + size] = 0
        scores = {
            "Shadow": np.where(holds_detail, -uniform_filter(self._level, size), -np.inf),
            "Detail": np.where(blank, -np.inf, detail * apart),
            "Highlight": highlight,
        }
        return {name: self._corner(self._best(score)) for name, score in scores.items()}

    def brightest(self) -> tuple[Place, int]:
        """The middle of the brightest highlight, and how far to either side it is over half as bright."""
        # Wider blurs break the tie within a blown area.
        y, x = self._best(sum(uniform_filter(self._level, size) / size for size in (3, 27, 81, 243)))
        row = self._level[y // self.scale]
        dim = np.r_[-1, np.flatnonzero(row < row[x // self.scale] / 2), len(row)] * self.scale
        return (y, x), int(max(x - dim[dim <= x].max(), dim[dim > x].min() - x))

    def _blank(self) -> NDArray[np.bool_]:
        """Where the input is constant and unclipped, or where a strip along its edge has no light."""
        before = self._overviews[0].mean(axis=2)
        blank = (maximum_filter(before, 2) == minimum_filter(before, 2)) & (before < 0.5 * self._cuts[0])
        is_unlit = self._level <= 0.25 * self._dark_noise
        for axis in 0, 1:
            lines = is_unlit.mean(axis=axis) > 0.9
            strips = np.logical_and.accumulate(lines) | np.logical_and.accumulate(lines[::-1])[::-1]
            blank |= np.expand_dims(strips, axis)
        return blank

    def _on_overview(self, samples: NDArray[np.bool_]) -> NDArray[np.bool_]:
        (rows, columns), scale = self._level.shape, self.scale
        cells = samples[: rows * scale, : columns * scale].reshape(rows, scale, columns, -1)
        return np.asarray(cells.any(axis=(1, 3)))

    def _best(self, score: ArrayLike) -> Place:
        y, x = divmod(int(np.argmax(score)), self._level.shape[1])
        return y * self.scale + self.scale // 2, x * self.scale + self.scale // 2

    def _corner(self, middle: Place) -> Place:
        frame = self.frames[1]
        top, left = np.clip(
            np.subtract(middle, self.crop // 2), 0, np.subtract(frame.data.shape[:2], self.crop)
        )
        return top - top % frame.layout.period, left - left % frame.layout.period

    def _developed(self, part: slice | tuple[slice, slice], shrink: int) -> list[Image]:
        return [
            develop(replace(frame, data=frame.data[part]), shrink=shrink, white=cut)
            for frame, cut in zip(self.frames, self._cuts, strict=True)
        ]

    def _shown(self, pictures: list[Image], white: float) -> list[Picture]:
        scaled = [np.clip(picture / (white if white > 0 else 1), 0, 1) for picture in pictures]
        return [np.rint(255 * apply_response(picture, self._curve)).astype(np.uint8) for picture in scaled]
