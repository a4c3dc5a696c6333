"""A model that the user gave, as two numbers or as a profile, made to fit a frame."""

import math
from dataclasses import replace

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.clipping import find_clip_levels
from clipdenoise.estimation.histogram import Histogram, histograms
from clipdenoise.frame import Frame
from clipdenoise.noise.profile import PlaneNoise, Profile

#: One camera's declared white moves by less than this factor from setting to setting.
WHITE_DRIFT = 1.3
#: And its measured black by less than this share of the range.
BLACK_DRIFT = 0.005
#: Data in normalised units, noise and all, mostly lies between these.
NORMALISED = (-0.5, 1.5)

_REMEDY = "estimate a profile from a file like this one, or give --noise A,B"


def profile_for_noise(frame: Frame, a: float, b: float, *, denoised: bool = False) -> Profile:
    """The model (a, b) for every plane, with the clip levels that the frame shows.

    A `denoised` picture shows none, so it is taken to have been clipped at black and white.
    """
    planes = {}
    for name, histogram in histograms(frame).items():
        if denoised:
            planes[name] = replace(_black_to_white(frame, name, histogram), a=a, b=b)
        else:
            planes[name] = replace(find_clip_levels(frame, name, histogram), a=a, b=b)
    return Profile(a, b, planes, frame.white_level, frame.source)


def fit_profile_to(frame: Frame, profile: Profile, *, denoised: bool = False) -> Profile:
    """The profile in the frame's units and with its clip levels, or an error if it cannot apply.

    A `denoised` picture no longer shows where it clipped, so it gets the profile's clip levels.
    """
    if not set(frame.layout.names) <= set(profile.planes):
        raise ClipdenoiseError(
            f"the profile is for the planes {', '.join(profile.planes)}, but the picture has "
            f"{', '.join(frame.layout.names)}: {_REMEDY}"
        )
    denoised = denoised or (frame.record is not None and frame.record.stage != "simulated")
    planes, warnings = {}, []
    for name, histogram in histograms(frame).items():
        plane = _convert(frame, name, histogram, profile)
        if frame.white_is_clip:
            plane = replace(plane, clip_high=1.0, saturation="hard")
        planes[name] = plane if denoised else _with_seen_clipping(frame, name, histogram, plane)
    if profile.white_level != frame.white_level or any(
        plane.black_level != profile.planes[name].black_level for name, plane in planes.items()
    ):
        warnings.append("the profile was measured with other black or white levels, and was converted")
    # The pooled pair changes units as the planes that it stands for do.
    name = (frame.layout.greens or frame.layout.names)[0]
    pooled = replace(profile.planes[name], a=profile.a, b=profile.b)
    pooled = _convert(frame, name, None, replace(profile, planes={name: pooled}))
    return replace(
        profile,
        a=pooled.a,
        b=pooled.b,
        planes=planes,
        white_level=frame.white_level,
        warnings=tuple(warnings),
        details={},
    )


def _black_to_white(frame: Frame, name: str, histogram: Histogram) -> PlaneNoise:
    if frame.white_level == 1 and not frame.white_is_clip and not _is_normalised(histogram):
        raise ClipdenoiseError(
            f"the values run from {histogram.lowest[0]:g} to {histogram.highest[-1]:g}, so the clip level "
            "is unknown: give it with --white-level, or scale the picture to clip at 1"
        )
    return PlaneNoise(0.0, 0.0, 0.0, 1.0, frame.black(name), "hard")


def _is_normalised(histogram: Histogram) -> bool:
    return NORMALISED[0] <= histogram.quantile(0.01) and histogram.quantile(0.99) <= NORMALISED[1]


def _convert(frame: Frame, name: str, histogram: Histogram | None, profile: Profile) -> PlaneNoise:
    return replace(profile.planes[name], details={})


def _with_seen_clipping(frame: Frame, name: str, histogram: Histogram, plane: PlaneNoise) -> PlaneNoise:
    return replace(find_clip_levels(frame, name, histogram), a=plane.a, b=plane.b)
