"""Keeping saturated highlights neutral in a raw converter.

A converter takes only samples at the white level for clipped. A plateau under it passes for true colour,
and white balance turns that magenta. So in a DNG that was not reconstructed, saturated samples rise with
the other colours of their cell. A highlight that really is strongly coloured comes out paler.
"""

import math

import numpy as np

from clipdenoise.frame import Frame, Image, Mask
from clipdenoise.frame.flags import SATURATED
from clipdenoise.frame.tiles import mirror
from clipdenoise.io.fields.colour import balance_gains

#: A saturated sample within this share of white goes to white: it changes nothing to the eye.
NEARLY_WHITE = 0.99


def desaturated(frame: Frame, rows: slice, white: np.float32) -> Image:
    """Rows of a flagged frame that begin with the colour pattern."""
    values, layout, period = frame.data[rows], frame.layout, frame.layout.period
    if frame.is_reconstructed or not frame.is_denoised:
        return values
    assert frame.record is not None
    planes, ends = frame.record.profile.get("planes", {}), frame.record.bounds
    bounds = layout.table({name: ends.get(name, [None])[-1] or math.inf for name in layout.names})
    clips = layout.table({name: planes.get(name, {}).get("clip_high") or math.inf for name in layout.names})
    clips = np.minimum(clips, bounds)
    if values.max() < clips.min():
        return values
    # (cell row, row in the cell, cell column, column in the cell or channel), with cut-off cells completed
    down, across = (mirror(np.arange(side + -side % period), side, period, True) for side in values.shape[:2])
    shape = len(down) // period, period, len(across) // period, -1
    cells = values.take(down, 0).take(across, 1).reshape(shape)
    reached = [cells[:, v, :, u] >= clip for (v, u), clip in np.ndenumerate(clips)]
    y, x = np.nonzero(np.logical_or.reduce(reached))
    flagged = frame.flagged(SATURATED, rows).take(down, 0).take(across, 1).reshape(shape)[y, :, x]
    # Sites first, since NumPy is slow to reduce along a short last axis.
    sites = cells[y, :, x].reshape(-1, clips.size).T.copy()
    saturated = flagged.reshape(-1, clips.size).T.copy()
    raised = _raised(frame, sites, saturated, clips.ravel(), bounds.ravel(), white)
    cells[y, :, x] = raised.T.reshape(-1, *clips.shape)
    return cells.reshape(len(down), len(across), *values.shape[2:])[: len(values), : values.shape[1]]


def _raised(
    frame: Frame, sites: Image, saturated: Mask, clips: Image, bounds: Image, white: np.float32
) -> Image:
    """Each column of `sites` is a cell."""
    colours, gain = frame.layout.colour_table.ravel(), frame.layout.table(balance_gains(frame)).reshape(-1, 1)
    balanced, raised = sites * gain, sites.copy()
    shown = np.where(saturated, white, np.minimum(balanced, white))
    levels = {colour: shown[colours == colour].max(axis=0) for colour in set(colours)}
    for site, colour in enumerate(colours):
        others = [level for other, level in levels.items() if other != colour] or [white]
        # Put at white outright, the plane that clips first would draw a ring of its own colour. So it
        # rises with the other colours, and is at white once they are.
        level = np.maximum(balanced[site], np.mean(others, axis=0))
        neutral = np.where(level >= NEARLY_WHITE * white, white, level / gain[site])
        np.copyto(raised[site], neutral, where=saturated[site])
        if len(levels) > 1 and clips[site] < bounds[site]:
            # Toward the end of its reach, declipping falls short, which would draw a pink rim. So a
            # recovered sample that is dimmer than all the other colours is drawn up toward them.
            weight = np.clip((sites[site] - clips[site]) / (bounds[site] - clips[site]), 0, 1) ** 2
            raised[site] += weight * np.maximum(np.min(others, axis=0) / gain[site] - raised[site], 0)
    return raised
