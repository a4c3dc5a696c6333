"""The chain's steps for Python. Each takes a frame from `read` or an array, and returns the same kind.

An array is (H, W), or (pages, H, W) for a stack, whose pages share one noise model.
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clipdenoise.errors import ClipdenoiseError, UsageError
from clipdenoise.frame import MIN_SIDE, Frame, Image, as_frame, check_finite
from clipdenoise.frame.stack import Container, Series, Stack, check_count
from clipdenoise.io.ownership import check_target
from clipdenoise.io.profiles import load_profile, parse_profile
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.response import Response
from clipdenoise.pipeline.chain import declip_stored, denoise_frame
from clipdenoise.pipeline.saving import check_stack_writable_as, save, saving_stack
from clipdenoise.pipeline.stacks.pages import process_pages
from clipdenoise.pipeline.stacks.pooled import estimate_stacks
from clipdenoise.runtime.machine import thread_count
from clipdenoise.settings import Settings, no_progress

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
    stack = _as_stack(picture) or Stack.of(as_frame(picture))
    return estimate_stacks(iter([stack]), settings, "frame", no_progress)[1]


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
    if stack := _as_stack(picture):
        return _processed(stack, settings, declip_only=False)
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
    """Map a denoised picture to its true levels, past the clip levels (eq. 24), and rebuild clipped colours.

    A frame from `denoise` carries its model. An array needs `profile`, or `noise` if it clipped at 0 and 1.
    """
    settings = Settings(
        profile=_loaded(profile), noise=noise, highlights=highlights, response=response, threads=threads
    )
    if stack := _as_stack(picture):
        return _processed(stack, settings, declip_only=True)
    result = declip_stored(as_frame(picture), settings).frame
    return result if isinstance(picture, Frame) else result.data


def write(
    path: str | os.PathLike[str],
    picture: Frame | ArrayLike,
    *,
    channels: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write a frame or an array as a float32 TIFF, a FITS or a DNG, by the suffix of `path`.

    `channels` is what a TIFF holds: "green" (the default for a Bayer mosaic), "all", "mosaic", or
    plane names such as "G1" or "R,B". The file appears whole or not at all. One that clipdenoise did
    not write is replaced only with `overwrite`, and the frame's own source never is.
    """
    path = Path(path)
    if stack := _as_stack(picture):
        check_stack_writable_as(path, first := stack.page(0), channels)
        check_target(path, [], overwrite)
        with saving_stack(path, stack.container) as writer:
            for page in stack:
                writer.add(page)
            writer.finish([first])
        return
    frame = as_frame(picture)
    check_finite(frame.data)
    check_target(path, [Path(name) for name in (frame.source, frame.metadata.original) if name], overwrite)
    save(path, frame, channels=channels, threads=thread_count(None))


def _as_stack(picture: Frame | ArrayLike) -> Stack | None:
    if isinstance(picture, Frame) or (array := np.asarray(picture)).ndim != 3:
        return None
    if not len(array) or array.shape[2] < MIN_SIDE:
        raise ClipdenoiseError(
            f"expected a 2-D array, or a stack of (pages, height, width), not the shape {array.shape}"
        )
    check_count(len(array))
    series = Series("Q", (len(array),), shape=array.shape[1:])
    return Stack(Container((series,)), lambda number: as_frame(array[number]))


def _processed(stack: Stack, settings: Settings, *, declip_only: bool) -> Image:
    pages = np.empty((len(stack), *stack.container.series[0].shape), np.float32)
    for page, result in zip(pages, process_pages(stack, settings, declip_only=declip_only), strict=True):
        page[...] = result.frame.data
    return pages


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
