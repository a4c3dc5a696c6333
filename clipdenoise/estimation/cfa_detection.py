"""A colour mosaic in a file that calls it grey, or declares another pattern.

Each known pattern is tried in every phase, by how much of the periodic part of a square its colours explain.
A grey scene under balanced colours shows none.
"""

from collections.abc import Iterator

import numpy as np

from clipdenoise.frame import Image, Layout
from clipdenoise.frame.patches import PatchGrid

PATTERNS = ("RG/GB", "RRGG/RRGG/GGBB/GGBB", "GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG")
#: In the usual square: how many times the colours' differences must exceed what noise or texture would
#: give by chance, and their share of all that repeats with the pattern. Stripes have no more than half.
SIGNIFICANT, EXPLAINED = 8.0, 0.75


def detect_cfa(data: Image) -> str | None:
    """As `--cfa` gives it, but red and blue may be exchanged."""
    squares = _squares(data)
    if len(squares) < 2:
        return None
    side = squares.shape[1]
    chance = 2 * squares.var((1, 2)) / squares[0].size
    for pattern in PATTERNS:
        period = pattern.count("/") + 1
        sites = squares.reshape(-1, side // period, period, side // period, period).mean((1, 3))
        repeating = np.maximum(np.mean(sites**2, (1, 2)), 1e-300)
        phases = list(_phases(pattern))
        explained = np.array([_between_colours(sites, letters) for letters in phases])
        # Exchanging red and blue explains as much, and rounding errors must not decide between the two.
        shares = np.mean(explained / repeating, 1)
        best = int(np.argmax(shares > shares.max() - 1e-9))
        is_clear = np.median(explained[best] / chance) > SIGNIFICANT
        if is_clear and np.median(explained[best] / repeating) > EXPLAINED:
            return ("" if period == 2 else "/").join(map("".join, phases[best]))
    return None


def contradicting_cfa(data: Image, layout: Layout) -> str | None:
    """The pattern that the samples show, if the layout leaves much of it unexplained."""
    if 12 % layout.period or not (cfa := detect_cfa(data)):
        return None
    squares = _squares(data)
    rows = cfa.split("/") if "/" in cfa else [cfa[:2], cfa[2:]]
    shown, declared = (
        np.median(_between_colours(squares, np.tile(each, (squares.shape[1] // len(each),) * 2)))
        for each in (np.array([list(row) for row in rows]), layout.colour_table)
    )
    return cfa if declared < EXPLAINED * shown else None


def _squares(data: Image) -> np.ndarray:
    squares = (
        PatchGrid.over(data.shape, 12, 12 if min(data.shape) < 24 else 24, 100).of(data).astype(np.float64)
    )
    squares -= squares.mean((1, 2), keepdims=True)
    return squares[squares.var((1, 2)) > 0]  # Which also drops those with a missing sample.


def _between_colours(sites: np.ndarray, letters: np.ndarray) -> np.ndarray:
    """In each square, the variance that the colours' means make."""
    return np.sum(
        [np.mean(letters == c) * sites[:, letters == c].mean(1) ** 2 for c in np.unique(letters)], 0
    )


def _phases(pattern: str) -> Iterator[np.ndarray]:
    letters = np.array([list(row) for row in pattern.split("/")])
    for shift in np.ndindex(letters.shape):
        yield np.roll(letters, shift, (0, 1))
