"""Each sample's variance over the model's, where that differs by region or by level.

It does in a stack of uneven depth, in merged brackets, and on a page of another gain. Every patch with a flat
spectrum votes for the factor that it shows. The factor is the mode of the votes nearby, which keeps its
steps: first among patches of one level, and then in one place. A raised factor counts as far as its patches
together are as white as the noise, since texture is not. The method is our own. It cannot see under texture,
and places a step only to within a patch.
"""

import math
from dataclasses import dataclass

import numpy as np

from clipdenoise.estimation.uneven.powers import Powers
from clipdenoise.frame import MONOCHROME, Frame, Image
from clipdenoise.frame.blur import blur, blur_mosaic, box
from clipdenoise.frame.cells import Cells
from clipdenoise.frame.pyramid import push_pull
from clipdenoise.noise.curves import Anscombe
from clipdenoise.noise.model import Levels
from clipdenoise.noise.special import ramp

#: All factors are logarithms from here on. The votes are counted at these.
CANDIDATES = np.arange(-4.2, 4.3, 0.3)
#: How far a vote spreads: a little more than a patch's power scatters in pure noise.
VOTE_SIGMA = 0.25
#: The sigma of the logarithm of a patch's coarser power over its fine power, in pure noise.
SLOPE_SIGMA = 0.22
#: How many patches' votes the next coarser scale is worth, against a cell's own.
SMOOTHING = 0.35
#: Each of the pairs below is the value that counts for nothing, and then the one that counts in full. They
#: were set on simulated frames and on the training photographs.
#: The share of the votes' variance that their levels explain.
BY_LEVEL = 0.5, 0.8
#: By which share the added power is stronger at coarser scales than at fine ones; the patches that show it.
WHITE, VOTES = (0.4, 0.2), (2, 6)
#: Of a region's patches, the share that have its power; and of those, the share that are flat.
ALIKE_SHARE, FLAT_SHARE = (0.45, 0.6), (0.25, 0.5)
#: A patch that lies so far over its region holds an edge, and says nothing of it.
EDGE = 1.0, 0.6
#: The model's uncertainty. Where texture hides the noise, a raised factor is texture too.
SURE = 1.5, 0.6
#: One factor, and the root mean square of all. Less costs about a tenth of a decibel.
NOTABLE, NOTABLE_OVERALL = (0.1, 0.3), (0.09, 0.18)


@dataclass(frozen=True)
class FactorMap:
    stride: int
    #: The logarithm's part by cell, and its part at rising levels.
    by_place: Levels
    levels: Levels
    by_level: Levels
    #: What remains of a sum of the two at each of the CANDIDATES, once the evidence is weighed.
    weighed: Levels
    #: The final logarithm at each patch that shows noise.
    by_patch: Levels

    def of(self, frame: Frame) -> Image:
        """By row and column."""
        logs = np.zeros(frame.data.shape[:2], np.float32)
        Cells.of(MONOCHROME, self.stride).add(self.by_place[None].astype(np.float32), logs)
        level = local_level(frame) if self.by_level.any() else None
        for y, row in enumerate(logs):
            row += 0 if level is None else np.interp(level[y], self.levels, self.by_level)
            row[:] = np.interp(row, CANDIDATES, np.exp(self.weighed))
        return logs


def local_level(frame: Frame) -> Image:
    """The mean of all colours around each sample."""
    grey, period = np.nan_to_num(np.atleast_3d(frame.data).mean(2), copy=False), frame.layout.period
    return blur_mosaic(grey, np.convolve(box(max(period, 2)), box(max(period, 2))), period)


