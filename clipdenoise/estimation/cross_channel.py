"""A cross-channel estimate: a mosaic's noise, measured across its colours at full resolution.

A plane skips samples, so a sharp scene's detail folds back into it and looks as white as noise. But detail is
mostly shared by the colours. Within a block, each colour is scaled to the others' brightness, which leaves a
grey picture whose texture falls with frequency as usual. Its noise is a weighted mean of the colours'
variances, so it lies on their common curve at the same mean of levels. The method is our own. It does not
hold for planes of unlike gain, or for correlated noise.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from clipdenoise.estimation.blocks import BLOCK, BUDGET, band_powers, sample_blocks
from clipdenoise.estimation.fit import Fit, fit_curve
from clipdenoise.estimation.points import Points
from clipdenoise.estimation.texture import measure_points
from clipdenoise.frame import Frame, Image
from clipdenoise.noise.model import Levels, NoiseModel

#: The patterns of which a block holds every colour several times.
PERIODS = (2, 4, 6)
#: The share by which the planes' variances must exceed the mosaic's, to be called texture: the least, and
#: what is enough however unsure the mosaic's curve is.
EXCESS, CERTAIN_EXCESS = 0.03, 0.3
#: By which share two fits of one sensor's variance may differ.
SLACK = 0.05
#: The logarithm of a ratio between planes' variances that no shared noise explains.
MAX_LOG_RATIO = 0.4
#: Planes whose surest points are less sure than this do not look clean.
MAX_CLEAN_UNCERTAINTY = 0.16
#: A ratio of variances that no difference of gain explains.
CONTRADICTING_RATIO = 6.0


def cross_channel_points(frame: Frame, points: dict[str, Points]) -> dict[str, Points]:
    """The planes' own points, or the mosaic's if these show that texture has raised them all."""
    if frame.layout.period not in PERIODS or not all(map(len, points.values())):
        return points
    fits = {name: fit_curve([plane]) for name, plane in points.items()}
    lead = frame.layout.main_planes[0]
    joint = _measure_across(frame, points, fits[lead], points[lead])
    if len(joint) < 4 or (fit := fit_curve([joint])).covariance is None:
        return _marked_if_contradicted(points, fits, joint)

    excess = {name: _excess(points[name], fits[name], joint, fit) for name in points}
    least, usual = min(excess.values()), np.mean([excess[name] for name in frame.layout.greens or points])
    error = min(np.median(fit.error_at(joint.level) / fit.expected(joint)), CERTAIN_EXCESS)
    uncertainty = np.quantile(np.concatenate([plane.uncertainty for plane in points.values()]), 0.25)
    # Noise that neighbouring samples share also puts the planes far above the mosaic, but it leaves them
    # looking clean and alike, and the mosaic textured.
    apart = max(excess.values()) - least
    explained = SLACK + 4 * uncertainty * (1 + uncertainty) + 2 * apart
    is_texture = least < explained or apart > MAX_LOG_RATIO
    is_texture |= np.quantile(joint.uncertainty, 0.25) < 2 * uncertainty
    # The planes of a wider pattern alias all detail, and no such sensor shares noise between colours.
    is_texture |= uncertainty > MAX_CLEAN_UNCERTAINTY or (frame.is_raw and frame.layout.period > 2)
    # Planes of unlike gain lie on both sides of the mosaic's curve.
    if usual < max(EXCESS, error) or least < -SLACK or not is_texture:
        return points
    # Every plane gets the same points, which must not count several times over.
    shared = replace(joint, error=joint.error * math.sqrt(len(points)))
    return {name: replace(shared, clip_low=p.clip_low, clip_high=p.clip_high) for name, p in points.items()}


def _marked_if_contradicted(
    points: dict[str, Points], fits: dict[str, Fit], joint: Points
) -> dict[str, Points]:
    """Too few points for a curve can still show that a plane's curve is far off."""
    if not len(joint):
        return points
    ratios = (np.median(fits[name].expected(p, joint.level) / joint.variance) for name, p in points.items())
    if max(ratios) < CONTRADICTING_RATIO:
        return points
    return {name: replace(own, is_contradicted=True) for name, own in points.items()}


def _excess(own: Points, own_fit: Fit, joint: Points, joint_fit: Fit) -> float:
    """The logarithm of a plane's variance over the mosaic's. A fit with no slope holds at its own levels."""
    level = own.level if own_fit.covariance is None else joint.level
    return float(np.median(np.log(own_fit.expected(own, level) / joint_fit.expected(joint, level))))


def _measure_across(frame: Frame, points: dict[str, Points], fit: Fit, lead: Points) -> Points:
    assert frame.layout.pattern
    period = frame.layout.period
    names = np.tile(frame.layout.pattern, (BLOCK, BLOCK))[:BLOCK, :BLOCK].ravel()
    members = np.array([names == name for name in points], np.float32)
    tops = np.array([plane.clip_high for plane in points.values()])
    stride = period * math.ceil(BLOCK / period)
    share = BUDGET / 3 * stride**2 / frame.data.size
    reduce = partial(_equalised_powers, members=members, tops=tops, fit=fit, lead=lead)
    blocks = sample_blocks([frame.data], share, stride, reduce)
    blocks = blocks.where(blocks.fine > 1e-13 * blocks.level**2)
    return measure_points(blocks, lead.clip_low, lead.clip_high, lead.first_step)


def _equalised_powers(
    blocks: Image, members: Image, tops: Levels, fit: Fit, lead: Points
) -> tuple[Levels, Levels]:
    """`members` says which of a block's samples each plane has. A block near saturation gets no power."""
    sizes = members.sum(axis=1)
    means = blocks @ members.T / sizes
    sigma = np.maximum(NoiseModel(fit.a, fit.b).sigma(means), math.sqrt(lead.variance.min()))
    gains = 1 / (np.maximum(means, 0) + sigma / 2)
    gains /= np.sqrt(gains**2 @ sizes / BLOCK**2)[:, None]
    weights = gains**2 * sizes / BLOCK**2
    power = band_powers((blocks - means @ members) * (gains.astype(np.float32) @ members))[1]
    # Taking out each colour's mean has taken a little of the noise with it.
    power /= 1 - band_powers(members / np.sqrt(sizes)[:, None])[1].sum(axis=0)

    # Near black the clipped curve bends, so its mean over the colours is not its value at their mean.
    level = (weights * means).sum(axis=1)
    knots = means.min() + np.ptp(means) * np.linspace(0, 1, 100) ** 2
    curve = fit.expected(replace(lead, clip_high=math.inf), knots)
    bend = np.interp(level, knots, curve) / (weights * np.interp(means, knots, curve)).sum(axis=1)
    return level, power * (bend * (means + 3 * sigma < tops).all(axis=1))[:, None]
