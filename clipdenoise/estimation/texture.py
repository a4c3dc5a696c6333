"""From blocks to points of the noise curve, with the scene's texture taken out.

Blocks of one level are ranked by how busy they and their surroundings are, and cut into classes. The ranking
never looks at a block's own bands, so it does not bias them. Noise is the same in every band and class;
texture falls with frequency and grows from class to class. Generalised least squares tells the two apart: a
clean class gives the mean of all bands, a textured one leans on the corner of the spectrum and subtracts what
the lower bands say is left there. The method is our own. It fails on texture that is as white and as uniform
as noise.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from clipdenoise.estimation.blocks import BAND_SHARES, BAND_SIZES, Blocks
from clipdenoise.estimation.fit import fit_curve
from clipdenoise.estimation.points import NO_POINTS, Points
from clipdenoise.noise.model import Levels

LEVELS = 24
#: The shares of a level's blocks at which one class ends and the next begins.
CLASS_EDGES = np.array([0.01, 0.03, 0.1, 0.25, 0.5, 0.8])
FEWEST_BLOCKS = 8
#: The weight of a block's own coarse power in its rank, and of its surroundings in its texture.
OWN, AROUND = 0.3, 0.4
#: Texture's power in each band: in a usual photograph, at its flattest, and how unsure the shape is.
USUAL_DECAY = np.array([1, 0.5, 0.25, 0.12])
FLATTEST_DECAY = np.array([1, 0.8, 0.7, 0.62])
DECAY_ERROR = np.array([0, 0.5, 0.7, 0.9])
#: What the usual decay is worth, against the scene's own evidence.
USUAL_WEIGHT = 30
#: An error that texture causes is shared by about this many classes and levels, squared.
SHARED = 3.0
#: No sensor follows the model more closely than this.
MODEL_ERROR = 0.003


@dataclass(frozen=True)
class _Classes:
    """Means over the blocks of each (level, class)."""

    #: Of independent blocks; next to nothing for an empty class.
    count: Levels
    level: Levels
    coarse: Levels
    around: Levels
    #: (level, class, band)
    bands: Levels
    #: The sigma of power from block to block, beyond that of noise. Only texture is uneven.
    unevenness: Levels


def measure_points(blocks: Blocks, clip_low: float, clip_high: float, first_step: float) -> Points:
    """A rough curve comes first, so that the blocks of one class can be compared across its bends."""
    if not len(blocks):
        return NO_POINTS
    rough = replace(_separate(blocks), clip_low=clip_low, clip_high=clip_high, first_step=first_step)
    fit = fit_curve([rough])
    even = np.linspace(blocks.level.min(), blocks.level.max(), 64)
    knots = np.union1d(even, np.quantile(blocks.level, np.linspace(0, 1, 64)))
    curve = np.maximum(fit.expected(rough, knots), 0.3 * rough.variance.min())
    unit = np.interp(blocks.level, knots, curve)
    coarse, bands, around = blocks.coarse / unit, blocks.bands / unit[:, None], blocks.around / unit
    points = _separate(replace(blocks, coarse=coarse, bands=bands, around=around))
    unit = np.interp(points.level, knots, curve)
    # Under heavy clipping the variance hangs on the noise's tail, and on a block's few free samples.
    lost = 1 - unit / np.maximum(fit.a * points.level + fit.b, unit)
    error = np.sqrt(points.error**2 + (0.1 * lost**2 + 0.01 * lost / (1.001 - lost)) ** 2 + MODEL_ERROR**2)
    variance = points.variance * unit
    return Points(points.level, variance, error, clip_low, clip_high, points.texture_error, first_step)


def bins_by_level(level: Levels, fewest: float, count: int = LEVELS) -> list[NDArray[np.intp]]:
    """Indices in bins that are narrow where levels crowd, where they are sparse, and in the shadows."""
    order = np.argsort(level)
    height = np.sqrt((level[order] - level.min()) / (np.ptp(level) or 1))
    position = (np.arange(len(level)) / len(level) + height) / 2
    cuts = [0]
    for cut in np.searchsorted(position, np.arange(1, count) / count):
        if min(cut - cuts[-1], len(level) - cut) >= fewest:
            cuts.append(int(cut))
    return [order[start:stop] for start, stop in pairwise([*cuts, len(level)])]


def _separate(blocks: Blocks) -> Points:
    classes = _classify(blocks)
    decay = _decay(classes)
    shape = decay * DECAY_ERROR
    pattern = SHARED**2 * (np.outer(decay, decay) + (np.outer(shape, shape) + np.diag(shape**2)) / 2)
    middle, corner = classes.bands[..., 0], classes.bands[..., -1]
    count = classes.count[..., None]

    floored = np.maximum(middle, 1e-9 * middle.max(axis=1, keepdims=True))
    quiet = classes.count * (classes.count > 0.1) / floored**2
    noise = np.average(classes.bands[..., 2:].mean(axis=2), axis=1, weights=quiet)
    noise = np.maximum(noise, 1e-6 * np.average(middle, axis=1, weights=quiet))
    for _ in range(2):
        # In units of the noise, whatever those of the data are.
        own, around = (np.maximum(power / noise[:, None] - 1, 0) for power in (middle, classes.around))
        texture = ((1 - AROUND) * own + AROUND * around + classes.unevenness / noise[:, None])[..., None]
        sampling = (2 * (1 + texture * decay) ** 2 / BAND_SIZES + 0.2 * (texture * decay) ** 2) / count
        covariance = texture[..., None] ** 2 * pattern + sampling[..., None] * np.eye(len(decay))
        weights = np.linalg.solve(covariance, np.ones((*sampling.shape, 1)))[..., 0]
        total = weights.sum(axis=(1, 2))
        weights /= total[:, None, None]
        shares = np.maximum(weights.sum(axis=2), 0)
        # Subtracting more than half of the corner's power would be guessing.
        least = np.maximum(0.5 * (shares * corner).sum(axis=1), 1e-3 * noise)
        sigma = noise / np.sqrt(total)
        noise = np.maximum((weights * classes.bands).sum(axis=(1, 2)), least)

    level, coarse, unevenness = (
        (shares * table).sum(axis=1) for table in (classes.level, classes.coarse, classes.unevenness)
    )
    # Texture that is as white as noise gives itself away by being uneven, and by coarse detail.
    texture_error = np.maximum(3 * unevenness + 0.02 * np.maximum(coarse - noise, 0) - sigma, 0)
    return Points(level, noise, sigma / noise, texture_error=texture_error / noise)


def _decay(classes: _Classes) -> Levels:
    """This scene's texture by band, from what the busier classes have over the quietest."""
    quietest = np.arange(len(classes.count)), np.argmax(classes.count > 0.1, axis=1)
    variance = 2 * classes.bands**2 / (classes.count[..., None] * BAND_SIZES)
    base = np.broadcast_to(classes.bands[quietest][:, None], variance.shape)
    rise, variance = classes.bands - base, variance + variance[quietest][:, None]
    clear = rise[..., 0] > 4 * np.sqrt(variance[..., 0])
    rise, variance, base, middle = rise[clear], variance[clear], base[clear][:, :1], rise[clear][:, :1]
    # Faint texture is the kind to be subtracted, so strong edges count for less.
    weight = 1 / (variance / middle**2 + 0.01) * base / (base + middle / 3)
    seen = (weight * np.clip(rise / middle, -0.3, 1.3)).sum(axis=0)
    decay = (seen + USUAL_WEIGHT * USUAL_DECAY) / (weight.sum(axis=0) + USUAL_WEIGHT)
    return np.minimum.accumulate(np.clip(decay, 0.01, FLATTEST_DECAY))


