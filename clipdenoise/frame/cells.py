"""Between a frame and a coarse picture of it: sums over square cells by colour, and the smooth way back."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from clipdenoise.frame import Image, Layout, Mask, colour_of
from clipdenoise.runtime.compiled import in_bands, kernel

Colours = NDArray[np.int64]


def colour_names(layout: Layout) -> list[str]:
    """In the order of their numbers."""
    return sorted({colour_of(name) for name in layout.names})


@dataclass(frozen=True, eq=False)
class Cells:
    #: The colour's number at each place of one cell, which repeats from the top left corner.
    colours: Colours
    threads: int = 1

    @classmethod
    def of(cls, layout: Layout, side: int, threads: int = 1) -> "Cells":
        """The least cells of whole patterns with at least this side. Both greens are one colour."""
        names = colour_names(layout)
        pattern = np.array([[names.index(colour_of(name)) for name in row] for row in layout.pattern or ()])
        return cls(np.tile(pattern, (-(-side // layout.period),) * 2), threads)

    @property
    def side(self) -> int:
        return len(self.colours)

    @property
    def counts(self) -> Image:
        """Of each colour's samples in a cell, as [colour, 1, 1]."""
        return np.bincount(self.colours.ravel()).astype(np.float32)[:, None, None]

    def means(self, image: Image) -> Image:
        """[colour, row, column]. A cell that the border cuts is moved inward, so that it is whole."""
        image = np.require(image, np.float32, ["C", "W"])
        rows, columns = (-(-length // self.side) for length in image.shape)
        sums = np.zeros((len(self.counts), rows, columns), np.float32)
        shape = rows, columns * self.side**2
        in_bands(lambda top, bottom: _gather(image, self.colours, top, bottom, sums), shape, self.threads)
        sums /= self.counts
        return sums

    def add(self, coarse: Image, image: Image) -> None:
        """Add to each sample its colour's value, interpolated between the cells' centres."""
        coarse = np.ascontiguousarray(coarse, np.float32)
        in_bands(
            lambda top, bottom: _scatter(coarse, self.colours, top, bottom, image), image.shape, self.threads
        )


@kernel
def _gather(image: Image, colours: Colours, top: int, bottom: int, sums: Image) -> None:
    side = len(colours)
    height, width = image.shape
    last = sums.shape[2] - 1
    for row in range(top, bottom):
        for dy in range(side):
            y = row * side + dy
            samples = image[y if y < height else y - side]
            for dx in range(side):
                into = sums[colours[dy, dx], row]
                for cell in range(last):
                    into[cell] += samples[np.uint64(cell * side + dx)]
                x = last * side + dx
                into[last] += samples[x if x < width else x - side]


@kernel
def _scatter(coarse: Image, colours: Colours, top: int, bottom: int, image: Image) -> None:
    side = len(colours)
    rows, columns = coarse.shape[1], coarse.shape[2]
    line = np.empty(columns + 2, np.float32)
    for y in range(top, bottom):
        place = min(max((y + 0.5) / side - 0.5, 0.0), rows - 1.0)
        row = int(place)
        down = np.float32(place - row)
        samples, held = image[y], -1
        for dx in range(side):
            colour = colours[y % side, dx]
            if colour != held:
                above, below, held = coarse[colour, row], coarse[colour, min(row + 1, rows - 1)], colour
                for cell in range(columns):
                    line[cell + 1] = above[cell] + (below[cell] - above[cell]) * down
                line[0], line[columns + 1] = line[1], line[columns]
            place = (dx + 0.5) / side + 0.5
            left, right = line[int(place) :], line[int(place) + 1 :]
            across = np.float32(place - int(place))
            for cell in range((len(samples) - dx + side - 1) // side):
                samples[np.uint64(cell * side + dx)] += left[cell] + (right[cell] - left[cell]) * across


def opponent_basis(grey: NDArray[np.floating]) -> NDArray[np.float64]:
    """Orthonormal rows: the direction of `grey`, then differences of colours."""
    count = len(grey)
    differences = np.eye(count)[:, :-1] - np.eye(count)[:, -1:]
    return np.linalg.qr(np.column_stack([grey, differences]).astype(np.float64))[0].T


def blur(coarse: Image) -> Image:
    """(1, 2, 1) / 4 along the last two axes."""
    for axis in (-1, -2):
        rows = np.moveaxis(coarse, axis, 0)
        result = rows * np.float32(2)
        result[1:] += rows[:-1]
        result[:-1] += rows[1:]
        result[0] += rows[0]
        result[-1] += rows[-1]
        result *= np.float32(0.25)
        coarse = np.moveaxis(result, 0, axis)
    return coarse


def grown(mask: Mask, reach: int) -> Mask:
    """With every pixel that lies within `reach` of it, down and across."""
    for axis in 0, 1:
        source, mask = np.moveaxis(mask, axis, 0), mask.copy()
        target = np.moveaxis(mask, axis, 0)
        for step in range(1, reach + 1):
            target[step:] |= source[:-step]
            target[:-step] |= source[step:]
    return mask
