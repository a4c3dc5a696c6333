"""From an estimate of the clipped mean back to the true level: C of Foi 2009, eq. 24, made stable.

C inverts the clipped mean, whose slope vanishes past a clip level, so it magnifies any error without limit.
The posterior mean, given the error that the filter leaves, follows C while the estimate is informative and
levels off where it is not. As the error goes to zero, it becomes C. It reaches about two sigmas past a hard
clip level, and nothing past a soft one.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from clipdenoise.diagnostics import Code, Diagnostic
from clipdenoise.frame import Frame
from clipdenoise.highlights.clip_distance import rescaled
from clipdenoise.noise.curves import Curve, apply_curves, clip_planes
from clipdenoise.noise.distribution import UNAFFECTED_SIGMAS, Distribution, distribution
from clipdenoise.noise.model import Levels, NoiseModel
from clipdenoise.work import Work

#: In sigmas: the least error that any estimate is taken to have.
ERROR_FLOOR = 2e-4
#: The table's steps in a sigma, enough to resolve that.
RESOLUTION = 16384
#: An estimate within this many sigmas of a clip level rests on about one sample in fifty.
CENSORING_SIGMAS = 0.008
#: The share of the noise's sigma that another program's filter is taken to leave: as much as our BM3D does.
ASSUMED_ERROR = 0.08
#: A cast is worth a word over this share of the picture, and from this sigma at black on: lifted by four
#: stops, its bias is then four of sRGB's 255 steps.
CAST_SHARE, VISIBLE_SIGMA = 0.02, 2e-4


def invert_clipping(work: Work) -> None:
    """Each plane goes through its own map. Its bounds are where that takes the censoring levels.

    More noise would reach further past a clip level, but a plane has one pair of bounds. So under a variance
    factor all of it reaches as far as its quietest part does, and a blown area comes out flat.
    """
    frame, curves = work.frame, {}
    work.made_with = dict(frame.record.settings) if frame.record and frame.is_denoised else {}
    for name, model in work.clipped_models.items():
        least_error = 0 if work.made_with else visible_error(frame, name, model)
        error = work.made_with.get("remaining_error", ASSUMED_ERROR)
        soft = work.profile.planes[name].saturation == "soft"
        curves[name] = curve = declip_curve(model, error, least_error, soft=soft)
        work.bounds[name] = [curve(x).item() if math.isfinite(x) else x for x in censoring_levels(model)]
    data = rescaled(work, work.writable_samples(), -1) if frame.variance else frame.data
    work.clean = apply_curves(data, work.layout, curves, threads=work.threads, in_place=work.in_place)
    if frame.variance:
        limits = {name: NoiseModel(0, 0, *pair) for name, pair in work.bounds.items()}
        clip_planes(rescaled(work, work.clean, 1), work.layout, limits)


@lru_cache(8)  # The pages of a stack share their models.
def declip_curve(
    model: NoiseModel, relative_error: float, least_error: float = 0, *, soft: bool = False
) -> Curve:
    """The map, for an estimate whose error is `relative_error` times the clipped noise's sigma.

    `least_error` is in unclipped sigmas. Nothing is recovered past a `soft` upper clip level.
    """
    pmf = distribution(model)
    anscombe = pmf.anscombe
    low, high = ends = [float(anscombe.to_sigmas(x)) if math.isfinite(x) else x for x in pmf.limits]
    sigmas = {end: model.sigma_at_clip(end) for end in pmf.limits}
    rounding = [np.spacing(np.float32(abs(end))) / sigma for end, sigma in sigmas.items() if sigma]
    floor = float(max(least_error, ERROR_FLOOR, *(4 * step for step in rounding)))

    observed, posterior = _posterior_means(model, pmf, ends, relative_error, floor)
    if soft:
        posterior = np.minimum(posterior, high)
    span = replace(pmf.span, gap=max(pmf.span.stop - pmf.span.start - 2 * UNAFFECTED_SIGMAS, 0))
    corrections = np.interp(span.grid(RESOLUTION), observed, posterior - observed)
    # Whatever lies within the error of a clip level comes out as one flat value.
    reach = anscombe.to_levels(np.interp([low + 1.5 * floor, high - 1.5 * floor], observed, posterior))
    least, most = np.where(np.isfinite(ends), reach, ends)
    return Curve(anscombe, anscombe, span, corrections, (least, most))


def _posterior_means(
    model: NoiseModel, pmf: Distribution, ends: list[float], relative_error: float, floor: float
) -> tuple[Levels, Levels]:
    """Rising estimates, and the level to expect behind each, both in sigmas."""
    anscombe = pmf.anscombe
    # Finer than the distribution's levels, so that a narrow likelihood still spans some.
    # They start where the variance turns positive.
    places = np.arange(max(int(np.argmax(model.sigma(pmf.levels) > 0)) - 1, 0), len(pmf.levels) - 1, 1 / 3)
    knots, moments = np.arange(len(pmf.levels)), pmf.moments(pmf.values)
    levels, means, variances = (np.interp(places, knots, each) for each in (pmf.levels, *moments))
    true, observed = anscombe.to_sigmas(levels), np.maximum.accumulate(anscombe.to_sigmas(means))
    unit = anscombe.sigma + anscombe.a / 2 * np.maximum(observed, 0)
    errors = np.sqrt(relative_error**2 * variances / unit**2 + floor**2)

    # The scene goes on past the clip level as if there were none, and thins out only over half the range.
    extent = max(np.ptp([x for x in (0, *pmf.limits) if math.isfinite(x)]), anscombe.sigma)
    prior = (1 + (2 * (levels - np.clip(levels, *pmf.limits)) / extent) ** 2) ** -4
    misfits = np.minimum(((observed[:, None] - observed) / errors) ** 2, 200)
    weights = np.exp(-0.5 * misfits) * (prior / errors)
    posterior = weights @ true / weights.sum(1)
    # Clear of the clip levels, nothing was lost and nothing changes.
    near = np.clip(UNAFFECTED_SIGMAS - 2 - np.minimum(true - ends[0], ends[1] - true), 0, 1)
    return observed, np.maximum.accumulate(true + near * (posterior - true))


def censoring_levels(model: NoiseModel) -> tuple[float, float]:
    """The clipped means, low and high, from which on too few samples are unclipped to give the level."""
    low, high = (CENSORING_SIGMAS * model.sigma_at_clip(end) for end in (model.clip_low, model.clip_high))
    return model.clip_low + low if low else -math.inf, model.clip_high - high


def shadow_cast(frame: Frame) -> Iterator[Diagnostic]:
    """If clipping at black lifts a denoised frame's shadows, which white balance then turns purple."""
    if frame.noise is None or frame.layout.period == 1:
        return
    shares = []
    for name, model in frame.noise.clipped_models(frame.layout.names).items():
        # Within one sigma of the clip level, the mean is raised by 0.1 to 0.4 sigmas.
        if (sigma := model.sigma_at_clip(model.clip_low)) > VISIBLE_SIGMA:
            shares.append(np.mean(frame.grids(name)[0][::4, ::4] < model.clip_low + sigma))
    if (share := float(max(shares, default=0))) > CAST_SHARE:
        yield Code.SHADOW_CAST(share=share)


def visible_error(frame: Frame, plane: str, model: NoiseModel) -> float:
    """In sigmas, the error that another program's result shows: rounding, or passing a clip level."""
    rounding = 1 / (12 * frame.span(plane) ** 2) if frame.quantized else 0
    errors = [0.0]
    for clip, sign in (model.clip_low, -1), (model.clip_high, 1):
        if sigma := model.sigma_at_clip(clip):
            past = [grid[sign * grid > sign * np.float32(clip)] - clip for grid in frame.grids(plane)]
            squares = np.concatenate(past) ** 2
            errors.append(math.sqrt(rounding + squares.sum() / max(len(squares), 1)) / sigma)
    return min(max(errors), 0.5)
