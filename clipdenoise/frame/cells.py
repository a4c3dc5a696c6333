"""Between a frame and a coarse picture of it: sums over square cells by colour, and the smooth way back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from clipdenoise.frame import Derived, Image, Indices, Layout, Mask, Sliceable
from clipdenoise.frame.tiles import in_bands
from clipdenoise.runtime.compiled import kernel


@dataclass(frozen=True, eq=False)
class Cells:
    #: The colour at each place of one cell, which repeats from the top left corner. Channels are columns.
    colours: Indices
    threads: int = 1

    @classmethod
    def of(cls, layout: Layout, side: int, threads: int = 1) -> "Cells":
        """The least cells of whole patterns with at least this side. Both greens are one colour."""
        return cls(np.tile(layout.colour_table, (-(-side // layout.period),) * 2), threads)

    @property
    def side(self) -> int:
        return len(self.colours)

    @cached_property
    def counts(self) -> Image:
        """Of each colour's samples in a cell, as [colour, 1, 1]."""
        return np.bincount(self.colours.ravel()).astype(np.float32)[:, None, None]

    def means(self, image: Sliceable) -> Image:
        """[colour, row, column]. A cell that the border cuts is moved inward, so that it is whole."""
        side, counts = self.side, self.counts
        rows, columns = (-(-length // side) for length in image.shape[:2])
        means = np.zeros((len(counts), rows, columns), np.float32)

        def gather(part: slice) -> None:
            top, bottom = part.start, part.stop
            first = max(min(top, image.shape[0] // side - 1), 0)
            band = np.require(image[first * side : bottom * side, :], np.float32, ["C", "W"])
            _gather(band.reshape(len(band), -1), self.colours, self._period, first, top, bottom, means)
            means[:, top:bottom] /= counts

        in_bands(gather, (rows, columns * self.colours.size), self.threads)
        return means

    def grey(self, means: Image) -> Image:
        """From `means`, the mean of all a cell's samples."""
        return np.einsum("c,cyx->yx", self.counts.ravel() / self.counts.sum(), means)

    def share(self, mask: Mask) -> Image:
        """Of each cell's samples."""
        if not mask.any():
            return np.zeros([-(-length // self.side) for length in mask.shape[:2]], np.float32)
        return self.grey(self.means(Derived(mask.shape, lambda window: mask[window].astype(np.float32))))

    def add(self, coarse: Image, image: Image, top: int = 0) -> None:
        """Add to each sample its colour's value, interpolated between the cells' centres.

        `image` is contiguous, and may be a band of the frame, from row `top` on.
        """
        coarse = np.ascontiguousarray(coarse, np.float32)

        def scatter(rows: slice) -> None:
            band = image[rows].reshape(rows.stop - rows.start, -1)
            _scatter(coarse, self.colours, self._period, top + rows.start, band)

        in_bands(scatter, image.shape, self.threads)

    @cached_property
    def _period(self) -> int:
        """The least number of rows after which the colours repeat."""
        return next(n for n in range(1, self.side + 1) if (np.roll(self.colours, n, 0) == self.colours).all())


@kernel
def _gather(
    band: Image, colours: Indices, period: int, first: int, top: int, bottom: int, sums: Image
) -> None:
    """`band` begins with the row of cells `first`. Rows of like colours are added up first, as vectors."""
    (side, across), (height, width) = colours.shape, band.shape
    last = sums.shape[2] - 1
    line = np.empty(width, np.float32)
    for row in range(top, bottom):
        for phase in range(period):
            for x in range(width):
                line[x] = 0
            for y in range((row - first) * side + phase, (row - first + 1) * side, period):
                samples = band[y if y < height else y - side]
                for x in range(width):
                    line[x] += samples[x]
            for dx in range(across):
                into = sums[colours[phase, dx], row]
                for cell in range(last):
                    into[cell] += line[np.uint64(cell * across + dx)]
                x = last * across + dx
                into[last] += line[x if x < width else x - across]


@kernel
def _scatter(coarse: Image, colours: Indices, period: int, top: int, band: Image) -> None:
    """Each row of cells is widened once, so that a row of samples is a blend of two vectors."""
    (side, pitch), width = colours.shape, band.shape[1]
    rows, columns = coarse.shape[1], coarse.shape[2]
    line = np.empty(columns + 2, np.float32)
    wide, held = np.empty((period, 2, width), np.float32), np.empty((period, 2), np.int64)
    for phase in range(period):
        held[phase, 0] = held[phase, 1] = -1
    for y in range(top, top + len(band)):
        place = min(max((y + 0.5) / side - 0.5, 0.0), rows - 1.0)
        upper, lower, phase = int(place), min(int(place) + 1, rows - 1), y % period
        for row in range(upper, lower + 1):
            into, colour = wide[phase, row % 2], -1
            for dx in range(pitch if held[phase, row % 2] != row else 0):
                if colours[phase, dx] != colour:
                    colour = colours[phase, dx]
                    values = coarse[colour, row]
                    for cell in range(columns):
                        line[cell + 1] = values[cell]
                    line[0], line[columns + 1] = line[1], line[columns]
                between = (dx * side // pitch + 0.5) / side + 0.5
                left, right = line[int(between) :], line[int(between) + 1 :]
                across = np.float32(between - int(between))
                for cell in range((width - dx + pitch - 1) // pitch):
                    into[np.uint64(cell * pitch + dx)] = left[cell] + (right[cell] - left[cell]) * across
            held[phase, row % 2] = row
        samples, above, below = band[y - top], wide[phase, upper % 2], wide[phase, lower % 2]
        down = np.float32(place - upper)
        for x in range(width):
            samples[x] += above[x] + (below[x] - above[x]) * down


def opponent_basis(grey: NDArray[np.floating]) -> NDArray[np.float64]:
    """Orthonormal rows: the direction of `grey`, then differences of colours."""
    count = len(grey)
    differences = np.eye(count)[:, :-1] - np.eye(count)[:, -1:]
    return np.linalg.qr(np.column_stack([grey, differences]).astype(np.float64))[0].T
