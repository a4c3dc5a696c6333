"""From the frames of one scene to one result.

Each frame is read twice, so that memory does not grow with their number: first to find how it differs from
the reference, and then, when all exposures are known, to average it in. The mean's noise is slightly
correlated, and an undenoised mean is stored without its variance map, so one step is better than two.
"""

import math
import os
from contextlib import suppress
from dataclasses import replace

import numpy as np

from clipdenoise.calibration.defects import correct_defects
from clipdenoise.calibration.missing import unmask
from clipdenoise.denoising.filters import find_filter
from clipdenoise.diagnostics import Code
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.single import estimate_frame
from clipdenoise.frame import MONOCHROME, Frame, Image, Indices, Mask
from clipdenoise.frame.cells import Cells
from clipdenoise.frame.flags import MISSING, SATURATED
from clipdenoise.highlights.reconstruction import can_reconstruct, reconstruct_highlights
from clipdenoise.merging.averaging import RunningMean
from clipdenoise.merging.censoring import Censoring, blown_edges, near_clip, without
from clipdenoise.merging.placing import BinnedFrame, Placement, place
from clipdenoise.merging.transients import transients
from clipdenoise.merging.warping import aligned
from clipdenoise.noise.special import ramp
from clipdenoise.pipeline.bursts import Burst, BurstReader
from clipdenoise.pipeline.method import DECLIP, DENOISE, RECORD_MERGED, run
from clipdenoise.runtime.blas import one_blas_thread
from clipdenoise.runtime.threads import in_threads
from clipdenoise.settings import Progress, Settings, no_progress
from clipdenoise.work import Work

#: A frame whose mismatch exceeds this is left out. Unrelated scenes have about 1.
OTHER_SCENE = 0.65
#: In pixels: a shift that moves a fixed pattern off itself, and one that does not.
STILL = 1.0, 0.3
#: The reference is searched for transients against so many frames.
COMPARED_FRAMES = 3
#: The shares of the progress that end the first pass and the second.
PLACED, AVERAGED = 0.25, 0.6


def merge_burst(
    burst: Burst, settings: Settings, progress: Progress = no_progress, *, denoise: bool
) -> Frame:
    with one_blas_thread():
        reader = BurstReader(burst, settings)
        placements, usable = _place_frames(reader, lambda done: progress(PLACED * done))
        work, unseen = _average(
            reader, placements, usable, lambda done: progress(PLACED + (AVERAGED - PLACED) * done)
        )
        work.progress = lambda done: progress(AVERAGED + (1 - AVERAGED) * done)
        if not settings.has_model:
            with suppress(ClipdenoiseError):  # A mean that shows no noise has no pattern either.
                _add_fixed_pattern(work, [each["shift"] for each in work.made_with["frames"]])
        run(DENOISE if denoise else RECORD_MERGED, work)
        run(DECLIP if denoise and settings.declip else (), work).writable_flags()[unseen] |= SATURATED
    return work.frame


def _place_frames(reader: BurstReader, progress: Progress) -> tuple[dict[int, Placement], Image]:
    """Those of the reference's scene, by number and after it; and by cell, how far it is usable itself."""
    work, names, first = reader.work, reader.burst.names, reader.burst.reference
    reference, placements = BinnedFrame.of(work.frame, reader.cells), {first: Placement.unmoved(work.frame)}
    compared: list[Image] = []
    others = [number for number in range(len(names)) if number != first]

    def binned(number: int) -> tuple[BinnedFrame, float]:
        return BinnedFrame.of(frame := reader.read(number), reader.cells), reader.stated_gain(frame)

    placed = in_threads(lambda pair: place(reference, *pair), map(binned, others), min(work.threads, 2))
    for done, (number, (placement, greys)) in enumerate(zip(others, placed, strict=True), 1):
        if placement.mismatch < OTHER_SCENE:
            placements[number] = placement
            compared += [greys] * (len(compared) < COMPARED_FRAMES)
        progress(done / len(others))
    if left_out := [name for number, name in enumerate(names) if number not in placements]:
        if len(placements) == 1:
            raise ClipdenoiseError("no other frame shows the reference's scene: check the inputs")
        work.note(Code.FRAMES_LEFT_OUT(frames=left_out))
    work.note(*[Code.SINGLE_FRAME()] * (not others))
    usable = without(reader.cells.share(work.frame.flagged(MISSING)))
    return placements, usable * (1 - transients(compared)) if len(compared) > 1 else usable


