"""A frame's levels against the reference's: exposure and flicker scale them, and the sky adds to them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from clipdenoise.frame import Image
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.special import ramp

#: Round by round, the share of its level by which a block may miss the fit before it counts less.
TOLERANCES = 0.3, 0.1, 0.03, 0.01, 0.01, 0.01
#: In standard errors over what noise gives: contrast that says nothing of the gain, and contrast that does.
CONTRAST = 6, 12
#: The chi-square that offsets gain by chance, with up to 12 degrees of freedom, and one that needs them.
OFFSETS = 30, 60
FEWEST_BLOCKS = 16


@dataclass(frozen=True)
class Exposure:
    """By colour, frame = gain * reference + a plane over the frame."""

    gains: NDArray[np.float64]
    #: [colour, term]: at the centre, and the rise from there to the last row and to the last column.
    offsets: NDArray[np.float64]

    def offset_at(self, places: NDArray[np.floating]) -> Image:
        """[colour, ...], for rows and columns that run from -1 to 1."""
        return np.tensordot(self.offsets, [np.ones_like(places[0]), *places], 1).astype(np.float32)


def level_ratio(fixed: Image, moving: Image, tops: tuple[float, float]) -> float:
    """A first gain, for grey pictures that are not aligned: by the levels that neither clips, or else 1."""
    first, second = (np.quantile(each[::3, ::3], np.linspace(0.002, 0.995, 60)) for each in (fixed, moving))
    weights = (first > 0) * (second > 0) * (first < 0.9 * tops[0]) * (second < 0.9 * tops[1])
    if weights.any():
        return float(second @ weights / (first @ weights))
    return float(second[0] / first[0]) if min(first[0], second[0]) > 0 else 1.0


def fit_exposure(
    fixed: Image,
    moved: Image,
    places: NDArray[np.floating],
    models: list[list[NoiseModel]],
    start: float,
) -> Exposure:
    """From the means of aligned blocks, [colour, block], their places, and by colour both means' noise.

    The gain comes from contrast, so that a brighter sky does not dim the stars. But where a gain alone fits
    as well, it is taken, since it is far more precise.
    """
    gain, offsets, terms = start, np.zeros((len(fixed), 3)), np.stack([np.ones_like(places[0]), *places])
    if fixed.shape[1] < FEWEST_BLOCKS:
        return Exposure(np.full(len(fixed), float(start)), offsets)
    ours = np.array([first.sigma(each) ** 2 for (first, _), each in zip(models, fixed, strict=True)]) + 1e-30
    for tolerance in TOLERANCES:
        expected, gap = gain * fixed + offsets @ terms, (moved - offsets @ terms) / gain - fixed
        theirs = np.array(
            [(second.sigma(each) / gain) ** 2 for (_, second), each in zip(models, expected, strict=True)]
        )
        # This mean's noise is unrelated to the gap's. That of either frame alone would flatten the slope.
        level, variance = fixed + gap * ours / (ours + theirs), ours + theirs
        weights = 1 / (variance + (TOLERANCES[-1] * level) ** 2)
        weights /= (1 + gap**2 / (variance + (tolerance * level) ** 2) / 8) ** 2
        solvers = np.linalg.pinv(np.einsum("ib,cb,jb->cij", terms, weights, terms))
        of_level, of_gap = np.einsum("cij,jb,kcb->kci", solvers, terms, weights * [level, gap])
        contrast, noise = level - of_level @ terms, weights * ours * theirs / variance
        signal = np.sum(weights * contrast**2 - noise)
        trust = ramp(signal / np.sqrt(2 * np.sum(noise**2) + 1e-30), *CONTRAST)
        step = np.clip(trust * np.sum(weights * contrast * gap) / max(signal, 1e-30), -0.5, 1)
        offsets, gain = offsets + gain * (of_gap - step * of_level), gain * (1 + step)
    alone = (weights * level * moved).sum(1) / ((weights * level * fixed).sum(1) + 1e-30)
    alone = alone.clip(gain / 2, 2 * gain)
    without_offsets, with_offsets = (
        (weights * np.square((moved - each) / gain)).sum()
        for each in (alone[:, None] * fixed, gain * fixed + offsets @ terms)
    )
    needed = ramp(without_offsets - with_offsets, *OFFSETS)
    return Exposure(alone + needed * (gain - alone), needed * offsets)
