"""Every step that changes samples, in its order, with the condition under which it runs.

Foi 2009 is stabilize (f), the filter, unstabilize (h^-1 and f^-1), and invert_clipping (C).
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from clipdenoise.calibration.banding import remove_banding
from clipdenoise.calibration.darks import equalize_read_noise, subtract_dark
from clipdenoise.calibration.defects import correct_defects, predict_known_defects
from clipdenoise.calibration.missing import (
    count_missing,
    inpaint,
    inpaint_defects,
    mask_missing,
    restore_missing,
)
from clipdenoise.calibration.outliers import limit_outliers
from clipdenoise.denoising import filtering
from clipdenoise.denoising.filtering import is_bm3d, is_stabilized
from clipdenoise.denoising.postfilters.chroma_noise import reduce_chroma_noise
from clipdenoise.denoising.postfilters.few_photons import mix_with_blurs, mixture_share
from clipdenoise.denoising.postfilters.grain import add_grain
from clipdenoise.denoising.postfilters.green_equilibration import equilibrate_greens
from clipdenoise.denoising.postfilters.local_means import restore_local_means
from clipdenoise.denoising.postfilters.stars import restore_stars, restore_wide_stars
from clipdenoise.frame import Frame, Image
from clipdenoise.frame.flags import DEFECTIVE
from clipdenoise.frame.tiles import Window
from clipdenoise.highlights.censoring import flag_saturated, note_averaged_clipping
from clipdenoise.highlights.declipping import invert_clipping
from clipdenoise.highlights.near_saturation import reestimate_near_clip_levels
from clipdenoise.highlights.reconstruction import (
    can_reconstruct,
    note_missing_colours,
    reconstruct_highlights,
)
from clipdenoise.pipeline import departures, measuring, recording
from clipdenoise.report.noise_map import map_noise
from clipdenoise.work import Work


class Step(NamedTuple):
    apply: Callable[[Work], None]
    when: Callable[[Work], object] = lambda work: True


def run(steps: Iterable[Step], work: Work) -> Work:
    for step in steps:
        if step.when(work):
            step.apply(work)
    return work


def has_missing(work: Work) -> bool:
    return work.missing is not None


def mix_at_few_photons(work: Work) -> None:
    def filter_again(tile: Image, window: Window) -> Image:
        part = Work(Frame(tile, work.layout, noise=work.profile), work.settings, work.threads)
        part.factor = None if work.factor is None else work.factor[window]
        return run(FILTER, part).clean

    mix_with_blurs(work, filter_again)


def restore_stars_of_page(work: Work) -> None:
    """As far as the result is the page's own. The rest has its stars from many pages, with less noise."""
    before = work.clean.copy()
    run(STARS, work)
    work.clean = before + (work.clean - before) * work.own_share


CALIBRATE = (
    Step(mask_missing),
    Step(inpaint_defects, lambda work: work.frame.count(DEFECTIVE)),
    Step(subtract_dark, lambda work: work.darks and not work.frame.is_denoised),
    Step(equalize_read_noise, lambda work: work.frame.variance),
    Step(measuring.undo_response, lambda work: work.response is not None),
)

#: For a stack, this runs once for each channel, on a frame that is pooled from its pages.
MEASURE = (
    Step(measuring.detect_mosaic, measuring.may_be_mosaic),
    Step(measuring.check_pattern, lambda work: work.layout.period > 1),
    Step(measuring.estimate_noise, lambda work: not work.settings.has_model),
    Step(measuring.adopt_supplied_model, lambda work: work.settings.has_model),
    Step(predict_known_defects, lambda work: work.frame.count(DEFECTIVE)),
    Step(correct_defects, lambda work: work.frame.is_raw and not work.settings.keep_hot_pixels),
    Step(measuring.estimate_shading_and_spectrum, lambda work: not work.settings.has_model),
    Step(measuring.estimate_tails, lambda work: not work.settings.has_model),
    Step(departures.compare_with_patches, lambda work: work.profile.uncertainty or work.profile.is_uneven),
    Step(measuring.validate_supplied_model, lambda work: work.settings.has_model),
    Step(measuring.recall_exposures, lambda work: work.frame.record and work.frame.record.stage == "merged"),
)

#: Filters other than BM3D get no post-filters, since they are there to be compared as they were published.
FILTER = (
    Step(filtering.stabilize, is_stabilized),
    Step(remove_banding, lambda work: is_stabilized(work) and work.spectrum.banding),
    Step(filtering.apply_bm3d, is_bm3d),
    Step(filtering.apply_other_filter, lambda work: not is_bm3d(work)),
    Step(filtering.refine, filtering.network_of),
    Step(equilibrate_greens, lambda work: is_bm3d(work) and work.layout.is_bayer),
    Step(reduce_chroma_noise, lambda work: is_bm3d(work) and work.layout.period > 1),
    Step(restore_local_means, is_stabilized),
    Step(filtering.unstabilize, is_stabilized),
)

#: A frame, or one page of a stack, by itself.
REMOVE_NOISE = (
    Step(count_missing, has_missing),
    Step(departures.map_variance, lambda work: work.factor is None),
    Step(inpaint, has_missing),
    Step(filtering.clip_to_levels),
    Step(limit_outliers, lambda work: work.profile.tails),
    *FILTER,
    Step(mix_at_few_photons, lambda work: is_bm3d(work) and mixture_share(work)),
)

STARS = (Step(restore_stars, is_bm3d), Step(restore_wide_stars, is_bm3d))

#: With `dims` 3, the pages are then filtered together. These steps lead a page there, and back.
BEFORE_SEQUENCE = (
    Step(filtering.stabilize),
    Step(remove_banding, lambda work: work.spectrum.banding),
    Step(filtering.stabilize_result),
)
AFTER_SEQUENCE = (Step(filtering.unstabilize), Step(restore_stars_of_page))

FINISH = (
    Step(reestimate_near_clip_levels),
    Step(flag_saturated),
    Step(note_averaged_clipping, lambda work: not work.frame.is_raw),
    Step(recording.check_result),
    Step(map_noise, lambda work: work.settings.maps_noise),
    Step(add_grain, lambda work: work.settings.keep_grain),
    Step(recording.record_denoised),
    Step(restore_missing, has_missing),
)

DENOISE = (*REMOVE_NOISE, *STARS, *FINISH)

#: In its place, for frames that are only to be averaged.
RECORD_MERGED = (
    Step(filtering.leave_unfiltered),
    Step(map_noise, lambda work: work.settings.maps_noise),
    Step(recording.record_merged),
    Step(restore_missing, has_missing),
)

#: It starts from a finished result, so `denoise --declip` gives what `denoise` and then `declip` give.
DECLIP = (
    Step(mask_missing),
    Step(measuring.undo_response, lambda work: work.response is not None),
    Step(
        measuring.detect_mosaic,
        lambda work: work.settings.profile and not work.frame.record and measuring.may_be_mosaic(work),
    ),
    Step(measuring.recall_model, lambda work: work.frame.noise is None),
    Step(inpaint, has_missing),
    Step(invert_clipping),
    Step(
        reconstruct_highlights, lambda work: work.settings.highlights == "rebuild" and can_reconstruct(work)
    ),
    Step(
        note_missing_colours, lambda work: work.settings.highlights == "rebuild" and not can_reconstruct(work)
    ),
    Step(recording.record_declipped),
    Step(restore_missing, has_missing),
)
