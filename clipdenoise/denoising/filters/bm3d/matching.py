"""Block matching, for 15 reference blocks at once and without a branch.

Reference blocks lie on a grid of 4 pixels, so a block's distance is the sum of four 4 x 4 cells, each
shared with its neighbours. A lane holds one cell, in 16-bit integers. A candidate's number rides in
the low bits of its distance, and sorting networks keep each lane's best.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from clipdenoise.denoising.filters.bm3d.presets import Stage
from clipdenoise.denoising.filters.bm3d.transforms import BLOCK
from clipdenoise.frame import Image, Indices
from clipdenoise.frame.blur import blur, box
from clipdenoise.runtime.compiled import kernel
from clipdenoise.runtime.lanes import LANES, Memory, Value, aligned, areas, vector_code

STEP = 4
#: Sixteen cells in a row make fifteen blocks.
STRIP = LANES - 1
#: Candidates are ranked in batches of this many.
BATCH = 16
#: Before that, only the best of each set of this many, which lie far apart, is kept.
PRESELECTED = 4
#: A key is distance * CANDIDATES + the candidate's number.
CANDIDATES = 2048
#: The greatest distance that is told apart. It leaves room in a key for the penalty.
MAX_DISTANCE = 2**31 // CANDIDATES
#: Integer steps in one sigma of the noise.
PRECISION = 16
#: The distance of two blocks whose mean squared difference is 1.
UNIT_DISTANCE = 64 * PRECISION**2
#: Where the variance is uneven, a tile's noisiest block counts as this, and so stays under MAX_DISTANCE.
MAX_FACTOR = 4
#: The batch's keys, and after them each candidate's cells of the row above.
SCRATCH = areas(batch=BATCH * LANES, above=0)


@dataclass(frozen=True)
class Groups:
    #: The sorted keys of each block's best candidates, as [row, strip, rank, lane].
    keys: NDArray[np.uint32]
    #: Where the first block lies in the picture.
    corner: tuple[int, int]
    #: How many blocks of a row are wanted, and how far into the tile the first one lies.
    columns: int
    margin: int
    #: Each candidate's (dy, dx).
    offsets: NDArray[np.int64]
    #: The mean variance factor of the block that starts at each place of the flattened tile. Empty for 1.
    factors: Image
    #: The factor that the keys' distances are in units of.
    unit: float

    def places(self, line: int) -> NDArray[np.int64]:
        """Where the first block's candidates start, in a flattened tile that is `line` wide."""
        return (self.offsets + self.margin) @ (line, 1)


