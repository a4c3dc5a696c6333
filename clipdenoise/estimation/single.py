"""The noise of one frame.

Blocks are sorted by level, freed of texture, and fitted by the clipped curve (after Foi, Trimeche, Katkovnik
and Egiazarian 2008). It assumes white noise, and overestimates a frame that is texture all over.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from clipdenoise.diagnostics import Code, Diagnostic
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.blocks import BLOCK, Blocks, measure_blocks
from clipdenoise.estimation.clipping import find_clip_levels
from clipdenoise.estimation.cross_channel import cross_channel_points
from clipdenoise.estimation.estimate import Estimate, refit
from clipdenoise.estimation.full_wells import find_saturation_peak, soft_saturation
from clipdenoise.estimation.histogram import Histogram, histograms
from clipdenoise.estimation.points import NO_POINTS, RELIABLE_ERROR, Points
from clipdenoise.estimation.texture import measure_points
from clipdenoise.frame import Frame, has_nan
from clipdenoise.noise.model import Levels
from clipdenoise.noise.profile import PlaneNoise, Profile
from clipdenoise.runtime.threads import in_threads

#: In squared steps between codes. Rounding alone gives 1/12, and half a step of noise 1/3.
ROUNDING = 0.11
#: A plane with more than this share of its samples saturated shows too little noise.
BLOWN = 0.99

_REMEDY = "give the model with --noise A,B or --profile"


@dataclass(frozen=True)
class Survey:
    """What one plane shows."""

    plane: PlaneNoise
    points: Points = NO_POINTS
    #: The share of its samples that are saturated, and of its other blocks that hold no noise.
    saturated: float = 0.0
    noiseless: float = 0.0
    #: In its quietest blocks, the power in the corner of the spectrum over that in the middle.
    whiteness: float = 1.0


def estimate_frame(frame: Frame, *, threads: int = 1) -> Estimate:
    counted = histograms(frame, threads)
    found = in_threads(lambda name: survey(frame, name, counted[name]), counted, threads)
    surveys = dict(zip(counted, found, strict=True))
    _refuse_if_unmeasurable(frame, counted, list(surveys.values()))
    planes = {name: survey.plane for name, survey in surveys.items()}
    profile = unfitted_profile(frame, planes, "frame", 1).noted(*_scene_diagnostics(surveys))
    points = {name: survey.points for name, survey in surveys.items()}
    points = cross_channel_points(frame, points)
    return refit(frame, Estimate(profile, points, {name: counted[name].mean for name in counted}))


def survey(frame: Frame, name: str, histogram: Histogram) -> Survey:
    plane = find_clip_levels(frame, name, histogram)
    saturated = histogram.share(plane.clip_high, np.inf)
    every = measure_blocks(frame, name)
    if saturated > BLOWN or not len(every):
        return Survey(plane, saturated=saturated)

    blocks = every.where((every.fine > 1e-13 * every.level**2) & (every.fine > 1e-9 * every.coarse))
    if frame.white_is_clip:  # Samples past a clip level that the user gave are not clipped as the model is.
        blocks = blocks.where(blocks.level < plane.clip_high)
    points = None
    if peak := find_saturation_peak(histogram, plane, frame.is_raw):
        under = blocks.where(blocks.level < peak.foot - 6 * peak.width)
        within = blocks.fine[np.abs(blocks.level - peak.centre) < 2 * peak.width]
        below = measure_points(under, plane.clip_low, peak.centre, histogram.first_step)
        if peak.is_saturation(below, float(np.median(within)) if len(within) > 5 else np.inf):
            plane = plane if frame.white_is_clip and peak.foot > 1 else peak.as_clip(plane)
            blocks, points = under, below
    if points is None:
        points = measure_points(blocks, plane.clip_low, plane.clip_high, histogram.first_step)

    # Single precision leaves a little at the highest frequencies, and so does a smooth curve in a block.
    power = blocks.power
    noisy = power > _rounding(blocks.level, histogram)
    noisy &= blocks.bands[:, -1] > 1e-12 * blocks.level**2 + 1e-7 * power
    saturated = histogram.share(plane.clip_high, np.inf)
    blown = np.sum((every.level >= plane.clip_high - 1e-6) & (plane.saturation != "none"))
    return Survey(plane, points, saturated, 1 - noisy.sum() / max(len(every) - blown, 1), _whiteness(blocks))


def _whiteness(blocks: Blocks) -> float:
    if len(blocks) < 100:
        return 1.0
    quiet = blocks.bands[blocks.around <= np.quantile(blocks.around, 0.3)]
    return float(np.median(quiet[:, -1] / np.maximum(quiet[:, 0], 1e-300)))


def _rounding(level: Levels, histogram: Histogram) -> Levels:
    """The variance that rounding explains. Next to the lowest code, less than that can be rare photons."""
    step = histogram.step(level)
    return np.where(level > histogram.lowest[0] + step, ROUNDING * step**2, 0) + 1e-12 * level**2


def _refuse_if_unmeasurable(frame: Frame, counted: dict[str, Histogram], surveys: list[Survey]) -> None:
    if all(survey.saturated > BLOWN and survey.plane.clip_high >= 0.5 for survey in surveys):
        raise ClipdenoiseError(f"the frame is saturated all over, so it shows no noise to measure: {_REMEDY}")
    if all(histogram.counts.max() > 0.9999 * histogram.size for histogram in counted.values()):
        raise ClipdenoiseError(f"the frame is blank, so it shows no noise to measure: {_REMEDY}")
    if min(frame.data.shape[:2]) < BLOCK * frame.layout.period:
        side = BLOCK * frame.layout.period
        raise ClipdenoiseError(
            f"the frame is too small to measure, which takes {side} x {side} pixels: {_REMEDY}"
        )
    if not any(len(survey.points) for survey in surveys) and has_nan(frame.data):
        raise ClipdenoiseError(f"so many samples are missing that the rest shows no noise: {_REMEDY}")
    # Blocks without noise may be padding, so it takes that the rest is no better than texture.
    planes = zip((survey.points for survey in surveys), counted.values(), strict=True)
    measurable = np.concatenate([p.uncertainty[p.variance > 1.3 * _rounding(p.level, h)] for p, h in planes])
    needed = max(len(measurable) / 2, min(3, sum(len(survey.points) for survey in surveys)), 1)
    noiseless = np.mean([survey.noiseless for survey in surveys])
    is_noiseless = noiseless > 0.2 and (measurable < RELIABLE_ERROR).sum() < needed
    # A camera's lossy raw has had noise, and gets a warning instead.
    if is_noiseless and not (frame.metadata.lossy and len(measurable)):
        raise ClipdenoiseError(f"the frame is free of noise, as if rendered or already denoised: {_REMEDY}")


def unfitted_profile(frame: Frame, planes: dict[str, PlaneNoise], method: str, frames: int) -> Profile:
    """With the clip levels, and with what the file itself says was done to its noise."""
    details = {"method": method, "frames": frames}
    profile = Profile(0, 0, planes, frame.white_level, frame.source, details=details)
    if frame.metadata.noise_reduced or frame.is_denoised:
        profile = profile.noted(Code.ALREADY_DENOISED())
    return profile.noted(*[Code.LOSSY()] * frame.metadata.lossy, *soft_saturation(frame, planes))


def _scene_diagnostics(surveys: dict[str, Survey]) -> Iterator[Diagnostic]:
    if lacking := [name for name, survey in surveys.items() if not len(survey.points)]:
        yield Code.NOISELESS_PLANES(planes=lacking)
    if (saturated := np.mean([survey.saturated for survey in surveys.values()])) > 0.5:
        yield Code.MOSTLY_SATURATED(share=float(saturated))
    if max(survey.whiteness for survey in surveys.values() if len(survey.points)) < 0.3:
        yield Code.LOOKS_PROCESSED()
