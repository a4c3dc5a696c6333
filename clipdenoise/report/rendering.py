"""A quick development of any frame, for previews."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from clipdenoise.frame import Frame, Image
from clipdenoise.frame.cells import Cells
from clipdenoise.io.fields.colour import balance_gains, balanced_to_srgb, colour_order
from clipdenoise.io.fields.tags import T, integer
from clipdenoise.report.demosaicing import demosaic


def develop(frame: Frame, *, shrink: int = 1, white: float = 1.0) -> Image:
    """Linear sRGB of shape (height, width, 3), in the sensor's own orientation.

    A `shrink` over 1 is rounded up to whole periods of the pattern, and averages squares of that
    side. Balanced colours are cut off at `white`, as converters do to keep blown highlights neutral.
    """
    colours = colour_order(frame.layout, frame.metadata.tags)
    gains = {name[0]: gain for name, gain in balance_gains(frame).items()}
    planes = demosaic(frame, colours, gains, white) if shrink == 1 else _binned(frame, colours, gains, shrink)
    camera = np.stack(planes, axis=-1)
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


def _binned(frame: Frame, colours: str, gains: dict[str, float], shrink: int) -> list[Image]:
    """The balanced means of whole cells."""
    layout, shape = frame.layout, frame.data.shape[:2]
    cells = Cells.of(layout, min(shrink, min(shape) // layout.period * layout.period))
    means = cells.means(frame.data)[:, : shape[0] // cells.side, : shape[1] // cells.side]
    return [means[layout.colours.index(colour)] * gains[colour] for colour in colours]
