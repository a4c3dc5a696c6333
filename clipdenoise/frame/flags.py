"""What can be said of a sample besides its value. Each is a bit of `Frame.flags`."""

from dataclasses import replace

import numpy as np

from clipdenoise.frame import Frame
from clipdenoise.frame.layout import by_sample
from clipdenoise.frame.tiles import in_bands

#: NaN, a constant border or a stray value in the input.
MISSING = np.uint8(1)
#: A hot or dead pixel, whose value comes from its neighbours.
DEFECTIVE = np.uint8(2)
#: Censored: the true level is at least, or at most, the value.
SATURATED, CRUSHED = np.uint8(4), np.uint8(8)
#: A saturated sample whose value comes from the other colours.
RECONSTRUCTED = np.uint8(16)


def with_bounds_flagged(frame: Frame, threads: int = 1) -> Frame:
    """With the samples flagged that lie at or past its record's bounds, which is how files keep censoring."""
    flags = np.zeros(frame.data.shape, np.uint8) if frame.flags is None else frame.flags
    layout, bounds = frame.layout, frame.record.bounds if frame.record else {}
    ends = ({name: bounds.get(name, [None] * 2)[end] for name in layout.names} for end in (0, 1))
    (lows, highs), period = (by_sample(layout, each, flags.shape[1]) for each in ends), layout.period

    def flag(band: slice) -> None:
        for y in range(period):  # No bound becomes NaN, which nothing reaches.
            rows = frame.data[band][y::period]
            flags[band][y::period] |= SATURATED * (rows >= highs[y]) | CRUSHED * (rows <= lows[y])

    in_bands(flag, flags.shape, threads, period)
    return replace(frame, flags=flags)
