"""The noise of one frame."""

import numpy as np

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.blocks import measure_blocks
from clipdenoise.estimation.clipping import find_clip_levels
from clipdenoise.estimation.fit import Points
from clipdenoise.estimation.histogram import histograms
from clipdenoise.estimation.result import Estimate, conclude
from clipdenoise.frame import Frame


def estimate_frame(frame: Frame, *, threads: int = 1) -> Estimate:
    planes = {name: find_clip_levels(frame, name, counted) for name, counted in histograms(frame).items()}
    points = {}
    for name, plane in planes.items():
        blocks = measure_blocks(frame, name)
        noisy = np.flatnonzero(blocks.high > 1e-11 * blocks.level**2)
        if not len(noisy):
            raise ClipdenoiseError("the frame holds no noise to measure: give the model with --noise A,B")
        groups = np.array_split(noisy[np.argsort(blocks.level[noisy])], min(len(noisy) // 30 + 1, 40))
        groups = [group[blocks.low[group] <= np.quantile(blocks.low[group], 0.3)] for group in groups]
        level, variance, count = np.transpose(
            [(blocks.level[group].mean(), blocks.high[group].mean(), len(group)) for group in groups]
        )
        points[name] = Points(level, variance, np.sqrt(2 / (28 * count) + 1e-4), plane.clip_low, plane.clip_high)
    return conclude(frame, planes, points)