class Search:
    """Among the blocks within a disc whose displacement keeps the colour pattern."""

    def __init__(self, stage: Stage, pattern: Indices, variance: float) -> None:
        self.scale = np.float32(PRECISION / math.sqrt(variance))
        self.size = stage.group
        # X-Trans also repeats halfway along its diagonal.
        keeps = [(pattern == np.roll(pattern, move, (0, 1))).all() for move in np.ndindex(pattern.shape)]
        density = np.mean(keeps)
        # A pattern leaves fewer displacements, so the search goes a little further.
        lot = PRESELECTED * BATCH
        count = lot * max(round(stage.candidates * density**0.7 / lot), -(-stage.group // 8))
        reach = math.ceil(math.sqrt(count / density / 3)) + len(pattern)
        offsets = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
        offsets = offsets[np.reshape(keeps, pattern.shape)[tuple(offsets.T % len(pattern))]]
        self.offsets = offsets[np.argsort(np.hypot(*offsets.T), kind="stable")[:count]]
        self.margin = -(-(int(np.abs(self.offsets).max()) + 1) // STEP) * STEP
        # Overlapping blocks have correlated noise, so they add less to a group than their distance says.
        overlap = np.prod(np.maximum(1 - np.abs(self.offsets) / BLOCK, 0), 1)
        penalties = stage.overlap_penalty * overlap + stage.far_penalty * np.hypot(*self.offsets.T) / 16
        # Only the block itself has no penalty, so that it always leads its group.
        self.penalties = np.rint((penalties - penalties[1:].min()) * UNIT_DISTANCE + 1).astype(np.uint32)
        self.penalties[0] = 0

    def find(
        self, guide: Image, corner: tuple[int, int], columns: int, factor: Image | None = None
    ) -> Groups:
        """Blocks start `margin` into `guide`, which holds whole strips and one more cell."""
        height, width = guide.shape
        cells = width // STEP
        shape = (height - 2 * self.margin) // STEP - 1, (width - 2 * self.margin) // STEP // STRIP
        factors, unit, by_strip = np.empty(0, np.float32), 1.0, np.ones((0, 0), np.float32)
        if factor is not None:
            blocks = np.roll(blur(factor, box(BLOCK)), -BLOCK // 2, (0, 1))
            factors, unit = blocks.ravel(), float(blocks.max()) / MAX_FACTOR
            own = blocks[self.margin :: STEP, self.margin :: STEP][: shape[0], : shape[1] * STRIP]
            by_strip = own.reshape(*shape, STRIP).min(2) / np.float32(unit)
        packed = np.empty((height, STEP, cells), np.int32)
        _pack(guide, self.scale / np.float32(math.sqrt(unit)), packed)
        # Where each of a cell's four columns lies after a move, in the packed array.
        moved = self.offsets[:, 1:] + np.arange(STEP)
        moves = 2 * ((self.offsets[:, :1] * STEP + moved % STEP) * cells + moved // STEP)
        keys = np.full((*shape, max(self.size, BATCH), LANES), 2**32 - 1, np.uint32)
        scratch = aligned(SCRATCH.above + len(moves) * LANES, np.uint32)
        _search(packed.view(np.int16), self.margin, moves, self.penalties, by_strip, keys, scratch)
        return Groups(keys, corner, columns, self.margin, self.offsets, factors, unit)


@kernel
def mean_factor(factors: Image, corners: NDArray[np.int64], count: int) -> np.float32:
    """The variance factor of the group whose first blocks start at `corners`."""
    total = np.float32(0)
    for k in range(count if len(factors) else 0):
        total += factors[corners[k]]
    return total / np.float32(count) if len(factors) else np.float32(1)


@kernel
def _pack(guide: Image, scale: np.float32, packed: NDArray[np.int32]) -> None:
    """Columns dealt out by their place in a cell, each sample in one word with the one under it.

    Values wrap, which leaves differences right up to 2048 sigmas.
    """
    words = np.zeros(guide.shape[1], np.int32)
    for y in range(len(guide) - 1, -1, -1):
        for x in range(len(words)):
            value = min(max(guide[y, x] * scale, np.float32(-2e9)), np.float32(2e9))
            words[x] = words[x] << 16 | np.int32(np.rint(value)) & 0xFFFF
        for cell in range(packed.shape[2]):
            for x in range(STEP):
                packed[y, x, cell] = words[np.uint64(STEP * cell + x)]


@kernel
def _search(
    packed: NDArray[np.int16],
    margin: int,
    moves: NDArray[np.int64],
    penalties: NDArray[np.uint32],
    factors: Image,
    best: NDArray[np.uint32],
    scratch: NDArray[np.uint32],
) -> None:
    """The penalties follow the variance `factors`, by [row, strip], if there are any."""
    rows, strips, ranks = best.shape[:3]
    cells = packed.shape[2] // 2
    line, lots = 2 * STEP * cells, len(moves) // PRESELECTED
    tags = np.empty(len(moves), np.uint32)
    for strip in range(strips):
        for row in range(rows + 1):
            factor = factors[max(row - 1, 0), strip] if len(factors) else np.float32(1)
            for k in range(len(tags) if len(factors) or row == 0 else 0):
                tags[k] = np.uint32(np.ceil(np.float32(penalties[k]) * factor)) * CANDIDATES + k
            at = (margin + STEP * row) * line + 2 * (margin // STEP + STRIP * strip)
            ranked = ((row - 1) * strips + strip) * ranks * LANES
            for first in range(0, lots, BATCH):
                for slot in range(BATCH):
                    _measure(packed, at, 2 * cells, line, moves, first + slot, lots, tags, scratch, slot)
                if row > 0:
                    _sort_batch(scratch)
                    for rank in range(0, ranks, BATCH):
                        if rank + BATCH < ranks:
                            _merge_and_pass_on(scratch, best, ranked + rank * LANES)
                        else:
                            _merge(scratch, best, ranked + rank * LANES)


@vector_code
def _measure(
    packed: Memory,
    at: Value,
    column: Value,
    line: Value,
    moves: Memory,
    lot: Value,
    lots: Value,
    tags: Memory,
    scratch: Memory,
    slot: Value,
) -> None:
    """Put one set's best keys into a slot of the batch."""
    parts = [(packed + at + line * y, x) for x in range(STEP) for y in (0, 2)]
    reference = [start.load(column * x, 2 * LANES) for start, x in parts]
    keys = []
    for k in (lot + lots * member for member in range(PRESELECTED)):
        moved = [start.load(moves[k * STEP + x], 2 * LANES) for start, x in parts]
        squares = [(u - v).pair_squares() for u, v in zip(moved, reference, strict=True)]
        cells = sum(squares[1:], squares[0]).minimum(MAX_DISTANCE // 4)
        above = scratch + SCRATCH.above + k * LANES
        tall = cells + above.load()
        above.store(0, cells)
        keys.append((tall + tall.pick([*range(1, LANES), 0])) * CANDIDATES + tags[k])
    scratch.store(slot * LANES + SCRATCH.batch, reduce(Value.minimum, keys))


@vector_code
def _sort_batch(batch: Memory) -> None:
    _store(batch, _exchange(_load(batch), sorting_network(BATCH)))


@vector_code
def _merge(batch: Memory, best: Memory, at: Value) -> None:
    """Keep the least half of two sorted batches."""
    pairs = zip(_load(best + at), reversed(_load(batch)), strict=True)
    _store(best + at, _exchange([u.minimum(v) for u, v in pairs], bitonic_network(BATCH)))


@vector_code
def _merge_and_pass_on(batch: Memory, best: Memory, at: Value) -> None:
    """As `_merge`, and the greater half becomes the batch."""
    pairs = list(zip(_load(best + at), reversed(_load(batch)), strict=True))
    _store(best + at, _exchange([u.minimum(v) for u, v in pairs], bitonic_network(BATCH)))
    _store(batch, _exchange([u.maximum(v) for u, v in pairs], bitonic_network(BATCH)))


def _load(memory: Memory) -> list[Value]:
    return [memory.load(LANES * k) for k in range(BATCH)]


def _store(memory: Memory, keys: list[Value]) -> None:
    for k, key in enumerate(keys):
        memory.store(LANES * k, key)


def _exchange(keys: list[Value], network: Iterator[tuple[int, int]]) -> list[Value]:
    for i, j in network:
        keys[i], keys[j] = keys[i].minimum(keys[j]), keys[i].maximum(keys[j])
    return keys


def sorting_network(count: int) -> Iterator[tuple[int, int]]:
    """The exchanges of Batcher's odd-even merge sort, for a power of two."""
    for level in range(count.bit_length() - 1):
        run = 1 << level
        for gap in (run >> k for k in range(level + 1)):
            for start in range(gap % run, count - gap, 2 * gap):
                for i in range(start, start + gap):
                    if i // (2 * run) == (i + gap) // (2 * run):
                        yield i, i + gap


def bitonic_network(count: int) -> Iterator[tuple[int, int]]:
    """The exchanges that sort a sequence which rises and then falls."""
    for gap in (count >> k for k in range(1, count.bit_length())):
        yield from ((i, i + gap) for i in range(count) if not i & gap)
