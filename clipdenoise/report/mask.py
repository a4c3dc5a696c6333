"""The quality mask: where a result is censored, or was reconstructed."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clipdenoise.errors import UsageError
from clipdenoise.frame import Frame
from clipdenoise.frame.flags import CRUSHED, RECONSTRUCTED, SATURATED
from clipdenoise.io.formats import WRITTEN
from clipdenoise.io.png.writing import write_png
from clipdenoise.io.tiff.channels import chosen_planes, plane_view
from clipdenoise.io.tiff.writing import write_mask_tiff

#: The true level is at least, or at most, the result.
AT_LEAST, AT_MOST = 255, 128
#: The sample was clipped, and its level comes from the other colours.
INFERRED = 192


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
    marks = {CRUSHED: AT_MOST, SATURATED: AT_LEAST, RECONSTRUCTED: INFERRED}
    mask = np.zeros(frame.data.shape, np.uint8)
    for flag, mark in marks.items():
        mask[frame.flagged(flag)] = mark
    return mask
