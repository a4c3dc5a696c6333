"""A smooth gain that was applied to a frame after its noise arose, as in correcting a lens's dark corners.

A sample is pivot + gain * (s - pivot), where s follows the plane's model. The least gain is 1.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from clipdenoise.frame import Frame, Image
from clipdenoise.noise.variance import VarianceFactor


@dataclass(frozen=True)
class Shading:
    #: The gain's logarithm as a Legendre series in (down, across), each from -1 to 1.
    log_gain: tuple[tuple[float, ...], ...]
    #: The series is cut off at this gain, and at 1.
    most: float
    #: The height and the width of the frame that was measured.
    size: tuple[int, int]
    pivot: float = 0.0

    def gains(self, down: NDArray[np.float64], across: NDArray[np.float64]) -> Image:
        """On the grid of these places."""
        terms = np.array(self.log_gain)
        rows, columns = legvander(down, len(terms) - 1) @ terms, legvander(across, len(terms) - 1)
        logs = np.einsum("yk,kx->yx", rows.astype(np.float32), columns.T.astype(np.float32, order="C"))
        return np.exp(np.clip(logs, 0, np.float32(np.log(self.most)), out=logs), out=logs)

    def factor(self, frame: Frame) -> VarianceFactor:
        gain = self.gains(row_places(frame), places(frame.data.shape[1]))
        gain = gain if frame.layout.pattern else gain[..., None]
        return VarianceFactor.of(frame.data.shape, gain=gain, pivot=self.pivot)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Shading":
        log_gain = tuple(map(tuple, stored["log_gain"]))
        return cls(log_gain, stored["most"], tuple(stored["size"]), stored["pivot"])


def page_size(frame: Frame) -> tuple[int, int]:
    return frame.pooled_from[0] if frame.pooled_from else len(frame.data), frame.data.shape[1]


def row_places(frame: Frame) -> NDArray[np.float64]:
    return places(page_size(frame)[0])[frame.pooled_from[1] if frame.pooled_from else slice(None)]


def places(length: int) -> NDArray[np.float64]:
    """Of the samples along a side, between -1 and 1."""
    return (2 * np.arange(length) + 1) / length - 1