def _classify(blocks: Blocks) -> _Classes:
    fewest = FEWEST_BLOCKS * blocks.overlap
    bins = bins_by_level(blocks.level, fewest)
    activity = OWN * blocks.coarse + (1 - OWN) * blocks.around
    shape = len(bins), len(CLASS_EDGES) + 1
    labels = np.empty(len(blocks), np.intp)
    for row, members in enumerate(bins):
        edges = CLASS_EDGES * len(members)
        ranks = np.searchsorted(edges[edges >= fewest], np.arange(len(members)), "right")
        labels[members[np.argsort(activity[members])]] = row * shape[1] + ranks
    sizes = np.bincount(labels, minlength=shape[0] * shape[1]).reshape(shape)

    def mean(values: Levels) -> Levels:
        return np.bincount(labels, values, sizes.size).reshape(shape) / np.maximum(sizes, 1)

    bands = np.stack([mean(band) for band in blocks.bands.T], axis=-1)
    count, fine = np.maximum(sizes / blocks.overlap, 1e-9), bands @ BAND_SHARES
    spread = (mean(blocks.fine**2) - fine**2) * sizes / np.maximum(sizes - 1, 1)
    of_noise = 2 * fine**2 / BAND_SIZES.sum() * (1 + 2 * np.sqrt(2 / count))
    unevenness = np.sqrt(np.maximum(spread - of_noise, 0))
    return _Classes(count, mean(blocks.level), mean(blocks.coarse), mean(blocks.around), bands, unevenness)
