"""What the user is told about a result that may be wrong, and when there is no result."""

from clipdenoise.denoising.filters.interface import Filter
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.check import Check
from clipdenoise.noise.profile import Profile
from clipdenoise.settings import Settings

IGNORES_SPECTRUM = "this filter cannot follow correlated noise: the default one, bm3d, removes more of it"
#: With less of the filtering left than this, the user is told.
NOTICEABLE = 0.5


def judged(profile: Profile, check: Check, share: float, method: Filter, settings: Settings) -> Profile:
    """The profile with the result's warnings. A result that only we are to blame for is refused."""
    if profile.spectrum and not method.uses_spectrum:
        profile = profile.warned(IGNORES_SPECTRUM)
    if share < NOTICEABLE:
        profile = profile.warned(
            f"only {share:.0%} of the filtering is applied, because texture all over the frame may have been "
            "taken for noise: for all of it, use --noise, or a --profile from a smoother scene"
        )
    if not check.contradiction:
        return profile
    if chosen := _chosen(settings):
        return profile.warned(f"{check.contradiction}: look at the result, and check {' and '.join(chosen)}")
    raise ClipdenoiseError(
        f"no result is written, because {check.contradiction}: check --black-level, --white-level, --cfa and "
        "--response, or give the model with --noise A,B"
    )


def _chosen(settings: Settings) -> list[str]:
    options = {
        "--noise": settings.noise is not None,
        "--profile": settings.profile is not None,
        "--filter": settings.filter != "bm3d",
        "--strength": settings.strength > 1,
    }
    return [option for option, is_chosen in options.items() if is_chosen]
