"""The last steps: the check of what was removed, and the record that makes a frame a result."""

import math
from dataclasses import replace

from clipdenoise.denoising.filters import find_filter
from clipdenoise.diagnostics import OF_FILES, Code
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.check import check_removed, noise_reduction
from clipdenoise.frame import Frame, Record, Stage
from clipdenoise.frame.flags import with_bounds_flagged
from clipdenoise.highlights.declipping import censoring_levels
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.response import apply_response
from clipdenoise.work import Work


def check_result(work: Work) -> None:
    """A result that contradicts the model is refused, unless the user's own choices may be why."""
    settings, check = work.settings, check_removed(work.frame, work.clean, work.factor, is_page=work.is_page)
    work.check = check.to_dict()
    if not (found := check.contradiction):
        return
    choices = {
        settings.model_option or "": settings.has_model,
        "--filter": settings.filter != "bm3d",
        "--strength": settings.strength > 1,
    }
    chosen = [option for option in choices if choices[option]]
    doubtful = {
        "--cfa": work.layout.pattern and not work.frame.is_raw,
        "--response": work.frame.may_have_curve,
    }
    options = chosen or ["--black-level", "--white-level", *filter(doubtful.get, doubtful)]
    diagnostic = Code.REMOVED_SIGNAL(
        level=found.level, residual=found.residual, bias=found.bias, options=options
    )
    if not (chosen and math.isfinite(found.residual + found.bias)):
        remedy = "" if chosen else ", or give the model with --noise A,B"
        raise ClipdenoiseError(f"no result is written, because {diagnostic.message}{remedy}")
    work.note(diagnostic)


def record_denoised(work: Work) -> None:
    assert work.check is not None  # It was made before any grain was added, and this figure comes after.
    error = find_filter(work.settings.filter).remaining_error
    if "along" not in work.made_with:  # What other pages take off that error is not known.
        work.check["stops"] = noise_reduction(work.frame, work.clean, error, is_page=work.is_page)
    error = max(error, 1 - work.profile.trusted_share)
    work.made_with = {**work.settings.recorded(), "remaining_error": error, "refiner": None} | work.made_with
    work.bounds = {name: list(censoring_levels(model)) for name, model in work.clipped_models.items()}
    _record(work, "denoised")


def record_merged(work: Work) -> None:
    _record(work, "merged")


def record_declipped(work: Work) -> None:
    work.check = work.frame.record.check if work.frame.record else None
    _record(work, "declipped")


def _record(work: Work, stage: Stage) -> None:
    """The result takes the input's place, back under its camera curve."""
    # That matters to a profile, which may meet other levels. Here the model holds where it is used.
    work.frame = work.frame.without_note(Code.ONE_LEVEL)
    bounds: dict[str, list[float | None]] = {}
    for name, pair in work.bounds.items():
        bounds[name] = [
            apply_response(end, work.response).item() if math.isfinite(end) else None for end in pair
        ]
    record = Record(stage, recorded_profile(work.frame).to_dict(), work.made_with, bounds, check=work.check)
    work.set_samples(apply_response(work.clean, work.response))
    work.frame = with_bounds_flagged(replace(work.frame, quantized=False, record=record), work.threads)


def recorded_profile(frame: Frame) -> Profile:
    """The frame's model, with the diagnostics that will still hold when its file is read again."""
    assert frame.noise is not None
    return frame.noise.noted(*(each for each in frame.diagnostics if each.code not in OF_FILES))
