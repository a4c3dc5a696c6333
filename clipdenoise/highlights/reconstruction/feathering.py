"""Feathering the fully clipped regions, where no colour is measured: how far inside one each place lies."""

import math

import numpy as np

from clipdenoise.frame import Image, Mask
from clipdenoise.frame.blur import blur
from clipdenoise.highlights.reconstruction.scene import Scene
from clipdenoise.runtime.compiled import kernel

#: The most cells along the map's longer side.
CELLS = 512
#: The fade takes at least this many pixels, and at most this share of the picture's longer side.
SHORTEST, LONGEST = 6, 0.05
#: The steps to the near cells that a pass from the top left has seen.
EARLIER = (0, -1), (-1, -2), (-1, -1), (-1, 0), (-1, 1), (-1, 2), (-2, -1), (-2, 1)


def feather_map(scene: Scene) -> tuple[Image, int]:
    """A map, [row, column, 1], from 0 at a region's rim to 1 well inside; and its cells' side in pixels."""
    (height, width), data, sites, bounds = scene.size, scene.data, scene.sites, scene.bounds
    side = -(-max(height, width) // CELLS)
    ys, xs = np.meshgrid(*(np.arange(min(side, n) // 2, n, side) for n in (height, width)), indexing="ij")
    xs *= sites.depth
    fully_clipped = data[ys, xs] >= scene.unreliable[ys % len(bounds), xs % bounds.shape[1]]
    measured = sites.around(data, ys[fully_clipped], xs[fully_clipped], scene.unreliable, bounds)[2]
    fully_clipped[fully_clipped] = measured.max(axis=1) < 0.99
    if fully_clipped.all() or not fully_clipped.any():
        return fully_clipped[..., None].astype(np.float32), side
    depths, deepest = ((each - 0.5) * side for each in _region_depths(fully_clipped))
    lengths = np.maximum(np.minimum(0.8 * deepest, LONGEST * max(height, width)), SHORTEST)
    way = blur(blur(np.clip(depths / lengths, 0, 1).astype(np.float32)))
    return np.ascontiguousarray((way * way * (3 - 2 * way))[..., None]), side


def _region_depths(fully_clipped: Mask) -> tuple[Image, Image]:
    """Each cell's depth, and the greatest in its region. SciPy has the means, but is slow to import."""
    depths = np.where(fully_clipped, np.float32(sum(fully_clipped.shape)), 0)
    deepest = np.zeros(fully_clipped.shape, np.float32)
    _lower_to_depths(depths)
    _fill_deepest(depths, deepest)
    return depths, deepest


@kernel
def _lower_to_depths(depths: Image) -> None:
    """To the distance to the nearest cell that is 0, in steps of a king or a knight: true within 3%."""
    rows, columns = depths.shape
    for sign in 1, -1:
        for cell in range(rows * columns):
            y, x = divmod(cell if sign > 0 else rows * columns - 1 - cell, columns)
            if depths[y, x]:
                for dy, dx in EARLIER:
                    v, u = y + sign * dy, x + sign * dx
                    if 0 <= v < rows and 0 <= u < columns:
                        depths[y, x] = min(depths[y, x], depths[v, u] + math.sqrt(dy * dy + dx * dx))


@kernel
def _fill_deepest(depths: Image, deepest: Image) -> None:
    rows, columns = depths.shape
    members = np.empty(rows * columns, np.int64)
    for first in range(rows * columns):
        y, x = divmod(first, columns)
        if depths[y, x] == 0 or deepest[y, x] > 0:
            continue
        members[0], deepest[y, x], found, seen, most = first, 1, 1, 0, depths[y, x]
        while seen < found:
            y, x = divmod(members[seen], columns)
            seen, most = seen + 1, max(most, depths[y, x])
            for v, u in (y - 1, x), (y + 1, x), (y, x - 1), (y, x + 1):
                if 0 <= v < rows and 0 <= u < columns and depths[v, u] > 0 and deepest[v, u] == 0:
                    members[found], deepest[v, u] = v * columns + u, 1
                    found += 1
        for member in members[:found]:
            deepest[member // columns, member % columns] = most
