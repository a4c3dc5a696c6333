"""Where the reference's samples lie in another frame, and reading that frame there."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from clipdenoise.frame import Image, Indices
from clipdenoise.frame.tiles import Window, cut_mirrored
from clipdenoise.runtime.compiled import kernel
from clipdenoise.runtime.lanes import Memory, Value, vector_code

#: Of the Lanczos kernel: its taps to each side, and the places between two samples at which it is tabulated.
REACH, PHASES = 3, 256
_OFFSETS = np.arange(1 - REACH, REACH + 1) - np.linspace(0, 1, PHASES + 1)[:, None]
_TAPS = (np.sinc(_OFFSETS) * np.sinc(_OFFSETS / REACH)).round(9)
#: Each row of taps is filled up with zeros to one vector.
VECTOR = 8
LANCZOS = np.pad(_TAPS / _TAPS.sum(1, keepdims=True), ((0, 0), (0, VECTOR - 2 * REACH))).astype(np.float32)
#: Along a row, the motion is worked out at every so many places, and is straight between them.
RUN = 8


@dataclass(frozen=True, eq=False)
class Motion:
    """A homography of (row, column, 1) in pixels, after a local flow."""

    matrix: NDArray[np.float64] = field(default_factory=lambda: np.eye(3))
    #: [down or right, row, column], in pixels, at the centres of squares that lie `spacing` pixels apart.
    flow: Image = field(default_factory=lambda: np.zeros((2, 1, 1), np.float32))
    spacing: int = 1

    def places(self, window: Window, side: int = 1) -> Image:
        """[row or column, ...]: where the cells of this side lie, in such cells."""
        rows, columns = window
        places = np.empty((2, rows.stop - rows.start, columns.stop - columns.start), np.float32)
        _place(self.matrix, self.flow, self.spacing, side, rows.start, columns.start, places)
        return places

    def moved(self, planes: Image, side: int) -> tuple[Image, Image]:
        """Planes of cells as the reference would see them, and from 0 to 1 whether it does."""
        places = self.places(np.s_[0 : planes.shape[1], 0 : planes.shape[2]], side)
        seen, window = inside(places), source_window(places, planes.shape[1:], 1, 0)
        padded = np.stack([cut_mirrored(plane, window, 1) for plane in planes])
        return np.stack([resampled(padded, places, np.array([[k]])) for k in range(len(planes))]), seen

    def shift(self, shape: list[int]) -> float:
        """In pixels: the root mean square over the frame."""
        side = max(min(shape[:2]) // 16, 1)
        window = np.s_[0 : shape[0] // side, 0 : shape[1] // side]
        return side * float(np.sqrt(np.square(self.places(window, side) - np.mgrid[window]).sum(0).mean()))


def inside(places: Image) -> Image:
    """From 0 to 1, whether each of a whole frame's places lies in a frame of the same size."""
    last = np.array(places.shape[1:], np.float32)[:, None, None] - 1
    return np.clip(1 + 2 * np.minimum(places, last - places).min(0), 0, 1)


def source_window(places: Image, shape: tuple[int, ...], period: int, halo: int) -> Window:
    """The whole patterns that `places` read. Those are held inside the frame, and made relative to it."""
    parts = []
    for own, length in zip(places, shape, strict=False):
        np.clip(own, 0, length - 1, out=own)
        start = (int(own.min()) - REACH - halo) // period * period
        parts.append(slice(start, -(-(int(own.max()) + VECTOR - REACH + halo + 1) // period) * period))
        own -= start
    return parts[0], parts[1]


def resampled(planes: Image, places: Image, colours: Indices) -> Image:
    """At each place, the plane that the repeating table `colours` names."""
    result = np.empty(places.shape[1:], np.float32)
    _resample(np.ascontiguousarray(planes, np.float32), places, colours, LANCZOS, result)
    return result


@kernel
def _place(
    matrix: NDArray[np.float64], flow: Image, spacing: int, side: int, top: int, left: int, places: Image
) -> None:
    centre, width = (side - 1) / 2, places.shape[2]
    for row in range(places.shape[1]):
        y = (top + row) * side + centre
        down, right = _point(matrix, flow, spacing, y, left * side + centre)
        for first in range(0, width, RUN):
            lower, further = _point(matrix, flow, spacing, y, (left + first + RUN) * side + centre)
            for k in range(min(RUN, width - first)):
                column, part = np.uint64(first + k), k / RUN
                places[0, row, column] = (down + (lower - down) * part - centre) * (1 / side)
                places[1, row, column] = (right + (further - right) * part - centre) * (1 / side)
            down, right = lower, further


@kernel
def _point(matrix: NDArray[np.float64], flow: Image, spacing: int, y: float, x: float) -> tuple[float, float]:
    v = min(max((y + 0.5) / spacing - 0.5, 0.0), flow.shape[1] - 1.0)
    u = min(max((x + 0.5) / spacing - 0.5, 0.0), flow.shape[2] - 1.0)
    for row, share in (int(v), 1 - v % 1), (math.ceil(v), v % 1):
        for column, part in (int(u), 1 - u % 1), (math.ceil(u), u % 1):
            y, x = y + share * part * flow[0, row, column], x + share * part * flow[1, row, column]
    scale = 1 / max(matrix[2, 0] * y + matrix[2, 1] * x + matrix[2, 2], 1e-3)
    down = matrix[0, 0] * y + matrix[0, 1] * x + matrix[0, 2]
    right = matrix[1, 0] * y + matrix[1, 1] * x + matrix[1, 2]
    return down * scale, right * scale


@kernel
def _resample(planes: Image, places: Image, colours: Indices, taps: Image, result: Image) -> None:
    (down, across), (height, width) = colours.shape, planes.shape[1:]
    for row in range(len(result)):
        for first in range(across):
            origin = (colours[row % down, first] * height + 1 - REACH) * width + 1 - REACH
            for column in range(first, result.shape[1], across):
                y, x = places[0, row, np.uint64(column)], places[1, row, np.uint64(column)]
                v, u = int((y - int(y)) * PHASES + 0.5), int((x - int(x)) * PHASES + 0.5)
                corner = origin + int(y) * width + int(x)
                _weigh(planes, corner, width, taps, v, u, result, row * result.shape[1] + column)


@vector_code
def _weigh(
    planes: Memory, at: Value, width: Value, taps: Memory, v: Value, u: Value, result: Memory, into: Value
) -> None:
    rows = [planes.load(at + width * j, VECTOR) * taps[v * VECTOR + j] for j in range(2 * REACH)]
    result.store(into, (sum(rows[1:], rows[0]) * taps.load(u * VECTOR, VECTOR)).total().pick([0]))
