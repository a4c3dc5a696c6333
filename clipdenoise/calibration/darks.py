"""Evening out a sensor's pixels by what dark frames have shown of each.

A pixel loses its own offset. Its difference from the local mean is then weighted by how quiet it is beside
its neighbours. The weights average 1, so detail stays, and the noise comes out even, white and a little
weaker. Where light or texture outweighs the read noise, all weights are 1. No model is needed.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clipdenoise.calibration.missing import set_aside
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.clipping import find_clip_levels
from clipdenoise.estimation.histogram import histograms
from clipdenoise.estimation.series.darks import HOT_SIGMAS, MasterDark
from clipdenoise.frame import Frame, Image, value_range
from clipdenoise.frame.blur import blur, box
from clipdenoise.noise.model import NoiseModel

#: The sides of the squares for the local mean, and for the variance that light and texture add.
MEAN_SIDE, VARIANCE_SIDE = 5, 13
#: The weights' power of the variance: 0.5 makes the noise most even, and 1 makes it weakest.
WEIGHT_EXPONENT = 0.7
#: In usual variances, that of a pixel that tells nothing.
UNKNOWN = 1e14
#: A pixel moves by at most so many deviations of its read noise. The rest is light.
MAX_SHIFT_SIGMAS = 4.0
#: A picture must show the darks' pattern between half and twice as strongly, or else they are not its own.
WEAKEST, STRONGEST = 0.5, 2.0
FEWEST_PROBES = 12
ENOUGH_DARKS = 10

FEW_DARKS = "so few darks show hot pixels, glow and stripes, but hardly each pixel's noise: 20 or more do"
TOO_WEAK = "the picture's pattern is far stronger than the darks': take darks of its exposure and temperature"


def dark_corrected(frame: Frame, darks: MasterDark) -> Frame:
    """A copy with even pixels, at the same mean offset."""
    if frame.data.shape != darks.offsets.shape or frame.layout.period != darks.layout.period:
        sizes = (" x ".join(map(str, (s[1], s[0], *s[2:]))) for s in (darks.offsets.shape, frame.data.shape))
        raise ClipdenoiseError(
            "the darks ({}) differ from the picture ({}) in size or pattern: ".format(*sizes)
            + "give darks of the same camera, binning and crop"
        )
    low, high = value_range(frame.data)
    if not low < high:
        return frame
    frame, missing = set_aside(frame)
    remarks = [FEW_DARKS] * (darks.count < ENOUGH_DARKS) + _mismatch(frame, darks, high)
    planes = {name: find_clip_levels(frame, name, counts) for name, counts in histograms(frame).items()}
    data = np.empty_like(frame.data)
    for name, index in frame.layout.sites():
        span = np.float32(frame.span(name))
        offsets, variances = darks.offsets[index] / span, darks.variances[index] / span**2
        data[index] = _equalized(frame.data[index], offsets, variances, planes[name])
    metadata = replace(frame.metadata, warnings=(*frame.metadata.warnings, *remarks))
    return missing.restored(replace(frame, data=data, metadata=metadata))


def _mismatch(frame: Frame, darks: MasterDark, high: float) -> list[str]:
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
    return [TOO_WEAK] if middle - error > STRONGEST else []


def _equalized(samples: Image, offsets: Image, variances: Image, plane: NoiseModel) -> Image:
    """One regular grid, with all in its normalised units."""
    usual = float(np.median(variances[::7, ::7]))
    clipped = (samples <= np.float32(plane.clip_low)) | (samples >= np.float32(plane.clip_high))
    # A faulty pixel that clips alone has lost what it held. Any other has to stay on the clip level.
    is_faulty = (offsets**2 > HOT_SIGMAS**2 * usual) | (variances > HOT_SIGMAS**2 * usual)
    lost = clipped & is_faulty
    if lost.any():
        lost &= blur(clipped.astype(np.float32), box(3)) < 0.3
    absent = np.isnan(samples)
    # In deviations, so that single precision holds whatever the units are.
    unit = np.float32(math.sqrt(usual))
    values = np.where(absent, 0, samples - offsets) / unit
    variances = np.where(absent | lost, np.float32(UNKNOWN), np.minimum(variances / unit**2, UNKNOWN))

    def mean(table: NDArray[Any], weights: NDArray[Any], side: int) -> Image:
        return blur(weights * table, box(side)) / np.maximum(blur(weights, box(side)), 1e-12)

    known = variances < UNKNOWN
    weights = known / (variances + 1)
    others = mean((values - mean(values, weights, MEAN_SIDE)) ** 2 - variances, weights, VARIANCE_SIDE)
    weights = known * (variances + np.maximum(others, 0)) ** -WEIGHT_EXPONENT
    share = weights / np.maximum(blur(weights, box(MEAN_SIDE)), 1e-12)
    reach = MAX_SHIFT_SIGMAS * np.sqrt(variances)
    values += np.clip((share - 1) * (values - mean(values, weights, MEAN_SIDE)), -reach, reach)
    equalized = np.clip(values * unit, plane.clip_low, plane.clip_high)
    return np.where(absent | (clipped & ~lost), samples, equalized)
