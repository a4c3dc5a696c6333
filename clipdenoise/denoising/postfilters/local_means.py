"""Keeping each colour's local mean through the filter.

Near black the noise is skewed, and filters lean toward its mode, which casts a colour on the shadows. And
texture that is smoothed away under a square root leaves its area too dark. Restoring the means also restores
the noise at the lowest frequencies.
"""

import numpy as np

from clipdenoise.frame.blur import blur
from clipdenoise.frame.cells import Cells
from clipdenoise.noise.curves import CurveView
from clipdenoise.noise.stabilization import stabilizer
from clipdenoise.work import Work

#: The side of the cells that are compared, in periods of the colour pattern. They are blurred further.
CELL = 16
#: The inverse is unbiased only at the model's own sigma, so under a variance factor there is more to restore.
UNEVEN_ROUNDS = 4


def restore_local_means(work: Work) -> None:
    """Shift the stabilised result, so that once it is transformed back it has the input's means.

    The shift is smooth in sigmas. In levels, a bright area's would swamp the shadow beside it.
    """
    layout, models = work.layout, work.models
    cells = Cells.of(layout, min(CELL * layout.period, min(work.clean.shape[:2]) // 2), work.threads)
    curves = {name: stabilizer(model).inverse for name, model in models.items()}
    wanted = cells.means(work.frame.data)
    for _ in range(1 if work.factor is None else UNEVEN_ROUNDS):
        found = cells.means(CurveView(work.clean, layout, curves))
        by_colour = zip(layout.by_colour(models), found, strict=True)
        # The inverse's slope, which never falls under most of a photon.
        slopes = [np.hypot(model.sigma(means), 0.7 * model.a) for model, means in by_colour]
        cells.add(blur(blur((wanted - found) / np.array(slopes, np.float32))), work.clean)
