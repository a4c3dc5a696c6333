"""What LibRaw knows of a camera, put as the DNG fields that a DNG would have brought itself."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import rawpy
from numpy.typing import NDArray

from clipdenoise.frame.metadata import Metadata, Tags
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.colour import SRGB_TO_XYZ, colour_tags, ideal_matrix
from clipdenoise.io.fields.directories import Header
from clipdenoise.io.fields.lenses import named_lens
from clipdenoise.io.fields.makers import private_data
from clipdenoise.io.fields.shooting import shooting_data
from clipdenoise.io.fields.tags import RATIONAL, SHORT, T, number_tag, text_tag
from clipdenoise.io.patterns import COLOURS

#: TIFF's Orientation for each of LibRaw's flips.
ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)
MIN_CROP = 0.55
#: The sides of an X-Trans camera's pictures are multiples of this. Those of other cameras are even.
CROP_STEP = 8
#: Develop with nothing but the matrix.
PLAIN: dict[str, Any] = {"half_size": True, "user_wb": [1] * 4, "no_auto_scale": True, "no_auto_bright": True}
PLAIN |= {"gamma": (1, 1), "output_bps": 16, "user_flip": 0, "user_black": 0}


def camera_metadata(raw: Any, header: Header, colours: str, period: int) -> Metadata:
    """`colours` are the letters of LibRaw's colours 0, 1, ..., or "Y" for a monochrome sensor."""
    metadata = shooting_data(header, tag.CAMERA - {T.DNGPrivateData})
    tags = metadata.tags | _geometry(raw.sizes, period) | private_data(header)
    if 0 < (stated := max(raw.camera_white_level_per_channel or [0])) < raw.white_level:
        tags[T.MakersWhite] = number_tag(tag.LONG, stated)
    if len(colours) > 1:
        tags[T.CFAPlaneColor] = number_tag(tag.BYTE, *map(COLOURS.index, colours))
        tags |= _colour(raw, colours)
    return named_lens(replace(metadata, tags=tags, exif=_exposure(raw) | metadata.exif), raw.lens.model)


def _geometry(sizes: Any, period: int) -> Tags:
    tags: Tags = {T.Orientation: number_tag(SHORT, ORIENTATIONS[sizes.flip & 7])}
    # LibRaw counts the crop from the sensor's corner, and DNG from the visible area's.
    left, top = sizes.crop_left_margin - sizes.left_margin, sizes.crop_top_margin - sizes.top_margin
    # Maker notes are not always right, so the crop is accepted on LibRaw's own terms.
    fits_across = MIN_CROP * sizes.width <= sizes.crop_width <= sizes.raw_width - sizes.crop_left_margin
    fits_down = MIN_CROP * sizes.height <= sizes.crop_height <= sizes.raw_height - sizes.crop_top_margin
    if fits_across and fits_down:
        left, width = _cameras_crop(left, sizes.crop_width, period)
        top, height = _cameras_crop(top, sizes.crop_height, period)
        tags[T.DefaultCropOrigin] = number_tag(tag.LONG, left, top)
        tags[T.DefaultCropSize] = number_tag(tag.LONG, width, height)
    if (aspect := sizes.pixel_aspect) != 1 and 0.1 < aspect < 10:
        tags[T.DefaultScale] = number_tag(RATIONAL, max(aspect, 1), max(1 / aspect, 1))
    return tags


def _cameras_crop(start: int, size: int, period: int) -> tuple[int, int]:
    """LibRaw moves a crop's start on to the next whole pattern, and shortens it by as much."""
    cut = -size % (CROP_STEP if period > 2 else period)
    return (start - cut, size + cut) if cut < period and cut <= start else (max(start, 0), size)


