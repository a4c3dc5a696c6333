"""A model that the user gave, as two numbers or as a profile, made to fit a frame."""

import math
from dataclasses import replace

from clipdenoise.diagnostics import Code, includes
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.clipping import find_clip_levels
from clipdenoise.estimation.full_wells import find_saturation_peak, soft_saturation
from clipdenoise.estimation.histogram import Histogram, histograms
from clipdenoise.estimation.single import survey
from clipdenoise.frame import Frame
from clipdenoise.noise.profile import PlaneNoise, Profile
from clipdenoise.noise.shading import page_size
from clipdenoise.settings import check_noise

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
    planes, counted = {}, histograms(frame)
    check_noise((a, b), max(1, *(each.highest[-1] for each in counted.values())))
    for name, histogram in counted.items():
        if denoised:
            planes[name] = replace(_black_to_white(frame, name, histogram), a=a, b=b)
        else:
            planes[name] = _seen_in(frame, name, histogram, a, b)
    return Profile(a, b, planes, frame.white_level, frame.source).noted(*soft_saturation(frame, planes))


def fit_profile_to(frame: Frame, profile: Profile, *, denoised: bool = False) -> Profile:
    """The profile in the frame's units and with its clip levels, or an error if it cannot apply.

    A `denoised` picture no longer shows where it clipped, so it gets the profile's clip levels.
    """
    if not set(frame.layout.names) <= set(profile.planes):
        raise ClipdenoiseError(
            f"the profile is for the planes {', '.join(profile.planes)}, but the picture has "
            f"{', '.join(frame.layout.names)}: {_REMEDY}"
        )
    denoised = denoised or frame.is_denoised
    planes, maps = {}, {}
    for name, histogram in histograms(frame).items():
        stored = profile.planes[name]
        maps[name] = scale, shift = _conversion(frame, name, histogram, profile)
        a, b = _converted(stored.a, stored.b, scale, shift)
        low, high = (scale * level + shift for level in (stored.clip_low, stored.clip_high))
        plane = PlaneNoise(a, b, low, high, frame.black(name), stored.saturation)
        if not denoised:
            plane = _with_seen_clipping(frame, name, histogram, plane)
        elif frame.white_is_clip and low < 1:
            plane = replace(plane, clip_high=1.0, saturation="hard")
        planes[name] = plane

    a, b = _converted(profile.a, profile.b, *maps[frame.layout.main_planes[0]])
    fitted = replace(
        profile,
        a=a,
        b=b,
        planes=planes,
        white_level=frame.white_level,
        details={},
        single_exposure=profile.single_exposure if denoised else None,
        diagnostics=tuple(soft_saturation(frame, planes)),
    )
    if includes(profile.diagnostics, Code.ONE_LEVEL):
        fitted = fitted.noted(Code.PROFILE_OF_ONE_LEVEL())
    if any(conversion != (1, 0) for conversion in maps.values()):
        fitted = fitted.noted(Code.PROFILE_CONVERTED())
    if profile.shading and not frame.is_denoised and page_size(frame) != profile.shading.size:
        return replace(fitted, shading=None).noted(Code.SHADING_IGNORED())
    return fitted.noted(Code.SHADING(gain=profile.shading.most)) if profile.shading else fitted


def _black_to_white(frame: Frame, name: str, histogram: Histogram) -> PlaneNoise:
    if frame.white_level == 1 and not frame.white_is_clip and not _is_normalised(histogram):
        raise ClipdenoiseError(
            f"the values run from {histogram.lowest[0]:g} to {histogram.highest[-1]:g}, so the clip level "
            "is unknown: give it with --white-level, or scale the picture to clip at 1"
        )
    return PlaneNoise(0.0, 0.0, 0.0, 1.0, frame.black(name), "hard")


def _is_normalised(histogram: Histogram) -> bool:
    return NORMALISED[0] <= histogram.quantile(0.01) and histogram.quantile(0.99) <= NORMALISED[1]


def _converted(a: float, b: float, scale: float, shift: float) -> tuple[float, float]:
    return a * scale, b * scale**2 - a * scale * shift


def _conversion(frame: Frame, name: str, histogram: Histogram, profile: Profile) -> tuple[float, float]:
    """The scale and the shift that take a level of the profile to the frame's units."""
    plane, white = profile.planes[name], profile.white_level
    black, span = plane.black_level, white - plane.black_level
    if (black, white) == (frame.black(name), frame.white_level):
        return 1.0, 0.0
    # Floats and plain arrays declare no levels, so their values tell whether they are DN or normalised.
    bare, bare_profile = (frame.black(name), frame.white_level) == (0, 1), (black, white) == (0, 1)
    if bare and not frame.quantized and _is_normalised(histogram):
        return 1.0, 0.0
    top = plane.clip_high if math.isfinite(plane.clip_high) else _top_of_range(plane)
    if bare_profile and top <= NORMALISED[1]:
        return 1.0, 0.0

    drift = frame.black(name) - black
    # Else a DN must be the same in both, which a white that the user gave does not put in doubt.
    same_codes = (
        1 / WHITE_DRIFT < frame.white_level / white < WHITE_DRIFT
        or (frame.white_is_clip and not frame.is_raw and frame.white_level < white == 65535)
        or (bare and histogram.highest[-1] <= WHITE_DRIFT * white)
        or (bare_profile and top <= frame.white_level)
    )
    if not same_codes or (frame.is_raw and abs(drift) > BLACK_DRIFT * span):
        raise ClipdenoiseError(
            f"the profile is for levels {black:g} to {white:g}, but the picture has "
            f"{frame.black(name):g} to {frame.white_level:g}: if they are from one camera and setting, give "
            f"--black-level {black:g} --white-level {white:g}; else {_REMEDY}"
        )
    # A camera's black moves with its samples. One given for a picture only names another zero.
    return span / frame.span(name), 0.0 if frame.is_raw else -drift / frame.span(name)


def _top_of_range(plane: PlaneNoise) -> float:
    """The highest level that the profile was fitted at, or 1 where it does not say."""
    match plane.details.get("level_range"):
        case [_, int() | float() as top]:
            return top
    return 1.0


def _seen_in(frame: Frame, name: str, histogram: Histogram, a: float, b: float) -> PlaneNoise:
    plane = find_clip_levels(frame, name, histogram)
    peak = find_saturation_peak(histogram, plane, frame.is_raw)
    # The given noise may be too high, so only the frame's own can show that a peak is full wells.
    if peak and peak.width**2 < 2 * (a * peak.centre + b):
        plane = survey(frame, name, histogram).plane
    return replace(plane, a=a, b=b)


def _with_seen_clipping(frame: Frame, name: str, histogram: Histogram, known: PlaneNoise) -> PlaneNoise:
    """What the frame shows comes first. The profile's levels stand in where the data keeps within them."""
    seen = _seen_in(frame, name, histogram, known.a, known.b)
    if seen.saturation == "none" and known.saturation != "none":
        # A soft level is the foot of a peak, which may be too small to be found in this frame.
        room = 0.03 * abs(known.clip_high) if known.saturation == "soft" else 0
        if histogram.highest[-1] <= known.clip_high * (1 + 1e-6) + room and seen.clip_low < known.clip_high:
            seen = replace(seen, clip_high=known.clip_high, saturation=known.saturation)
    if seen.clip_low < known.clip_low <= histogram.lowest[0] and known.clip_low < seen.clip_high:
        seen = replace(seen, clip_low=known.clip_low)
    return seen
