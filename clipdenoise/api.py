"""The chain's steps for Python. Each takes a frame from `read` or a 2-D array, and returns the same kind."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from clipdenoise.errors import UsageError
from clipdenoise.frame import Frame, Image, as_frame, check_finite
from clipdenoise.io.ownership import check_target
from clipdenoise.io.profiles import load_profile, parse_profile
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.response import Response
from clipdenoise.pipeline.chain import declip_stored, denoise_frame
from clipdenoise.pipeline.measuring import estimate_frames
from clipdenoise.pipeline.saving import save
from clipdenoise.runtime.machine import thread_count
from clipdenoise.settings import Settings

ProfileLike = Profile | dict[str, Any] | str | os.PathLike[str] | None


def estimate(
    picture: Frame | ArrayLike,
    *,
    spectrum: str = "auto",
    response: Response = None,
    keep_hot_pixels: bool = False,
    threads: int | None = None,
) -> Profile:
    """Measure the noise of one picture: the variance a*y + b and the clip levels, plane by plane.

    A frame's values run from 0 at black to 1 at white. An array keeps its own units.
    """
    settings = Settings(
        spectrum=spectrum, response=response, keep_hot_pixels=keep_hot_pixels, threads=threads
    )
    return estimate_frames([as_frame(picture)], settings, "frame").profile


def denoise(
    picture: Frame | ArrayLike,
    profile: ProfileLike = None,
    *,
    noise: tuple[float, float] | None = None,
    filter: str | Callable[..., Any] = "bm3d",
    preset: str = "standard",
    strength: float = 1.0,
    refine: bool = True,
    keep_grain: float = 0.0,
    spectrum: str = "auto",
    response: Response = None,
    keep_hot_pixels: bool = False,
    threads: int | None = None,
) -> Frame | Image:
    """Estimate the mean of each clipped sample (Foi 2009, eq. 23), as float32. The input is left as it is.

    The noise is estimated unless `profile` (from `estimate`, or a saved file) or `noise` = (a, b) gives it.
    """
    settings = Settings(
        profile=_loaded(profile),
        noise=noise,
        filter=filter,
        preset=preset,
        strength=strength,
        refine=refine,
        keep_grain=keep_grain,
        spectrum=spectrum,
        response=response,
        keep_hot_pixels=keep_hot_pixels,
        threads=threads,
    )
    result = denoise_frame(as_frame(picture), settings).frame
    return result if isinstance(picture, Frame) else result.data


def declip(
    picture: Frame | ArrayLike,
    profile: ProfileLike = None,
    *,
    noise: tuple[float, float] | None = None,
    highlights: str = "rebuild",
    response: Response = None,
    threads: int | None = None,
) -> Frame | Image:
    """Map a denoised picture to its true levels, up to about five deviations past a clip level (eq. 24).

    A frame from `denoise` carries its model. An array needs `profile`, or `noise` if it clipped at 0 and 1.
    """
    settings = Settings(
        profile=_loaded(profile), noise=noise, highlights=highlights, response=response, threads=threads
    )
    result = declip_stored(as_frame(picture), settings).frame
    return result if isinstance(picture, Frame) else result.data


def write(
    path: str | os.PathLike[str],
    picture: Frame | ArrayLike,
    *,
    channels: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write a frame or a 2-D array as a float32 TIFF or as a DNG, by the suffix of `path`.

    `channels` is what a TIFF holds: "green" (the default for a Bayer mosaic), "all", "mosaic", or
    plane names such as "G1" or "R,B". The file appears whole or not at all. One that clipdenoise did
    not write is replaced only with `overwrite`, and the frame's own source never is.
    """
    path, frame = Path(path), as_frame(picture)
    check_finite(frame.data)
    check_target(path, [Path(name) for name in (frame.source, frame.metadata.original) if name], overwrite)
    save(path, frame, channels=channels, threads=thread_count(None))


def _loaded(profile: ProfileLike) -> Profile | None:
    if isinstance(profile, str | os.PathLike):
        return load_profile(Path(profile))
    if isinstance(profile, Profile | dict):  # Either may have been edited.
        return parse_profile(profile if isinstance(profile, dict) else profile.to_dict())
    if profile is None:
        return None
    raise UsageError(
        f"a profile comes from estimate() or a file, not a {type(profile).__name__}: for (a, b), use noise="
    )
