"""The steps that find how a frame's noise departs from its model: by region, or because of texture."""

from dataclasses import replace

import numpy as np

from clipdenoise.diagnostics import Code
from clipdenoise.estimation.lower_bound import trusted_share
from clipdenoise.estimation.uneven.factor import FactorMap, find_factor, local_level
from clipdenoise.estimation.uneven.powers import FEW_PATCHES, MANY_PATCHES, measure_powers, shading_variance
from clipdenoise.frame.tiles import bands
from clipdenoise.work import Work

#: The user is told of uneven noise from this ratio of sigmas on, and of filtering under this share.
NOTABLE_RATIO, NOTABLE_SHARE = 1.5, 0.6


def compare_with_patches(work: Work) -> None:
    """Whether the noise is uneven, and how much of it may be texture. A profile tells of another frame."""
    powers = measure_powers(work.frame, FEW_PATCHES)
    found = find_factor(work.frame, powers) if work.profile.is_uneven or not work.settings.has_model else None
    share = trusted_share(work.profile.uncertainty, powers, found)
    work.adopt(replace(work.profile, is_uneven=bool(found), trusted_share=share))
    if share < NOTABLE_SHARE:
        work.note(Code.FILTERING_REDUCED(share=share))
    if found:
        _note_uneven(work, found)


def map_variance(work: Work) -> None:
    """Each sample's variance over the model's: by the shading, and by what the frame shows besides."""
    frame, found = work.frame, None
    if work.profile.is_uneven or (work.is_page and not work.settings.has_model):
        powers = measure_powers(frame, MANY_PATCHES if work.profile.is_uneven else FEW_PATCHES)
        found = find_factor(frame, powers)
    if found:
        work.factor = found.of(frame)
        _note_uneven(work, found)
    if frame.variance:
        work.factor = np.ones(frame.data.shape[:2], np.float32) if work.factor is None else work.factor
        level = local_level(frame)
        for rows in bands(level.shape):
            work.factor[rows] *= shading_variance(frame, level[rows], np.s_[rows, :])


def _note_uneven(work: Work, found: FactorMap) -> None:
    lowest, highest = np.quantile(found.by_patch, [0.01, 0.99])
    if work.is_page:  # It may also depart from its channel's model as a whole.
        lowest, highest = min(lowest, 0), max(highest, 0)
    ratio = float(np.exp((highest - lowest) / 2))
    others = tuple(each for each in work.frame.diagnostics if each.code is not Code.NOT_LINEAR)
    # A camera curve makes the noise fall toward the highlights. That and texture have their own warnings.
    is_curve = found.by_level[-1] < found.by_level[0] and others != work.frame.diagnostics
    if ratio > NOTABLE_RATIO and not is_curve and work.profile.trusted_share >= NOTABLE_SHARE:
        work.frame = replace(work.frame, diagnostics=others).noted(Code.UNEVEN_NOISE(ratio=ratio))
