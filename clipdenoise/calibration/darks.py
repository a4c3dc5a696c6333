"""Dark-frame correction: subtracting each pixel's offset, and equalising its read noise.

A pixel's difference from the local mean is weighted by how quiet it is beside its neighbours. The weights
average 1, so detail stays, and the noise comes out uniform, white and a little weaker. Where light or texture
outweighs the read noise, all weights are 1. The weighting is our own. It leaves differences of gain between
pixels, and needs darks of the picture's exposure and temperature.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clipdenoise.diagnostics import Code, Diagnostic
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.clipping import find_clip_levels
from clipdenoise.estimation.histogram import histograms
from clipdenoise.estimation.series.darks import HOT_SIGMAS, MasterDark
from clipdenoise.frame import Frame, Image, Mask, value_range
from clipdenoise.frame.blur import blur, box
from clipdenoise.frame.flags import DEFECTIVE
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.variance import VarianceFactor
from clipdenoise.work import Work

#: The sides of the squares for the local mean, and for the variance that light and texture add.
MEAN_SIDE, VARIANCE_SIDE = 5, 13
#: The weights' power of the variance: 0.5 makes the noise most even, and 1 makes it weakest.
WEIGHT_EXPONENT = 0.7
#: In usual variances, that of a pixel that tells nothing.
UNKNOWN = 1e14
#: A pixel moves by at most so many sigmas of its read noise. The rest is light.
MAX_SHIFT_SIGMAS = 4.0
#: A picture must show the darks' pattern between half and twice as strongly, or else they are not its own.
WEAKEST, STRONGEST = 0.5, 2.0
FEWEST_PROBES = 12
ENOUGH_DARKS = 10


def subtract_dark(work: Work) -> None:
    """Each pixel loses its offset from the mean, and gets the variance factor of its own read noise."""
    frame, darks = work.frame, work.darks
    assert darks is not None
    if frame.data.shape != darks.offsets.shape or frame.layout.period != darks.layout.period:
        sizes = (" x ".join(map(str, (s[1], s[0], *s[2:]))) for s in (darks.offsets.shape, frame.data.shape))
        raise ClipdenoiseError(
            "the darks ({}) differ from the picture ({}) in size or pattern: ".format(*sizes)
            + "give darks of the same camera, binning and crop"
        )
    low, high = value_range(frame.data)
    if not low < high:
        return
    work.note(*[Code.FEW_DARKS()] * (darks.count < ENOUGH_DARKS), *_mismatch(frame, darks, high))
    work.note(*[Code.DARKS_LEFT_OUT(frames=darks.left_out)] * bool(darks.left_out))
    planes = {name: find_clip_levels(frame, name, counts) for name, counts in histograms(frame).items()}
    data, flags = work.writable_samples(), work.writable_flags()
    for (name, index), typical in zip(frame.layout.sites(), darks.typical_variances, strict=True):
        samples, offsets, plane = data[index], darks.offsets[index], planes[name]
        # A faulty pixel that clips alone has lost what it held. Any other has to stay on the clip level.
        clipped = _is_clipped(np.clip(samples, plane.clip_low, plane.clip_high, out=samples), plane)
        is_faulty = (offsets**2 > HOT_SIGMAS**2 * typical) | (darks.read_factors[index] > HOT_SIGMAS**2)
        flags[index] |= DEFECTIVE * (clipped & is_faulty & (blur(clipped.astype(np.float32), box(3)) < 0.3))
        np.subtract(samples, offsets / np.float32(frame.span(name)), out=samples, where=~clipped)
    # The model has only its clip levels so far.
    variance = VarianceFactor.of(data.shape, read=darks.read_factors)
    work.frame = replace(work.frame, noise=Profile(0, 0, planes), variance=variance)


def equalize_read_noise(work: Work) -> None:
    """After this, one model holds for all pixels, as the estimate and the filters assume."""
    frame, planes, defective = work.frame, work.profile.planes, work.frame.flagged(DEFECTIVE)
    assert frame.variance is not None and work.darks is not None
    for (name, index), typical in zip(frame.layout.sites(), work.darks.typical_variances, strict=True):
        samples, plane, sigma = frame.data[index], planes[name], np.float32(typical**0.5 / frame.span(name))
        absent = np.isnan(samples)
        factors = np.where(absent | defective[index], UNKNOWN, frame.variance.read[index].clip(max=UNKNOWN))
        values = sigma * _equalized(np.nan_to_num(samples) / sigma, factors)
        np.clip(values, plane.clip_low, plane.clip_high, out=values)
        np.copyto(samples, values, where=defective[index] | ~(absent | _is_clipped(samples, plane)))
    work.frame = replace(frame, noise=None, variance=None)


def _is_clipped(samples: Image, plane: NoiseModel) -> Mask:
    return (samples == np.float32(plane.clip_low)) | (samples == np.float32(plane.clip_high))


def _mismatch(frame: Frame, darks: MasterDark, high: float) -> list[Diagnostic]:
    """Refuse darks that would add more pattern than they take out."""
    step = frame.data[0, 0].size * frame.layout.period
    probes = darks.probes[(darks.probes >= step) & (darks.probes < frame.data.size - step)]
    places = probes[:, None] + np.array([0, -step, step])
    seen, known = (each.reshape(-1)[places] @ (1, -0.5, -0.5) for each in (frame.data, darks.offsets))
    usable = np.isfinite(seen) & (known != 0) & (frame.data.reshape(-1)[probes] < high)
    if usable.sum() < FEWEST_PROBES:
        return []
    ratios = frame.span(frame.layout.names[0]) * seen[usable] / known[usable]
    lower, middle, upper = np.quantile(ratios, [0.25, 0.5, 0.75])
    error = 4 * (upper - lower) / math.sqrt(len(ratios))
    if middle + error < WEAKEST:
        raise ClipdenoiseError(
            f"the picture shows only {max(middle, 0):.0%} of the darks' pattern: give darks of its camera, "
            "exposure and orientation, or leave out --darks if they were already subtracted"
        )
    return [Code.WEAK_DARKS()] if middle - error > STRONGEST else []


def _equalized(values: Image, variances: Image) -> Image:
    """One regular grid, in sigmas of the typical read noise."""

    def mean(table: NDArray[Any], weights: NDArray[Any], side: int) -> Image:
        return blur(weights * table, box(side)) / np.maximum(blur(weights, box(side)), 1e-12)

    known = variances < UNKNOWN
    weights = known / (variances + 1)
    others = mean((values - mean(values, weights, MEAN_SIDE)) ** 2 - variances, weights, VARIANCE_SIDE)
    weights = known * (variances + np.maximum(others, 0)) ** -WEIGHT_EXPONENT
    share = weights / np.maximum(blur(weights, box(MEAN_SIDE)), 1e-12)
    reach = MAX_SHIFT_SIGMAS * np.sqrt(variances)
    return values + np.clip((share - 1) * (values - mean(values, weights, MEAN_SIDE)), -reach, reach)
