"""Where a result is only a bound, or was rebuilt."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clipdenoise.calibration.missing import recorded_border
from clipdenoise.errors import UsageError
from clipdenoise.frame import Frame
from clipdenoise.highlights.reconstruction import from_other_colours
from clipdenoise.io.formats import WRITTEN
from clipdenoise.io.png.writing import write_png
from clipdenoise.io.tiff.channels import chosen_planes, plane_view
from clipdenoise.io.tiff.writing import write_mask_tiff

#: The true level is at least, or at most, the result.
AT_LEAST, AT_MOST = 255, 128
#: The sample was clipped, and its level comes from the other colours.
RECONSTRUCTED = 192


def write_mask(path: Path, frame: Frame, channels: str | None = None) -> None:
    """A TIFF has the shape of the result's TIFF. A PNG has one value a pixel: the highest of its planes'."""
    suffix = path.suffix.lower()
    if suffix not in (".png", *WRITTEN["tiff"].suffixes):
        raise UsageError("a mask is written as PNG or TIFF: end its name in .png, .tif or .tiff")
    mask = replace(frame, data=quality_mask(frame))
    if suffix in WRITTEN["tiff"].suffixes:
        write_mask_tiff(path, mask, channels)
    elif planes := chosen_planes(frame, channels):
        write_png(path, np.max([plane_view(mask, name) for name in planes], axis=0))
    else:
        write_png(path, np.atleast_3d(mask.data).max(axis=2))


def quality_mask(frame: Frame) -> NDArray[Any]:
    mask: NDArray[Any] = np.zeros_like(frame.data, np.uint8)
    bounds = frame.record.bounds if frame.record else {}
    for name, index in frame.layout.sites():
        low, high = bounds.get(name, (None, None))
        if low is not None:
            mask[index][frame.data[index] <= np.float32(low)] = AT_MOST
        if high is not None:
            mask[index][frame.data[index] >= np.float32(high)] = AT_LEAST
    for rebuilt in from_other_colours(frame) if frame.is_reconstructed else ():
        mask[rebuilt] = RECONSTRUCTED
    if (border := recorded_border(frame)) is not None:
        mask[border] = 0
    return mask
