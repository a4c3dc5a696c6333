"""A quick development of any frame, for previews."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from clipdenoise.frame import Frame, Image
from clipdenoise.io.fields.colour import balance_gains, balanced_to_srgb, colour_order
from clipdenoise.io.fields.tags import T, integer


def develop(frame: Frame, *, shrink: int = 1, white: float = 1.0) -> Image:
    """Linear sRGB of shape (height, width, 3), in the sensor's own orientation.

    A `shrink` over 1 is rounded up to whole periods of the pattern, and averages squares of that
    side. Balanced colours are cut off at `white`, as converters do to keep blown highlights neutral.
    """
    colours = colour_order(frame.layout, frame.metadata.tags)
    gains = {name[0]: gain for name, gain in balance_gains(frame).items()}
    planes = [_interpolated(frame, c) if shrink == 1 else _binned(frame, c, shrink) for c in colours]
    camera = np.stack(planes, axis=-1)
    camera *= np.array([gains[colour] for colour in colours], np.float32)
    np.minimum(camera, white, out=camera)
    return np.einsum("yxc,oc->yxo", camera, balanced_to_srgb(frame).astype(np.float32), optimize=True)


def upright(picture: NDArray[Any], frame: Frame) -> NDArray[Any]:
    """A picture of `frame`, turned and mirrored as the camera was held."""
    orientation = integer(frame.metadata.tags, T.Orientation, 1)
    if orientation in (2, 3, 7, 8):
        picture = picture[:, ::-1]
    if orientation in (3, 4, 6, 7):
        picture = picture[::-1]
    return picture.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else picture


def _binned(frame: Frame, colour: str, shrink: int) -> Image:
    step = min(-(-shrink // frame.layout.period), min(frame.data.shape[:2]) // frame.layout.period)
    height, width = (side // (step * frame.layout.period) for side in frame.data.shape[:2])
    grids = [frame.data[index] for name, index in frame.layout.sites() if name[0] == colour]
    rows = np.zeros((height, width * step), np.float32)
    for grid in grids:
        for row in range(step):
            rows += grid[row : height * step : step, : width * step]
    binned = rows[:, ::step].copy()
    for column in range(1, step):
        binned += rows[:, column::step]
    binned /= len(grids) * step**2
    return binned


def _interpolated(frame: Frame, colour: str) -> Image:
    """Each missing sample as a weighted mean of the nearest ones of its colour: bilinear, for Bayer."""
    indices = [index for name, index in frame.layout.sites() if name[0] == colour]
    if frame.layout.period == 1:
        return np.mean([frame.data[index] for index in indices], axis=0, dtype=np.float32)
    values, weights = np.zeros((2, *frame.data.shape), np.float32)
    for index in indices:
        values[index], weights[index] = frame.data[index], 1
    plane, missing = values.copy(), weights == 0
    while missing.any():
        values, weights = _spread(values), _spread(weights)
        np.divide(values, weights, out=plane, where=missing & (weights > 0))
        missing &= weights == 0
    return plane


def _spread(image: Image) -> Image:
    padded = np.pad(image, 1)
    rows = padded[:-2] + 2 * padded[1:-1] + padded[2:]
    return rows[:, :-2] + 2 * rows[:, 1:-1] + rows[:, 2:]
