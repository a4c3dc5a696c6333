"""The method for Python. Each function takes a frame from `read` or an array, and changes neither."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from clipdenoise.arrays import Picture, as_stack, like
from clipdenoise.diagnostics import Code, includes
from clipdenoise.errors import UsageError
from clipdenoise.frame import Frame, Image, check_finite
from clipdenoise.io.ownership import check_target
from clipdenoise.io.profiles import load_profile, parse_profile
from clipdenoise.io.reading import read
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.response import Response
from clipdenoise.pipeline.bursts import Burst
from clipdenoise.pipeline.driver import process
from clipdenoise.pipeline.estimating import estimate_stacks
from clipdenoise.pipeline.merging import merge_burst
from clipdenoise.pipeline.saving import check_stack_writable_as, save, saving_stack
from clipdenoise.runtime.machine import thread_count
from clipdenoise.settings import Settings

ProfileLike = Profile | dict[str, Any] | str | os.PathLike[str] | None


def estimate(
    picture: Picture,
    *,
    axes: str | None = None,
    cfa: str | None = None,
    spectrum: str = "auto",
    response: Response = None,
    keep_hot_pixels: bool = False,
    threads: int | None = None,
) -> Profile:
    """Measure a picture's noise: the variance a*y + b and the clip levels, plane by plane.

    picture: a frame, whose units run from 0 at black to 1 at white; or an array in any units, which a, b
        and the clip levels then have too. NaN and masked samples are missing.
    axes: an array's, as in tifffile: "YX" and "QYX" by default, "YXS" for RGB, or such as "TCYX".
        The pages of each channel C share one model.
    cfa: an array's colour pattern, such as "RGGB". Without it, a mosaic is detected.
    spectrum: "auto", "white" or "correlated".
    response: the camera curve to undo: "srgb", a gamma, or the linear values of evenly spaced codes.

    >>> import numpy as np
    >>> photons = np.random.default_rng(0).poisson(np.tile(np.linspace(5, 500, 512), (512, 1)))
    >>> round(estimate(2.0 * photons).a, 1)  # The gain, in the array's units for a photon
    2.0
    """
    settings = Settings(
        spectrum=spectrum, response=response, keep_hot_pixels=keep_hot_pixels, threads=threads
    )
    profile = estimate_stacks(iter([as_stack(picture, axes, cfa)]), settings)[1]
    if not isinstance(picture, Frame) and includes(profile.diagnostics, Code.MOSAIC_DETECTED):
        # Programs look for the plane Y in the profile of an array that they take for grey.
        green = profile.planes.get("G1") or profile.planes.get("G") or profile.planes["Y"]
        return replace(profile, planes={"Y": green} | profile.planes)
    return profile


def denoise(
    picture: Picture,
    profile: ProfileLike = None,
    *,
    axes: str | None = None,
    cfa: str | None = None,
    noise: tuple[float, float] | None = None,
    filter: str | Callable[..., Any] = "bm3d",
    preset: str = "standard",
    strength: float = 1.0,
    refine: bool = True,
    keep_grain: float = 0.0,
    dims: int = 2,
    spectrum: str = "auto",
    response: Response = None,
    keep_hot_pixels: bool = False,
    threads: int | None = None,
) -> Frame | Image:
    """Estimate each clipped sample's mean (Foi 2009, eq. 23), as float32 in the picture's form and units.

    profile: from `estimate`, its dictionary, or a saved one's path. Without a model, the noise is estimated.
    noise: the model as (a, b), for the variance a*y + b in the picture's units.
    filter: "bm3d", "sadct", "llmse", "bilateral", "reference", or a function(image, sigma).
    preset: "fast", "standard" or "best". `refine` lets a small network refine BM3D's result.
    strength: the sigma to assume, over the model's. `keep_grain` is the share of the noise to put back.
    dims: 3 lets the pages of a movie or a z-stack help each other. With 2, each is filtered alone.
    The rest is as for `estimate`. An array whose result is in doubt raises a `ClipdenoiseWarning`.

    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).normal(0.5, 0.1, (128, 128))
    >>> bool(denoise(noisy, noise=(0, 0.1**2)).std() < 0.01)
    True
    """
    settings = Settings(
        profile=_loaded(profile),
        noise=noise,
        filter=filter,
        preset=preset,
        strength=strength,
        refine=refine,
        keep_grain=keep_grain,
        dims=dims,
        spectrum=spectrum,
        response=response,
        keep_hot_pixels=keep_hot_pixels,
        threads=threads,
    )
    return like(picture, axes, process(as_stack(picture, axes, cfa), settings, denoise=True, declip=False))


def declip(
    picture: Picture,
    profile: ProfileLike = None,
    *,
    axes: str | None = None,
    cfa: str | None = None,
    noise: tuple[float, float] | None = None,
    highlights: str = "rebuild",
    response: Response = None,
    threads: int | None = None,
) -> Frame | Image:
    """Map a denoised picture to its true levels, which may lie past the clip levels (Foi 2009, eq. 24).

    A frame from `denoise` carries its model. An array needs `profile`, or `noise` if it clipped at 0 and 1.
    highlights: "rebuild" reconstructs a saturated colour from the others; "bound" leaves a lower bound.

    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).normal(np.linspace(0.3, 1.1, 256), 0.1, (256, 256)).clip(0, 1)
    >>> clean = denoise(noisy, noise=(0, 0.1**2))
    >>> round(float(declip(clean, noise=(0, 0.1**2))[:, -4:].mean()), 1)
    1.1
    """
    settings = Settings(
        profile=_loaded(profile), noise=noise, highlights=highlights, response=response, threads=threads
    )
    return like(picture, axes, process(as_stack(picture, axes, cfa), settings, denoise=False, declip=True))


def merge(
    frames: Iterable[Picture | str | os.PathLike[str]],
    profile: ProfileLike = None,
    *,
    reference: int = 0,
    denoise: bool = True,
    declip: bool = True,
    axes: str | None = None,
    cfa: str | None = None,
    noise: tuple[float, float] | None = None,
    filter: str | Callable[..., Any] = "bm3d",
    preset: str = "standard",
    strength: float = 1.0,
    refine: bool = True,
    keep_grain: float = 0.0,
    highlights: str = "rebuild",
    spectrum: str = "auto",
    response: Response = None,
    keep_hot_pixels: bool = False,
    threads: int | None = None,
) -> Frame | Image:
    """Align and average frames of one scene, then denoise and declip their mean.

    frames: frames, arrays, or paths, which are read one at a time. `axes` and `cfa` describe one array.
    reference: the place of the one that gives the result its framing, its exposure and its form.
    denoise, declip: False stops before that step.
    The rest is as for `denoise` and `declip`. The record's settings list what each frame gave.

    >>> import numpy as np
    >>> frames = np.random.default_rng(0).normal(0.5, 0.1, (4, 128, 128))
    >>> round(float(merge(frames, noise=(0, 0.1**2), denoise=False).std()), 2)
    0.05
    """
    settings = Settings(
        declip=declip,
        profile=_loaded(profile),
        noise=noise,
        filter=filter,
        preset=preset,
        strength=strength,
        refine=refine,
        keep_grain=keep_grain,
        highlights=highlights,
        spectrum=spectrum,
        response=response,
        keep_hot_pixels=keep_hot_pixels,
        threads=threads,
    )
    pictures = [] if isinstance(frames, str | os.PathLike | Frame) else list(frames)
    if len(pictures) < 2 or reference not in range(len(pictures)):
        raise UsageError("merge takes a list of two frames or more, and the place of one as the reference")

    def load(number: int) -> Frame:
        if isinstance(picture := pictures[number], str | os.PathLike):
            return read(picture, cfa=cfa)
        if len(stack := as_stack(picture, axes, cfa)) > 1:
            raise UsageError('it is a stack: give its pages as the frames, or axes="YXS" for RGB')
        return replace(frame := stack.page(0), data=frame.data.copy())

    names = [
        os.fspath(each)
        if isinstance(each, str | os.PathLike)
        else getattr(each, "source", "") or f"frame {number}"
        for number, each in enumerate(pictures)
    ]
    result, form = merge_burst(Burst(names, load, reference), settings, denoise=denoise), pictures[reference]
    return result if isinstance(form, str | os.PathLike) else like(form, axes, [result])


def write(
    path: str | os.PathLike[str],
    picture: Picture,
    *,
    axes: str | None = None,
    cfa: str | None = None,
    channels: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write a frame or an array as a float32 TIFF, a FITS or a DNG, by the suffix of `path`.

    channels: what a TIFF holds: "green" (the default for a Bayer frame), "all", "mosaic", or plane names
        such as "G1" or "R,B".
    overwrite: replace a file that clipdenoise did not write. The frame's own source is never replaced.

    >>> write("ramp.tif", [list(range(64))] * 64)  # The file appears whole or not at all.
    """
    path, stack = Path(path), as_stack(picture, axes, cfa)
    first = stack.page(0)
    check_finite(first.data)
    check_target(path, [Path(name) for name in (first.source, first.metadata.original) if name], overwrite)
    if not stack.container.series[0].axes:
        save(path, first, channels=channels, threads=thread_count(None))
        return
    check_stack_writable_as(path, first, channels)
    with saving_stack(path, stack.container) as writer:
        for page in stack:
            writer.add(page)
        writer.finish([first] * len(stack.container.channels()))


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
