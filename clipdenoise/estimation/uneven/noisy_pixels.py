"""Whether single pixels are far noisier than the rest, as on an sCMOS sensor, judged from one frame.

Stars, cosmic rays and hot pixels only ever add light. Read noise also throws lone samples down, and under the
darkest part of the scene, where no detail can reach. The test is our own, and needs dark, flat areas.
"""

import numpy as np

from clipdenoise.frame import Frame
from clipdenoise.frame.patches import PatchGrid
from clipdenoise.noise.profile import Profile

SIDE, BUDGET = 18, 500_000
#: In sigmas: how far a lone sample lies from its neighbours. One further still is a dead pixel.
OUTLIER_SIGMAS, DEAD_SIGMAS = 4.5, 15.0
#: And how far under the scene's darkest part.
BELOW_SIGMAS = 3.0
#: The number and the share of such samples that are clear evidence. Normal noise gives 3 in a million.
FEWEST, SHARE = 15, 1.5e-4


def has_noisy_pixels(frame: Frame, profile: Profile) -> bool:
    flat = down = up = 0
    for name, index in frame.layout.sites():
        grid, plane = frame.data[index], profile.planes[name]
        if min(grid.shape) < SIDE:
            continue
        most = BUDGET * grid.size // frame.data.size // SIDE**2
        squares = PatchGrid.over(grid.shape, 1, SIDE, most).of(grid)
        squares = np.ascontiguousarray(squares[~np.isnan(squares.sum(axis=(1, 2)))].T)
        if not squares.size:
            continue
        middle, inner = squares[1:-1, 1:-1], SIDE - 2
        ring = [squares[v : v + inner, u : u + inner] for v, u in np.ndindex(3, 3) if (v, u) != (1, 1)]
        level = sum(ring[1:], ring[0]) / np.float32(8)
        # A frame of few photons has next to no variance at black, but they come whole.
        variance = np.maximum(np.float32(plane.a) * level + np.float32(plane.b), np.float32(plane.a**2))
        is_flat = sum((each - level) ** 2 for each in ring) < 14 * variance
        sigma, darkest = np.sqrt(variance * 9 / 8), np.quantile(level[::3, ::3], 0.02)
        distance = np.abs(middle - level)
        lone = is_flat & (distance > OUTLIER_SIGMAS * sigma) & (distance < DEAD_SIGMAS * sigma)
        flat += int(is_flat.sum())
        down += int(np.sum(lone & (middle < darkest - BELOW_SIGMAS * sigma)))
        up += int(np.sum(lone & (middle > level)))
    # Read noise throws samples both ways alike.
    return down >= max(FEWEST, SHARE * flat) and down / 2 <= up <= 4 * down
