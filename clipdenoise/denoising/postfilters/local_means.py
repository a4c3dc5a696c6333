"""Keeping each colour's local mean through the filter.

Near black the noise is skewed, and filters lean toward its mode, which would tint the shadows. And
texture that is smoothed away under a square root leaves its area too dark.
"""

from collections.abc import Mapping

import numpy as np

from clipdenoise.frame import MONOCHROME, Image, Layout, colour_of
from clipdenoise.frame.blur import blur
from clipdenoise.frame.cells import Cells
from clipdenoise.noise.curves import Curve, CurveView
from clipdenoise.noise.model import NoiseModel

#: The side of the cells that are compared, in periods of the colour pattern. They are blurred further.
CELL = 16


def restore_local_means(
    filtered: Image,
    inverse: Mapping[str, Curve],
    noisy: Image,
    layout: Layout,
    models: Mapping[str, NoiseModel],
    threads: int,
) -> None:
    """Shift `filtered` in place, so that through the `inverse` curves it has the means of `noisy`.

    The shift is smooth in deviations. In levels, a bright area's would swamp the shadow beside it.
    """
    if layout.pattern is None:
        for name, index in layout.sites():
            channel = filtered[index].copy()
            restore_local_means(
                channel, {"Y": inverse[name]}, noisy[index], MONOCHROME, {"Y": models[name]}, threads
            )
            filtered[index] = channel
        return
    cells = Cells.of(layout, min(CELL * layout.period, min(noisy.shape) // 2), threads)
    wanted, found = cells.means(noisy), cells.means(CurveView(filtered, layout, inverse))
    by_colour = {colour_of(name): model for name, model in models.items()}
    colours = [by_colour[name] for name in layout.colours]
    # The inverse's slope, which never falls under most of a photon.
    slopes = [np.hypot(m.sigma(means), 0.7 * m.a) for m, means in zip(colours, found, strict=True)]
    cells.add(blur(blur((wanted - found) / np.array(slopes, np.float32))), filtered)
