"""Flagging saturated samples: those whose level cannot be estimated, and is only a lower bound.

On a plateau, the unclipped samples give the level of the clipped ones. Around a narrow highlight they belong
to the slope that leads up to it, and say nothing of its height. So a clipped sample is flagged as censored
unless its neighbours of the same colour look like a plateau. The rules are our own, with limits set on
simulated highlights. They can flag bright texture that noise alone has clipped.
"""

from functools import partial
from typing import Any

import numpy as np

from clipdenoise.diagnostics import Code
from clipdenoise.estimation.full_wells import full_well_depths
from clipdenoise.frame import Image, Indices, colour_of
from clipdenoise.frame.flags import SATURATED
from clipdenoise.frame.layout import at_steps, nearest_of_own_colour
from clipdenoise.frame.tiles import in_bands
from clipdenoise.highlights.clip_distance import at_model_sigma, clip_tables
from clipdenoise.highlights.declipping import CENSORING_SIGMAS
from clipdenoise.runtime.compiled import kernel
from clipdenoise.work import Work

#: In sigmas under the clip level: where a flagged sample is put, safely past the censoring level.
BOUND = 0.75 * CENSORING_SIGMAS
#: How many samples of its colour are looked at, and how many of them count as touching it.
NEIGHBOURS, TOUCHING = 48, 8
#: A sample is censored if so many of its nearest neighbours are all clipped, or the second number on a slope.
#: The third is the standard errors by which a plateau's unclipped samples must outnumber a slope's.
STRICT, LENIENT = (20, 4, 4), (32, 6, 1)
#: In a range of fewer sigmas than this, C reaches far and a needless flag is a large error: LENIENT holds.
NOISY = 30
#: In sigmas under the clip level: a plateau's unclipped samples lie within the first. A neighbour past one of
#: the others shows a slope, an edge, or a cliff.
PLATEAU_SIGMAS, SLOPE, EDGE, CLIFF = 2.0, 2.5, 8.0, 14.0
#: Of so many samples, half should be clipped. A mean of four frames has under this share.
FEWEST_NEAR, AVERAGED_SHARE = 400, 0.3


def flag_saturated(work: Work) -> None:
    """Flag the full wells and the clipped samples of narrow highlights, and raise them to their bound."""
    if (tables := clip_tables(work, 1)) is None:
        return
    layout, (clips, scales) = work.layout, tables
    # Corrected shading, or a mean of frames, would pass for a spread that is not the noise's.
    is_altered = work.frame.variance or work.profile.single_exposure
    depths = {} if is_altered else full_well_depths(work.frame, work.clipped_models)
    # The filter mixes the two greens, so one's wells spoil the other's estimate.
    by_colour = {colour_of(name): 2 * depths[name] + 0.5 for name in sorted(depths, key=depths.__getitem__)}
    wells = layout.table({name: by_colour.get(colour_of(name), -np.inf) for name in layout.names})
    steps = nearest_of_own_colour(layout, NEIGHBOURS)
    flags = work.writable_flags().reshape(len(work.clean), -1)
    own, theirs = np.stack([clips, scales, wells], 2), np.stack([at_steps(each, steps) for each in tables], 2)
    with at_model_sigma(work) as (clean, noisy):
        flag = partial(_flag, clean, noisy, flags, own, steps, theirs)
        in_bands(lambda rows: flag(rows.start, rows.stop), clean.shape, work.threads)

    def raise_to_bound(rows: slice) -> None:
        y, x = np.divmod(np.flatnonzero(flags[rows] & SATURATED != 0), flags.shape[1])
        site = y % len(clips), x % clips.shape[1]
        clean[rows][y, x] = np.maximum(clean[rows][y, x], clips[site] - BOUND / scales[site])

    in_bands(raise_to_bound, flags.shape, work.threads, layout.period)


