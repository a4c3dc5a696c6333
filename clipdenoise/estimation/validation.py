"""A model that the user gave, held against the frame's own noise."""

from clipdenoise.diagnostics import Code, includes
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.estimate import variance_ratio
from clipdenoise.estimation.single import estimate_frame
from clipdenoise.estimation.spectrum import with_spectrum
from clipdenoise.frame import Frame
from clipdenoise.noise.profile import Profile

#: In sigmas. A little under 2, so that a model which is off by 2 is caught despite the estimate's error.
MAX_SIGMA_RATIO = 1.75
#: An estimate that is less sure than this may be mere texture, and cannot show that a model is too weak.
MAX_UNCERTAINTY = 0.2


def validate_model(frame: Frame, given: Profile, option: str, threads: int) -> Profile:
    """`given`, with a warning if the frame contradicts it."""
    if given.shading:  # The plain estimate would be the one at fault.
        return given
    try:
        estimate = estimate_frame(frame, threads=threads)
        if not 1 / MAX_SIGMA_RATIO < (ratio := variance_ratio(given, estimate) ** 0.5) < MAX_SIGMA_RATIO:
            # Correlated noise hides at the frequencies that were measured.
            estimate = with_spectrum(
                frame, estimate, "correlated" if given.spectrum and ratio > 1 else "auto"
            )
    except ClipdenoiseError:  # Such frames are what the option is for.
        return given
    ratio, measured = variance_ratio(given, estimate) ** 0.5, estimate.profile
    is_uncertain = includes(measured.diagnostics, Code.UNCERTAIN)
    figures = {"option": option, "ratio": ratio, "a": measured.a, "b": measured.b}
    if ratio > MAX_SIGMA_RATIO:
        return given.noted(Code.MODEL_TOO_STRONG(**figures))
    if ratio < 1 / MAX_SIGMA_RATIO and measured.uncertainty < MAX_UNCERTAINTY and not is_uncertain:
        return given.noted(Code.MODEL_TOO_WEAK(**figures))
    return given
