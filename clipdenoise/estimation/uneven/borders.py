"""Constant borders: what lies outside a round field of view, or in the corners that registration leaves.

A border is a solid area of one value at which the picture stops dead. A blown or crushed area is solid too,
but the picture runs into it. The test is our own. It misses a border that was resampled or compressed.
"""

import math

import numpy as np

from clipdenoise.frame import Frame, Image, Mask
from clipdenoise.frame.blur import dilated
from clipdenoise.frame.patches import sampled_runs

#: A solid area is made of squares that reach so far from their middle. They may hang over the frame's edge.
SOLID_RADIUS = 2
#: Equal samples in a row along the frame's edge make their value worth a look: from so many where few
#: neighbours are equal, to so many where most are.
RUN = 5, 16
MOST_VALUES = 3
#: The fewest pixels in an area that touches the frame's edge, and in one that does not.
AT_EDGE, INSIDE = 32, 400
#: Where a larger share of an area's rim has its value too, noise runs into it.
MOST_EQUAL = 0.6
#: The picture stops dead if its rim stands off by this share of what it does a few samples further in.
ABRUPT = 0.6
#: Minus the logarithm of the chance at which equal samples are taken to have met by accident.
UNLIKELY = 60
#: A value over the whole picture is a blown highlight, unless it is over by so many times its range.
OUT_OF_REACH = 10
#: Noise of a code or more leaves a smaller share of neighbours equal.
QUIET = 0.3
#: The side of the small copy on which a value is tried first.
TRIAL = 384


def find_border(frame: Frame) -> Mask | None:
    """Which pixels belong to a constant border, as (height, width); None if none do."""
    border, period = None, frame.layout.period
    for cell in _edge_values(frame):
        runs = (sampled_runs(side, period, TRIAL / side, period) for side in frame.data.shape[:2])
        small = frame.data[np.ix_(*runs)]
        if _is_highlight(frame, small, cell) or _is_noiseless_surface(frame, small, cell):
            continue
        if _solid_areas(small, cell).any() and (found := _solid_areas(frame.data, cell)).any():
            border = found if border is None else border | found
    return border


def _edge_values(frame: Frame) -> list[Image]:
    """The values of the longest runs along the frame's edges, each as one cell of the pattern."""
    data, pattern = frame.data, frame.layout.pattern
    height, width = data.shape[:2]
    down, across = np.arange(height), np.arange(width)
    y = np.r_[0 * across, 0 * across + height - 1, down, down]
    x = np.r_[across, across, 0 * down, 0 * down + width - 1]
    values = data[y, x].reshape(len(y), -1)
    # Where the planes' black levels differ, one DN is another level in each.
    blacks = np.array([[frame.black(name) for name in row] for row in pattern or [[""]]], np.float32)
    spans, in_dn = np.float32(frame.white_level) - blacks, np.ptp(blacks) > 0
    if in_dn:
        site = y % len(blacks), x % len(blacks)
        values = np.round(values * spans[site][:, None] + blacks[site][:, None], 1)
    starts = np.flatnonzero(np.r_[True, (values[1:] != values[:-1]).any(1), True])
    lengths = np.diff(starts)
    needed = np.clip(-20 / math.log(np.clip(np.mean(lengths > 1), 1e-3, 0.9)), *RUN)
    longest = starts[np.argsort(-lengths, kind="stable")[: np.sum(lengths >= needed)]]
    found = np.array(list(dict.fromkeys(map(tuple, values[longest])))[:MOST_VALUES], np.float32)
    if pattern is None:
        return [value.reshape(1, 1, -1) for value in found]
    return [(value - blacks) / spans if in_dn else np.full_like(blacks, value[0]) for value in found]


def _offsets(data: Image, cell: Image) -> Image:
    """How far each pixel is from the value."""
    period, offsets = len(cell), np.empty_like(data)
    for y, x in np.ndindex(period, period):
        np.subtract(data[y::period, x::period], cell[y, x], out=offsets[y::period, x::period])
    np.abs(offsets, out=offsets)
    return offsets if offsets.ndim == 2 else offsets.max(2)


def _is_highlight(frame: Frame, data: Image, cell: Image) -> bool:
    """A highlight can have an edge as sharp as a border's. Taking a border for one does no harm."""
    rest = data[_offsets(data, cell) > 0]
    if not rest.size:
        return True
    low, high = np.quantile(rest, [0.001, 0.999])
    top = math.inf if frame.is_raw or frame.white_is_clip else high + OUT_OF_REACH * (high - low)
    return bool(high <= cell.max() <= top)


def _is_noiseless_surface(frame: Frame, data: Image, cell: Image) -> bool:
    """Where a raw's noise is less than a code, any flat surface is solid. None lies under black."""
    if not (frame.is_raw and frame.quantized) or cell.max() < 0:
        return False
    period, rest = len(cell), _offsets(data, cell) > 0
    equal = (data[:, period:] == data[:, :-period]).reshape(*rest[:, period:].shape, -1)
    return bool(np.mean(equal[rest[:, period:]]) > QUIET)


def _solid_areas(data: Image, cell: Image) -> Mask:
    from scipy.ndimage import find_objects, label  # Slow to import, and most frames have no border.

    offsets = _offsets(data, cell)
    middles = ~dilated(np.pad(offsets > 0, SOLID_RADIUS), SOLID_RADIUS)  # They may hang over NaNs too.
    inside = slice(SOLID_RADIUS, -SOLID_RADIUS)
    solid = dilated(middles, SOLID_RADIUS)[inside, inside] & (offsets == 0)
    labels = label(solid, np.ones((3, 3)))[0]
    at_edge = set(np.r_[labels[0], labels[-1], labels[:, 0], labels[:, -1]].tolist())
    border = np.zeros_like(solid)
    for number, box in enumerate(find_objects(labels), 1):
        fewest = AT_EDGE if number in at_edge else INSIDE
        if labels[box].size >= fewest:
            around = tuple(slice(max(side.start - 6, 0), side.stop + 6) for side in box)
            area = labels[around] == number
            if area.sum() >= fewest and _has_abrupt_edge(area, offsets[around]):
                border[around] |= area
    return border


def _has_abrupt_edge(area: Mask, offsets: Image) -> bool:
    near, middle = dilated(area, 2), dilated(area, 4)
    rim, further = (offsets[ring] for ring in (near & ~area, dilated(middle, 2) & ~middle))
    rim, further = rim[~np.isnan(rim)], further[~np.isnan(further)]
    if not (rim.size and further.size):
        return False
    equal = max(float(np.mean(rim == 0)), 1e-9)
    is_accident = equal > MOST_EQUAL or area.sum() * -math.log(equal) < UNLIKELY
    return not is_accident and rim.mean(dtype=float) > ABRUPT * further.mean(dtype=float)
