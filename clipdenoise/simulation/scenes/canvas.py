"""Painting in linear light, with smooth edges at any size.

A scene runs from (0, 0) at the top left to (1.5, 1), and is cropped to fill the canvas.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Field = NDArray[np.float64]
Point = tuple[float, float]
Box = tuple[float, float, float, float]
Colour = tuple[float, float, float]
#: A colour, or a function of (x, y) that gives one for each pixel.
Paint = Colour | Field | Callable[[Field, Field], Field]

EVERYWHERE = (-1.0, -1.0, 3.0, 2.0)

#: Each stroke is a run of (column, row) digits on a grid of 5 x 7 points.
LETTERS = {
    "A": "062046 1434",
    "C": "4130100105163645",
    "D": "00304145360600",
    "E": "40000646 0333",
    "H": "0006 4046 0343",
    "I": "1030 2026 1636",
    "L": "000646",
    "M": "0600234046",
    "N": "06004640",
    "O": "103041453616050110",
    "P": "06003041423303",
    "S": "413010010213334445361605",
    "T": "0040 2026",
    "U": "000516364540",
}


class Canvas:
    def __init__(self, width: int, height: int) -> None:
        self.light = np.zeros((height, width, 3))
        self.pixel = min(1.5 / width, 1 / height)
        self.x = 0.75 + (np.arange(width) - (width - 1) / 2) * self.pixel
        self.y = 0.5 + (np.arange(height) - (height - 1) / 2) * self.pixel

    def view(self, box: Box = EVERYWHERE) -> tuple[Field, Field, Field]:
        """The light in (left, top, right, bottom) and a pixel beyond, with a row of x and a column of y."""
        columns = slice(*np.searchsorted(self.x, (box[0] - self.pixel, box[2] + self.pixel)))
        rows = slice(*np.searchsorted(self.y, (box[1] - self.pixel, box[3] + self.pixel)))
        return self.light[rows, columns], self.x[None, columns], self.y[rows, None]

    def fill(self, box: Box, paint: Paint, outline: Callable[[Field, Field], Any] | None = None) -> None:
        """Cover the box, or the part of it where `outline`, a distance from the edge, is negative."""
        light, x, y = self.view(box)
        distance = np.maximum(np.maximum(box[0] - x, x - box[2]), np.maximum(box[1] - y, y - box[3]))
        if outline:
            distance = np.maximum(distance, outline(x, y))
        cover = step(-distance, 1.6 * self.pixel)[..., None]
        light += cover * ((paint(x, y) if callable(paint) else np.asarray(paint)) - light)

    def disc(self, centre: Point, radius: float, paint: Paint) -> None:
        self.fill(around(centre, radius), paint, lambda x, y: distance_to(centre, x, y) - radius)

    def line(self, start: Point, end: Point, radius: float, paint: Paint, *, leaf: bool = False) -> None:
        """A stroke with round ends, or with the pointed ends of a leaf."""
        (left, top), (right, bottom) = np.sort([start, end], 0)
        dx, dy = end[0] - start[0], end[1] - start[1]

        def outline(x: Field, y: Field) -> Field:
            along = np.clip(((x - start[0]) * dx + (y - start[1]) * dy) / (dx * dx + dy * dy), 0, 1)
            width = radius * np.sin(np.pi * along**0.75) if leaf else radius
            return distance_to(start, x - along * dx, y - along * dy) - width

        self.fill((left - radius, top - radius, right + radius, bottom + radius), paint, outline)

    def write(self, text: str, corner: Point, height: float, paint: Paint) -> None:
        unit = height / 6
        for place, letter in enumerate(text):
            for stroke in LETTERS[letter].split():
                points = np.array([*stroke], float).reshape(-1, 2) + np.array([6 * place, 0])
                for start, end in pairwise(corner + unit * points):
                    self.line(start, end, 0.45 * unit, paint)

    def glow(self, centre: Point, radius: float, colour: Colour | Field) -> None:
        light, x, y = self.view(around(centre, 4 * radius))
        light += tint(np.exp(-((distance_to(centre, x, y) / radius) ** 2)), colour)

    def shadow(self, centre: Point, across: float, down: float) -> None:
        light, x, y = self.view(around(centre, 2 * max(across, down)))
        reach = np.hypot((x - centre[0]) / across, (y - centre[1]) / down)
        light *= 1 - 0.85 * step(1 - reach, 1)[..., None]


def around(centre: Point, radius: float) -> Box:
    return centre[0] - radius, centre[1] - radius, centre[0] + radius, centre[1] + radius


def distance_to(point: Point, x: Field, y: Field) -> Field:
    return np.sqrt((x - point[0]) ** 2 + (y - point[1]) ** 2)


def step(value: Field, width: float) -> Field:
    """From 0 to 1 as `value` passes through zero."""
    ramp = np.clip(value / width + 0.5, 0, 1)
    return ramp * ramp * (3 - 2 * ramp)


def tint(brightness: Field, colour: Colour | Field) -> Field:
    return brightness[..., None] * np.asarray(colour)


def blend(share: Field, first: Colour | Field, second: Colour | Field) -> Field:
    return tint(1 - share, first) + tint(share, second)


def grain(x: Field, y: Field, octaves: int = 3) -> Field:
    """Smooth random texture of about ±1, with features one unit apart and finer."""
    knots = np.random.default_rng(0).uniform(-1, 1, (64, 64))
    total = np.zeros(np.broadcast_shapes(x.shape, y.shape))
    for octave in range(octaves):
        (column, across), (row, down) = (np.divmod(axis * 2.1**octave + 7 * octave, 1) for axis in (x, y))
        across, down = step(across - 0.5, 1), step(down - 0.5, 1)
        for i, row_weight in enumerate((1 - down, down)):
            for j, weight in enumerate((1 - across, across)):
                knot = knots[(row.astype(int) + i) % 64, (column.astype(int) + j) % 64]
                total += 0.6**octave * row_weight * weight * knot
    return total
