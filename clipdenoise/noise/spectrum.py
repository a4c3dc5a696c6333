"""How the noise of neighbouring samples is related."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: A covariance by lag: a square of odd side, with lag (0, 0) at its centre.
Lags = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Spectrum:
    """The noise's power spectrum, held as its autocovariance on the frame's own grid of samples.

    The unit is the model's variance, a*y + b. At lag (dy, dx) the covariance is `autocovariance` there, plus
    `rows` if dy is 0, plus `columns` if dx is 0. Banding comes on top of a and b, because it is
    taken out first and the model has to describe what is left.
    """

    #: Within a channel. Its centre is 1.
    autocovariance: Lags = ((1.0,),)
    #: The variance of the offset that is common to a whole row, and to a whole column, at a typical level.
    rows: float = 0.0
    columns: float = 0.0
    #: Where channels share noise, as after demosaicing: the covariance along their grey axis, and across it.
    #: Each is `autocovariance` for independent channels, and then this is empty.
    opponents: tuple[Lags, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        fields = dict(vars(self))
        return {"nearby": fields.pop("autocovariance"), **fields}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Spectrum":
        opponents = tuple(map(as_lags, stored.get("opponents", ())))
        return cls(as_lags(stored["nearby"]), stored.get("rows", 0.0), stored.get("columns", 0.0), opponents)

    @classmethod
    def from_lags(cls, lags: ArrayLike, rows: float = 0.0, columns: float = 0.0) -> "Spectrum":
        return cls(as_lags(lags), float(rows), float(columns))

    def __bool__(self) -> bool:
        """Whether it is anything but white."""
        return len(self.autocovariance) > 1 or bool(self.banding or self.opponents)

    def mixed(self, other: "Spectrum", share: float) -> "Spectrum":
        """Of a sum of both noises, in which the other has this share of the variance."""

        def mix(own: Lags, theirs: Lags) -> Lags:
            first, second = (lags_within(np.array(e), max(len(own), len(theirs)) // 2) for e in (own, theirs))
            return as_lags(np.round(first + share * (second - first), 6))

        opponents = (each.opponents or [each.autocovariance] * 2 for each in (self, other))
        return Spectrum(
            mix(self.autocovariance, other.autocovariance),
            round(self.rows + share * (other.rows - self.rows), 6),
            round(self.columns + share * (other.columns - self.columns), 6),
            tuple(map(mix, *opponents)) if self.opponents or other.opponents else (),
        )

    @property
    def banding(self) -> float:
        return self.rows + self.columns

    def without_banding(self) -> "Spectrum | None":
        """None if that leaves white noise."""
        return replace(self, rows=0.0, columns=0.0) or None

    def correlation(self, radius: int) -> NDArray[np.float64]:
        """At all lags up to `radius`, with lag (0, 0) at the centre."""
        lags = lags_within(np.array(self.autocovariance), radius)
        lags[radius, :] += self.rows
        lags[:, radius] += self.columns
        return lags

    def gain_of_mean(self, side: int) -> float:
        """The variance of a square's mean, over that in white noise."""
        overlap = 1 - np.abs(np.arange(1 - side, side)) / side
        return max(float(overlap @ self.correlation(side - 1) @ overlap), 1)

    @property
    def grey(self) -> NDArray[np.float64]:
        """The autocovariance of the only channel, or along the channels' grey axis."""
        return np.array((*self.opponents, self.autocovariance)[0])

    def neighbour_correlation(self) -> tuple[float, float]:
        """Down and across, of grey, without the banding."""
        lags = lags_within(self.grey, 1)
        return float(lags[2, 1] / lags[1, 1]), float(lags[1, 2] / lags[1, 1])

    def opponent_correlations(self, radius: int, channels: int) -> list[NDArray[np.float64]]:
        """Of each channel in an orthonormal basis whose first vector is grey."""
        grey, colour = (
            Spectrum(lags, self.rows, self.columns).correlation(radius)
            for lags in self.opponents or [self.autocovariance] * 2
        )
        return [grey] + [colour] * (channels - 1)

    def power(self, vertical: ArrayLike, horizontal: ArrayLike) -> NDArray[np.float64]:
        """Without the banding, on a grid of frequencies in cycles a sample. White noise has 1 everywhere."""
        lags = np.arange(len(self.autocovariance)) - len(self.autocovariance) // 2
        down, across = (np.exp(2j * np.pi * np.outer(np.asarray(f), lags)) for f in (vertical, horizontal))
        return (down @ np.array(self.autocovariance) @ across.T).real


def lags_within(covariance: NDArray[np.float64], radius: int) -> NDArray[np.float64]:
    """Cut down, or padded with zeros."""
    window = slice(len(covariance) // 2, len(covariance) // 2 + 2 * radius + 1)
    return np.pad(covariance, radius)[window, window]


def as_lags(square: ArrayLike) -> Lags:
    return tuple(map(tuple, np.asarray(square, np.float64).tolist()))