def find_factor(frame: Frame, powers: Powers) -> FactorMap | None:
    """None where the noise is even."""
    assert frame.noise is not None
    level, (fine, middle, coarse), usable = powers.level, powers.bands, powers.usable
    weight, independent = powers.flatness, powers.independence
    if weight.sum() * independent < VOTES[0]:
        return None
    levels, by_level = _by_level(frame, level, fine, weight)
    of_level = np.interp(level, levels, by_level)
    votes = np.array([weight, *_votes(fine - of_level, weight)], np.float32)
    by_place = _peak(push_pull(votes, SMOOTHING / independent))
    # Texture has no vote, but under it the noise is not raised past the power of both together.
    ceiling = blur(np.where(usable, fine, CANDIDATES[-1])) + VOTE_SIGMA
    by_place = np.minimum(by_place, np.maximum(ceiling, 0) - of_level)

    proposed = by_place + of_level
    members = _votes(proposed, weight).reshape(len(CANDIDATES), -1)
    count = members.sum(1) * independent + 1e-9
    excess = (0.6 * middle + 0.4 * coarse - fine).ravel()
    slope = members @ excess * independent / count + SLOPE_SIGMA / np.sqrt(count + 0.1)
    # In any texture a few patches are flat by chance. Noise makes most of them so, and of one power.
    region = _votes(proposed, usable * ramp(fine - proposed, *EDGE)).reshape(len(CANDIDATES), -1)
    agrees = np.exp(-0.5 * np.square((fine - proposed) / VOTE_SIGMA)).ravel()
    alike, flat = region @ agrees + 1e-9, members @ agrees
    is_steady = ramp(flat / alike, *FLAT_SHARE) * ramp(alike / (region.sum(1) + 1e-9), *ALIKE_SHARE)
    is_white = ramp(np.expm1(slope) / -np.expm1(-np.maximum(CANDIDATES, 0.01)), *WHITE)
    weighed = CANDIDATES * ramp(np.abs(CANDIDATES), *NOTABLE) * ramp(count, *VOTES) * powers.relevance
    weighed *= np.where(CANDIDATES > 0, is_white * is_steady * ramp(frame.noise.uncertainty, *SURE), 1)
    found = np.interp(proposed[usable], CANDIDATES, weighed)
    if not (overall := ramp(math.sqrt(np.mean(found**2)), *NOTABLE_OVERALL)):
        return None
    return FactorMap(powers.stride, by_place, levels, by_level, overall * weighed, overall * found)


def _by_level(frame: Frame, level: Levels, power: Levels, weight: Levels) -> tuple[Levels, Levels]:
    """Levels, and the part of the factor that follows them."""
    assert frame.noise is not None
    anscombe = Anscombe.of(frame.noise.pooled)
    level, power, weight = (each[weight > 0] for each in (level, power, weight))
    sigmas = anscombe.to_sigmas(level)
    # No closer than a sigma, to which a single sample's level is known.
    knots = np.linspace(sigmas.min(), sigmas.max() + 1e-3, int(np.clip(np.ptp(sigmas), 2, 128)))
    nearest = np.rint(np.interp(sigmas, knots, np.arange(len(knots)))).astype(np.intp)
    counts = np.array([np.bincount(nearest, each, len(knots)) for each in (weight, *_votes(power, weight))])
    curve = _peak(push_pull(counts[:, None].astype(np.float32), 1.0))[0]
    rest, whole = (
        np.average(np.square(each - np.average(each, weights=weight)), weights=weight) + 1e-9
        for each in (power - np.interp(sigmas, knots, curve), power)
    )
    return anscombe.to_levels(knots), curve * ramp(1 - rest / whole, *BY_LEVEL)


def _votes(values: Levels, weight: Levels) -> Levels:
    distances = np.subtract.outer(CANDIDATES, np.clip(values, CANDIDATES[0], CANDIDATES[-1]))
    return weight * np.exp(-0.5 * np.square(distances / VOTE_SIGMA))


def _peak(shares: Image) -> Levels:
    """Among the candidates, along the first axis; continuous where two peaks vie."""
    sharpened = np.square(np.square(shares, dtype=np.float64)) + 1e-200
    return np.tensordot(CANDIDATES, sharpened, 1) / sharpened.sum(0)
