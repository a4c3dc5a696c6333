"""Where every colour is clipped, and how far inside such a core each place lies."""

import numpy as np

from clipdenoise.frame import Image
from clipdenoise.frame.cells import blur
from clipdenoise.highlights.scene import Scene

#: The most cells along the map's longer side.
CELLS = 512
#: The fade takes at least this many pixels, and at most this share of the picture's longer side.
SHORTEST, LONGEST = 6, 0.05


def core_fade(scene: Scene) -> tuple[Image, int]:
    """A map, [row, column, 1], from 0 at a core's rim to 1 well inside it; and its cells' side in pixels."""
    (height, width), data, sites, bounds = scene.size, scene.data, scene.sites, scene.bounds
    side = -(-max(height, width) // CELLS)
    ys, xs = np.meshgrid(*(np.arange(min(side, n) // 2, n, side) for n in (height, width)), indexing="ij")
    xs *= sites.depth
    core = data[ys, xs] >= scene.doubted[ys % len(bounds), xs % bounds.shape[1]]
    core[core] = sites.around(data, ys[core], xs[core], scene.doubted, bounds)[2].max(axis=1) < 0.99
    if core.all() or not core.any():
        return core[..., None].astype(np.float32), side
    from scipy import ndimage

    depths = (ndimage.distance_transform_edt(core) - 0.5) * side
    labels, count = ndimage.label(core)
    deepest = np.zeros(count + 1)
    np.maximum.at(deepest, labels[core], depths[core])
    lengths = np.maximum(np.minimum(0.8 * deepest, LONGEST * max(height, width)), SHORTEST)
    way = blur(blur(np.clip(depths / lengths[labels], 0, 1).astype(np.float32)))
    return np.ascontiguousarray((way * way * (3 - 2 * way))[..., None]), side