def note_averaged_clipping(work: Work) -> None:
    """At a true level of the clip level, the mean lies 0.4 sigmas under it and half the samples on it."""
    for name, index in work.layout.sites():
        model, step = work.models[name], max(work.clean[index].size // 200_000, 1)
        if work.profile.planes[name].saturation == "hard" and (sigma := model.sigma_at_clip(model.clip_high)):
            near = np.abs(work.clean[index][::step] - (model.clip_high - 0.4 * sigma)) < 0.15 * sigma
            clipped = work.frame.data[index][::step][near] >= np.float32(model.clip_high)
            if len(clipped) > FEWEST_NEAR and clipped.mean() < AVERAGED_SHARE:
                work.note(Code.AVERAGED_CLIPPING())


@kernel
def _flag(
    clean: Image, noisy: Image, flags: Any, own: Image, steps: Indices, theirs: Image, top: int, bottom: int
) -> None:
    """By site, `own` is the clip level, scale and wells' reach, and `theirs` the former two at `steps`."""
    (down, across), (height, width) = own.shape[:2], noisy.shape
    shortfalls = np.empty(NEIGHBOURS, np.float32)
    for y in range(top, bottom):
        for dx in range(across):
            (clip, scale, wells), around = own[y % down, dx], steps[y % down, dx]
            levels, units = theirs[y % down, dx, 0], theirs[y % down, dx, 1]
            for x in range(dx, width if scale else 0, across):
                estimate = (clip - clean[y, np.uint64(x)]) * scale
                is_censored = estimate <= wells and _touches_clipped(noisy, own, y, x)
                if not is_censored and noisy[y, np.uint64(x)] >= clip and estimate > CENSORING_SIGMAS:
                    for k in range(NEIGHBOURS):
                        v, u = np.uint64(y + around[k, 0]), np.uint64(x + around[k, 1])  # Negative ones wrap.
                        is_inside = v < np.uint64(height) and u < np.uint64(width)
                        shortfalls[k] = (levels[k] - noisy[v, u]) * units[k] if is_inside else np.nan
                    is_censored = not _is_recoverable(shortfalls, clip * scale < NOISY)
                if is_censored:
                    flags[y, x] |= SATURATED


@kernel
def _touches_clipped(noisy: Image, own: Image, y: int, x: int) -> bool:
    for v in range(max(y - 1, 0), min(y + 2, noisy.shape[0])):
        for u in range(max(x - 1, 0), min(x + 2, noisy.shape[1])):
            if noisy[v, u] >= own[v % len(own), u % own.shape[1], 0]:
                return True
    return False


@kernel
def _is_recoverable(shortfalls: Image, is_noisy: bool) -> bool:
    """By the samples around, nearest first. Those outside the frame are NaN."""
    alone, sloping, errors = LENIENT if is_noisy else STRICT
    run = 0
    for k in range(NEIGHBOURS):
        if shortfalls[k] > 0:
            break
        run += shortfalls[k] <= 0
    if run >= alone:
        return False
    clipped = _under(shortfalls, NEIGHBOURS, 1e-30)
    unclipped = _under(shortfalls, NEIGHBOURS, PLATEAU_SIGMAS) - clipped
    lower = _under(shortfalls, NEIGHBOURS, 3 * PLATEAU_SIGMAS) - unclipped - clipped
    if run >= sloping and unclipped < clipped / 4 and _any_over(shortfalls, NEIGHBOURS, SLOPE):
        return False
    # A slope has about as many samples in one span of levels as in the next. A plateau has more at its own.
    is_thin = unclipped - lower / 2 < errors * np.sqrt(0.75 * lower + 0.25) + clipped / 20
    if not (is_thin and _any_over(shortfalls, NEIGHBOURS, EDGE)):
        return True
    # In bright texture, a sample that clips alone has more likely been carried there by the noise.
    is_alone = _under(shortfalls, TOUCHING, 1e-30) < 3
    return is_alone and (is_noisy or not _any_over(shortfalls, TOUCHING, CLIFF))


@kernel
def _under(values: Image, count: int, limit: float) -> int:
    found = 0
    for k in range(count):
        found += values[k] < np.float32(limit)
    return found


@kernel
def _any_over(values: Image, count: int, limit: float) -> bool:
    found = False
    for k in range(count):
        found |= values[k] > np.float32(limit)
    return found
