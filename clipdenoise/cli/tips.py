"""What a run says once, where another way would serve its inputs better. A tip is no warning."""

from collections import Counter
from collections.abc import Iterator
from itertools import product
from typing import Any

DIMS = (
    "each page was filtered alone: --dims 3 also filters along time or depth, which removes more noise and "
    "keeps faint signals"
)
MERGE = (
    "these frames seem to show one field: if you mean to stack them, give the originals to "
    "`clipdenoise merge`, since denoising each frame first loses faint stars and detail"
)
#: So many frames in a row are of one field if each shares so many landmarks with the one before.
MANY_FRAMES, SHARED_LANDMARKS = 4, 5


class Tips:
    def __init__(self, *, knows_dims: bool) -> None:
        self._said = {DIMS} if knows_dims else set()
        self._landmarks: list[list[int]] = []
        self._frames = 0

    def after(self, facts: dict[str, Any]) -> Iterator[str]:
        """Takes the landmarks out of a finished job's facts, since they are no part of its report."""
        before, self._landmarks = self._landmarks, facts.pop("landmarks", [])
        self._frames = self._frames + 1 if _shared(before, self._landmarks) >= SHARED_LANDMARKS else 1
        for tip, applies in (DIMS, facts.get("sequence_axes")), (MERGE, self._frames >= MANY_FRAMES):
            if applies and tip not in self._said:
                self._said.add(tip)
                yield tip


def _shared(first: list[list[int]], second: list[list[int]]) -> int:
    """The most that one shift brings to within a cell of each other."""
    votes = Counter(
        (v - y + down, u - x + across)
        for (y, x), (v, u), down, across in product(first, second, (0, 1), (0, 1))
    )
    return max(votes.values(), default=0)