def _colour(raw: Any, colours: str) -> Tags:
    count = len(colours)
    matrix = raw.rgb_xyz_matrix[:count].astype(float)
    daylight = np.array(raw.daylight_whitebalance[:count])
    daylight = daylight if _usable(daylight) else np.ones(count)
    # Where LibRaw develops by its table's matrix, its daylight balance comes from that too.
    balanced = daylight * (matrix @ SRGB_TO_XYZ.sum(axis=1))
    if not (_usable(balanced) and np.ptp(balanced) < 0.01 * balanced.max()) or raw.raw_image.ndim == 3:
        # The camera may state its own way to sRGB. If none is known, the colours are taken as they are.
        to_srgb = _developed_matrix(raw, count)
        if to_srgb is None and not _usable(np.abs(matrix).sum(axis=1)):
            to_srgb = raw.color_matrix[:, :count].astype(float)
            matrix = ideal_matrix(colours) / daylight[:, None]
        if to_srgb is not None and _usable(np.abs(to_srgb).sum(axis=1)):
            matrix = np.linalg.pinv(SRGB_TO_XYZ @ to_srgb) / daylight[:, None]
    gains = _by_colour(raw.camera_whitebalance, count)
    if not _usable(gains) or raw.raw_image.ndim == 3:
        # The camera left the balance open, or has applied it already: take what LibRaw would use.
        with suppress(rawpy.LibRawError):
            raw.dcraw_process(half_size=True, use_camera_wb=True, adjust_maximum_thr=0)
            gains = _by_colour(raw.auto_whitebalance, count)
    gains = gains if _usable(gains) else daylight
    return colour_tags(matrix, gains.min() / gains)


def _developed_matrix(raw: Any, count: int) -> NDArray[np.float64] | None:
    """From balanced colours to sRGB, as LibRaw applies it. None if it applies none.

    rawpy does not show that matrix, so it is read off two developments of made-up samples.
    """
    samples = raw.raw_image
    kept = samples.copy()
    try:
        made_up = np.random.default_rng(0).integers(18000, 22000, 10007, np.uint16)
        samples[:] = np.resize(made_up, samples.shape)
        camera, srgb = (
            raw.postprocess(output_color=space, **PLAIN)[::5, ::5][:200, :200].astype(float)
            for space in (rawpy.ColorSpace.raw, rawpy.ColorSpace.sRGB)
        )
    except (rawpy.LibRawError, ValueError, AssertionError):
        return None
    finally:
        samples[:] = kept
    if (camera.shape[2], srgb.shape[2]) != (count, 3) or np.array_equal(camera, srgb):
        return None
    uncut = ((srgb > 0) & (srgb < 65535)).all(axis=2)
    solution, _, rank, _ = np.linalg.lstsq(camera[uncut], srgb[uncut] + 0.5, rcond=1e-4)
    return solution.T if rank == count else None


def _by_colour(gains: list[float], count: int) -> NDArray[np.float64]:
    """Of three colours, LibRaw's fourth gain is the second green's, or 0. DNG has one for both."""
    red, green, blue, fourth = gains
    return np.array(gains if count == 4 else [red, (green + (fourth or green)) / 2, blue])


def _usable(values: NDArray[np.float64]) -> bool:
    return bool(((values > 1e-4) & (values < 1e6)).all())


def _exposure(raw: Any) -> Tags:
    """For formats whose Exif data is not found."""
    tags: Tags = {}
    with suppress(ValueError, OverflowError, OSError):  # rawpy raises these on an impossible date.
        shot = raw.other
        facts = {
            T.ExposureTime: shot.shutter_speed,
            T.FNumber: shot.aperture,
            T.FocalLength: shot.focal_length,
        }
        tags = {code: number_tag(RATIONAL, value) for code, value in facts.items() if 1e-6 < value < 1e6}
        if 0 < shot.iso_speed < math.inf:
            tags[T.ISO] = number_tag(SHORT, min(round(shot.iso_speed), 65535))
        if shot.timestamp.year > 1970:
            tags[T.DateTimeOriginal] = text_tag(f"{shot.timestamp:%Y:%m:%d %H:%M:%S}")
    names = {T.LensMake: raw.lens.make.strip(), T.LensModel: raw.lens.model.strip()}
    tags |= {code: text_tag(name) for code, name in names.items() if name}
    return tags and tags | tag.EXIF_VERSION