def _average(
    reader: BurstReader, placements: dict[int, Placement], usable: Image, progress: Progress
) -> tuple[Work, tuple[Indices, ...]]:
    """Also the places that are blown in the reference, and that no other frame shows."""
    work, cells, first = reader.work, reader.cells, reader.burst.reference
    censoring, censored, allowed = Censoring.of(placements), None, np.ones_like(usable)
    if first in censoring.highest:
        allowed -= blown_edges(work.frame, cells)
        censoring.cut_off(work.writable_samples(), work.layout)
    else:
        censored = _guess_highlights(work)
    factor = np.ones_like(usable)
    if work.factor is not None:
        factor = Cells.of(MONOCHROME, cells.side).means(work.factor)[0]
    mean, order = RunningMean(work.frame, cells, usable, factor, censored), censoring.order()
    for done, number in enumerate(order, 1):
        frame = aligned(
            reader.read(number, placements[number].profile), placements[number], censoring, number, cells
        )
        mean.add(replace(frame, usable=frame.usable * allowed))
        del frame
        progress(done / len(order))

    if censored is not None:
        censoring.cut_off(mean.mean, work.layout)
    model, factor = mean.variance()
    work.frame = replace(work.frame, quantized=False, metadata=replace(work.frame.metadata, noise_profile={}))
    work.adopt(censoring.profile(work.profile, model))
    work.factor = np.ascontiguousarray(
        mean.by_sample(factor, slice(0, None)).reshape(work.frame.data.shape[:2])
    )
    unseen = () if censored is None else censored & (mean.by_sample(mean.filled, slice(0, None)) < 0.5)
    if work.missing is not None:
        unmask(work, mean.is_seen())
    shares = dict(zip([first, *order], mean.frame_shares(), strict=True))
    # Beside the noise that clipped, the filter leaves less of a mean than of one frame.
    work.made_with["remaining_error"] = (
        find_filter(work.settings.filter).remaining_error / len(censoring.highest) ** 0.5
    )
    work.made_with["frames"] = [
        {
            "name": os.path.basename(reader.burst.names[number]),
            "exposure_ev": round(math.log2(each.gain), 3),
            "shift": round(each.shift, 2),
            "share": round(shares[number], 4),
        }
        for number, each in placements.items()
    ]
    return work, np.nonzero(unseen)


def _guess_highlights(work: Work) -> Mask:
    """The reference's censored samples, which are reconstructed for where no other frame will show them."""
    censored = near_clip(work.frame)
    if work.settings.declip and work.settings.highlights == "rebuild" and can_reconstruct(work):
        alone = Work(replace(work.frame, flags=None), work.settings, work.threads)
        alone.clean = work.writable_samples()
        alone.bounds = {name: [each.clip_low, each.clip_high] for name, each in work.models.items()}
        reconstruct_highlights(alone)
    return censored


def _add_fixed_pattern(work: Work, shifts: list[float]) -> None:
    """What all frames share does not average out where they lie still, so their mean is measured anew."""
    profile, still = work.profile, float(ramp(np.array(shifts[1:]), *STILL).sum() / len(shifts))
    if not still:
        return
    if work.frame.is_raw and not work.settings.keep_hot_pixels:
        correct_defects(work)
    found = estimate_frame(work.frame, threads=work.threads).profile
    level = float(np.nanmedian(work.frame.data[::7, ::7]))
    shown = float((found.a * level + found.b) / max(profile.a * level + profile.b, 1e-30))
    ratio = 1 + min(max(shown - 1, 0), len(shifts) * still**2)
    planes = {
        name: replace(each, a=ratio * each.a, b=ratio * each.b) for name, each in profile.planes.items()
    }
    work.adopt(replace(profile, a=ratio * profile.a, b=ratio * profile.b, planes=planes))
