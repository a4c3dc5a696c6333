"""The colour filter array: which plane each sample belongs to, and which samples lie around it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Image = NDArray[np.float32]
Mask = NDArray[np.bool_]
Indices = NDArray[np.int64]

#: In pixels: far enough to hold 48 samples of X-Trans red, the most that any step asks for.
NEIGHBOURHOOD = 12


def colour_of(plane: str) -> str:
    """The plane's name, but one name for both greens."""
    return "G" if plane in ("G1", "G2") else plane


@dataclass(frozen=True)
class Layout:
    """Which plane each sample belongs to.

    With a `pattern`, the data is 2-D and that square of plane names repeats from its top left
    corner. Without one, the data is (height, width, planes), in the order of `names`.
    """

    names: tuple[str, ...]
    pattern: tuple[tuple[str, ...], ...] | None = None

    @property
    def period(self) -> int:
        return len(self.pattern) if self.pattern else 1

    @property
    def greens(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if colour_of(name) == "G")

    @property
    def main_planes(self) -> tuple[str, ...]:
        """The greens, or else all: those whose noise stands for the frame's."""
        return self.greens or self.names

    @property
    def is_bayer(self) -> bool:
        colours = "".join(colour_of(name) for row in self.pattern or () for name in row)
        return colours in ("RGGB", "BGGR", "GRBG", "GBRG")

    @property
    def colours(self) -> list[str]:
        """In the order of their numbers."""
        return sorted({colour_of(name) for name in self.names})

    @cached_property
    def colour_table(self) -> Indices:
        return self.table({name: self.colours.index(colour_of(name)) for name in self.names}, np.int64)

    def table(self, by_plane: Mapping[str, Any], dtype: Any = np.float32) -> NDArray[Any]:
        """Each plane's value in the rectangle that repeats over the data, with channels as columns."""
        return np.array([[by_plane[name] for name in row] for row in self.pattern or (self.names,)], dtype)

    def by_colour(self, by_plane: Mapping[str, Any]) -> list[Any]:
        """In the order of `colours`. The last green stands for both."""
        named = {colour_of(name): by_plane[name] for name in self.names}
        return [named[colour] for colour in self.colours]

    def sites(self) -> Iterator[tuple[str, tuple[slice | int, ...]]]:
        """Each regular grid of samples: its plane's name, and the index that views it.

        A Bayer plane is one grid. A quad Bayer plane is four, and X-Trans green is twenty.
        """
        if self.pattern is None:
            for channel, name in enumerate(self.names):
                yield name, np.s_[:, :, channel]
            return
        for y, row in enumerate(self.pattern):
            for x, name in enumerate(row):
                yield name, np.s_[y :: self.period, x :: self.period]


MONOCHROME = Layout(("Y",), (("Y",),))
RGB = Layout(("R", "G", "B"))
RGGB = Layout(("R", "G1", "G2", "B"), (("R", "G1"), ("G2", "B")))


def by_sample(layout: Layout, values: Mapping[str, Any], width: int, left: int = 0) -> Image:
    """Each plane's value, or else 0, at each sample of one period of rows from column `left` on."""
    table = layout.table({name: values.get(name, 0.0) for name in layout.names})
    if layout.pattern is None:
        return np.tile(table, (1, width, 1))
    return table.take(np.arange(left, left + width) % layout.period, 1)


@cache
def neighbours(layout: Layout) -> tuple[Indices, Indices]:
    """By site of `Layout.table`, from itself outward: the steps (down, across), and the colours there."""
    table, depth = layout.colour_table, 1 if layout.pattern else len(layout.names)
    span = slice(-NEIGHBOURHOOD, NEIGHBOURHOOD + 1)
    dy, dx, channel = np.mgrid[span, span, :depth].reshape(3, -1)
    steps = np.empty((*table.shape, len(dy), 2), np.int64)
    for y, x in np.ndindex(table.shape):
        order = np.argsort(dy**2 + dx**2 + 0.5 * (channel != x % depth), kind="stable")
        steps[y, x] = np.c_[dy, dx * depth + channel - x % depth][order]
    return steps, at_steps(table, steps)


def nearest_of_own_colour(layout: Layout, count: int) -> Indices:
    """[row, column, count, 2]: the steps from each site to so many other samples of its colour."""
    steps, colours = neighbours(layout)
    order = np.argsort(colours != colours[..., :1], kind="stable")[..., 1 : count + 1]
    return np.take_along_axis(steps, order[..., None], 2)


def at_steps(table: NDArray[Any], steps: Indices) -> NDArray[Any]:
    """A table's entries for the samples that lie `steps`, [row, column, ..., 2], from each of its sites."""
    y, x = (np.expand_dims(each, tuple(range(2, steps.ndim - 1))) for each in np.indices(table.shape[:2]))
    return table[(y + steps[..., 0]) % table.shape[0], (x + steps[..., 1]) % table.shape[1]]
