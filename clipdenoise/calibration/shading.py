"""Flat-fielding: dividing a frame by the gain in its variance factor, so that one model holds all over it.

The upper clip level then varies from place to place, so the filter works without one. That makes it less
exact near saturation.
"""

import math
from dataclasses import replace

import numpy as np

from clipdenoise.frame import Frame
from clipdenoise.noise.curves import clip_planes
from clipdenoise.work import Work


def flat_fielded(frame: Frame) -> Frame:
    assert frame.variance is not None
    data = frame.data - np.float32(frame.variance.pivot)
    data /= frame.variance.gain
    data += np.float32(frame.variance.pivot)
    return replace(frame, data=data, variance=None, quantized=False)


def flat_field(work: Work) -> None:
    planes = {name: replace(plane, clip_high=math.inf) for name, plane in work.profile.planes.items()}
    work.shaded = work.frame
    work.frame = replace(flat_fielded(work.frame), noise=replace(work.profile, planes=planes))


def undo_flat_field(work: Work) -> None:
    work.frame = work.shaded.noted(*work.frame.diagnostics)
    assert work.frame.variance is not None
    work.clean -= np.float32(work.frame.variance.pivot)
    work.clean *= work.frame.variance.gain
    work.clean += np.float32(work.frame.variance.pivot)
    clip_planes(work.clean, work.layout, work.models, work.threads)
