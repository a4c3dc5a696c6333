"""Keeping blown highlights white in a converter.

A converter takes only samples at the white level for clipped. A plateau under it is taken for true
colour, and white balance turns that magenta. A rebuilt frame has no such plateau, so this is for the others.
"""

import math

import numpy as np

from clipdenoise.frame import Frame, Image
from clipdenoise.frame.layout import by_sample
from clipdenoise.io.fields.colour import balance_gains

#: A saturated sample within this share of white goes to white: it changes nothing to the eye.
NEARLY_WHITE = 0.99
#: From this share of the clip level on, a full well can pass for a measured value.
NEARLY_CLIPPED = 0.95


def desaturated(values: Image, frame: Frame, white: np.float32) -> Image:
    """Rows of `frame` that begin with a period, with the samples raised that are only lower bounds."""
    if frame.is_reconstructed:
        return values
    layout, period = frame.layout, frame.layout.period
    bound, doubtful, gain = (
        by_sample(layout, by_plane, period).reshape(period, -1)
        for by_plane in (*_thresholds(frame), balance_gains(frame))
    )
    threshold = np.minimum(bound, doubtful)
    if values.max() < threshold.min():
        return values
    padded = _in_whole_cells(values, period)
    # (cell row, row in the cell, cell column, column in the cell or channel)
    cells = padded.reshape(len(padded) // period, period, padded.shape[1] // period, -1)
    reached = [cells[:, y, :, x] >= level for (y, x), level in np.ndenumerate(threshold)]
    rows, columns = np.nonzero(np.logical_or.reduce(reached))
    # Sites first, since NumPy is slow to reduce along a short last axis.
    sites = np.ascontiguousarray(cells[rows, :, columns].reshape(len(rows), bound.size).T)
    colours = np.array([name[0] for name, _ in layout.sites()])
    raised = _raise(sites, colours, bound.reshape(-1, 1), doubtful.reshape(-1, 1), gain.reshape(-1, 1), white)
    cells[rows, :, columns] = raised.T.reshape(len(rows), *bound.shape)
    return padded[: len(values), : values.shape[1]]


def _raise(
    sites: Image, colours: np.ndarray, bound: Image, doubtful: Image, gain: Image, white: np.float32
) -> Image:
    """Each column of `sites` is a cell."""
    balanced, saturated = sites * gain, sites >= bound
    shown = np.where(saturated, white, np.minimum(balanced, white))
    levels = {colour: shown[colours == colour].max(axis=0) for colour in dict.fromkeys(colours)}
    raised = sites.copy()
    for site, colour in enumerate(colours):
        others = [level for other, level in levels.items() if other != colour] or [white]
        # Put at white outright, the plane that clips first would draw a ring of its own colour. So it
        # rises with the other colours, and is at white once they are.
        level = np.maximum(balanced[site], np.mean(others, axis=0))
        neutral = np.where(level >= NEARLY_WHITE * white, white, level / gain[site])
        np.copyto(raised[site], neutral, where=saturated[site])
        if len(levels) > 1:
            dimmest = np.min(others, axis=0)
            # Toward the end of its reach, declipping falls short, which would draw a pink rim. So a
            # recovered sample that is dimmer than all the other colours is drawn up toward them.
            clip = doubtful[site] / NEARLY_CLIPPED
            if clip < bound[site]:
                doubt = np.clip((sites[site] - clip) / (bound[site] - clip), 0, 1) ** 2
                raised[site] += doubt * np.maximum(dimmest / gain[site] - raised[site], 0)
            # Some sensors fill up right at the clip level, and their noise there looks like a recovered
            # value. It is not believed where every other colour is white.
            is_outshone = (dimmest >= white) & (balanced[site] < white)
            raised[site, is_outshone & (sites[site] >= doubtful[site])] = white
    return raised


def _thresholds(frame: Frame) -> tuple[dict[str, float], dict[str, float]]:
    """By plane, where samples begin to be bounds, and where they begin to be doubtful."""
    bounds, doubtful = (
        dict.fromkeys(frame.layout.names, math.inf),
        dict.fromkeys(frame.layout.names, math.inf),
    )
    if frame.record is None or frame.record.stage == "simulated":
        return bounds, doubtful
    for name in frame.layout.names:
        if (high := frame.record.bounds.get(name, (None, None))[1]) is not None:
            bounds[name] = high
        plane = frame.record.profile.get("planes", {}).get(name, {})
        if plane.get("saturation") in ("hard", "soft") and not frame.record.profile.get("response"):
            doubtful[name] = NEARLY_CLIPPED * (plane["clip_high"] or math.inf)
    return bounds, doubtful


def _in_whole_cells(values: Image, period: int) -> Image:
    """A copy, with a cut-off last cell completed from the one before."""
    height, width = values.shape[:2]
    if height % period == width % period == 0:
        return values.copy()
    rows, columns = (np.arange(side + -side % period) for side in (height, width))
    rows[height:] = np.maximum(rows[height:] - period, 0)
    columns[width:] -= period
    return values[np.ix_(rows, columns)]
