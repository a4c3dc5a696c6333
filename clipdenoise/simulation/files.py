"""A file with known noise: a clean picture or a scene, through a colour filter, with noise, clipped."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clipdenoise import io
from clipdenoise.diagnostics import to_json
from clipdenoise.errors import ClipdenoiseError, UsageError
from clipdenoise.frame import MAX_PIXELS, MIN_SIDE, MONOCHROME, RGB, RGGB, Frame, Record, has_nan
from clipdenoise.frame.layout import Image, Layout
from clipdenoise.frame.metadata import Metadata, Tags
from clipdenoise.io.fields.colour import IDEAL_FILTERS, SRGB_TO_XYZ, colour_order, colour_tags
from clipdenoise.io.fields.tags import T, text_tag
from clipdenoise.io.patterns import parse_cfa
from clipdenoise.noise.profile import PlaneNoise, Profile
from clipdenoise.noise.response import Response, apply_response, linearize
from clipdenoise.pipeline.saving import check_writable_as, save
from clipdenoise.runtime.machine import thread_count
from clipdenoise.settings import check_choice, check_noise
from clipdenoise.simulation.drawing import add_noise, simulated_spectrum
from clipdenoise.simulation.scenes import SCENES, paint_scene

SIZE = (1200, 800)
#: A simulated DNG's levels. Like most cameras, it keeps values under black.
BLACK, WHITE = 2048, 16383
#: From linear sRGB to the camera that sees a scene. Its filters overlap, and green is the most sensitive.
CAMERA = np.array([[0.31, 0.16, 0.03], [0.1, 0.74, 0.16], [0.02, 0.195, 0.435]])


def simulate_file(
    clean: Path | None,
    target: Path,
    *,
    noise: tuple[float, float],
    seed: int = 0,
    scene: str | None = None,
    size: tuple[int, int] | None = None,
    cfa: str | None = None,
    response: Response = None,
    grain: float = 0.0,
    banding: tuple[float, float] = (0.0, 0.0),
) -> dict[str, Any]:
    """Write the picture `clean`, or a scene of `size` (width, height), with noise of variance a*y + b.

    A TIFF is clipped to [0, 1], as in the papers. A DNG holds a 14-bit camera's whole numbers.
    """
    check_noise(noise, 1)
    spectrum = simulated_spectrum(grain, banding)
    if seed < 0:
        raise UsageError(f"seed must be 0 or more, not {seed}")
    is_dng = target.suffix.lower() == ".dng"
    mosaic = None if cfa is None or cfa.lower() == "none" else parse_cfa(cfa)
    default = RGGB if cfa is None and (is_dng or clean is None) else None
    if clean is None:
        if response is not None:
            raise UsageError("--response undoes a picture's curve, and a scene has none: leave it out")
        frame = _scene(scene or "lamp", size or SIZE, mosaic or default)
    elif scene or size:
        raise UsageError("--scene and --size describe a generated scene: leave them out, or give no picture")
    else:
        frame = _picture(io.read(clean), response, mosaic, default)
        if has_nan(frame.data):
            raise ClipdenoiseError("the clean picture holds NaN: replace them first")
    channels = None if frame.metadata.partial else "mosaic"
    check_writable_as(target, frame, channels)

    black, white = (BLACK, WHITE) if is_dng else (0, 1)
    model = PlaneNoise(*noise, -black / (white - black), 1.0, black, "hard")
    planes = dict.fromkeys(frame.layout.names, model)
    profile = Profile(*noise, planes, white, spectrum=spectrum, response=None if is_dng else response)
    data = add_noise(frame.data, model, seed, spectrum, out=frame.data)
    settings = {"seed": seed} if clean else {"seed": seed, "scene": scene or "lamp"}
    noisy = Frame(
        _in_whole_codes(data) if is_dng else apply_response(data, response),
        frame.layout,
        dict.fromkeys(planes, black),
        white,
        quantized=is_dng,
        is_raw=is_dng,
        metadata=replace(frame.metadata, lossy=False, noise_reduced=False, noise_profile={}),
        record=Record("simulated", profile.to_dict(), settings),
    )
    facts = save(target, noisy, channels=channels, threads=thread_count(None))
    height, width = data.shape[:2]
    facts |= to_json(facts["diagnostics"])
    return {"stage": "simulated", "profile": profile.to_dict(), "width": width, "height": height, **facts}


def _scene(name: str, size: tuple[int, int], mosaic: Layout | None) -> Frame:
    check_choice("scene", name, tuple(SCENES))
    width, height = size
    if min(size) < MIN_SIDE or width * height > MAX_PIXELS:
        raise UsageError(
            f"size {width}x{height} is out of range: each side needs {MIN_SIDE} pixels or more, "
            f"and the limit is {MAX_PIXELS // 10**6} megapixels"
        )
    light = paint_scene(name, width, height)
    tags: Tags = {T.Make: text_tag("clipdenoise"), T.Model: text_tag("Simulated camera")}
    if mosaic is None:
        return Frame(_sampled(light, RGB, np.eye(3), size), RGB, metadata=Metadata(tags=tags))
    filters = np.array([IDEAL_FILTERS[colour] for colour in colour_order(mosaic, {})]) @ CAMERA
    tags |= colour_tags(filters @ np.linalg.inv(SRGB_TO_XYZ), filters.sum(1) / filters.sum(1).max())
    return Frame(_sampled(light, mosaic, CAMERA, size), mosaic, metadata=Metadata(tags=tags))


def _picture(frame: Frame, response: Response, mosaic: Layout | None, default: Layout | None) -> Frame:
    """In light, and through the colour filter that was asked for, or else the default if it needs one."""
    light = linearize(frame.data, response)
    if frame.layout not in (MONOCHROME, RGB):
        if mosaic not in (None, frame.layout):
            raise ClipdenoiseError("it has a colour pattern of its own: leave out --cfa")
    elif layout := mosaic or default:
        if frame.layout == RGB:
            light = _sampled(light, layout, np.eye(3), (light.shape[1], light.shape[0]))
        return replace(frame, data=light, layout=layout)
    return replace(frame, data=light)


def _sampled(light: Image, layout: Layout, camera: NDArray[np.float64], size: tuple[int, int]) -> Image:
    """What each site's filter lets through. Where `size` is the larger, the light repeats in mirror image."""
    width, height = size
    rows = np.pad(np.arange(light.shape[0]), (0, height - light.shape[0]), "symmetric")
    columns = np.pad(np.arange(light.shape[1]), (0, width - light.shape[1]), "symmetric")
    data = np.empty((height, width) if layout.pattern else (height, width, 3), np.float32)
    for name, index in layout.sites():
        red, green, blue = (IDEAL_FILTERS[name[0]] @ camera).astype(np.float32)
        # Term by term: a matrix product rounds differently from one CPU to the next.
        plane = red * light[..., 0] + green * light[..., 1] + blue * light[..., 2]
        data[index] = plane[np.ix_(rows[index[0]], columns[index[1]])]
    return data


def _in_whole_codes(data: Image) -> Image:
    data *= WHITE - BLACK
    np.rint(data, out=data)
    data /= WHITE - BLACK
    return data
