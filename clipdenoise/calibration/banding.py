"""Taking the offsets of whole rows and columns out of stabilised data, before any filter sees it.

The frame is cut into upright strips, and a cell is one row of one strip. Down a strip the scene is taken to
move in steps that are small where it is smooth and free at its edges. The offsets are those most likely under
that and under the banding's known variance, so what is too strong, too smooth or too local stays.

How strongly the offsets show at each level is measured too: once stabilised, a sensor's read-out banding is
strongest in the shadows, and a column's error of gain in the highlights. The method is our own. It leaves
banding that covers only a part of a row.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from clipdenoise.frame import MONOCHROME, Image
from clipdenoise.frame.blur import BINOMIAL, IDENTITY, blur
from clipdenoise.frame.tiles import bands
from clipdenoise.noise.model import Levels
from clipdenoise.work import Work

STRIPS = 64
NARROWEST = 8
ROUNDS = 6
SOLVER_STEPS = 10
#: A scene's steps run on, down a strip and into the next, so they count for more than their variance.
SCENE_WEIGHT = 2.0
#: The same for a step that most strips take, such as a horizon.
HORIZON_WEIGHT = 3.0
#: Of a gradient: in sigmas a row, and the reaches in rows of the blurs that find it.
STEEPEST = 0.08
TREND_STEPS = (1, 2, 4, 8, 16, 32)
KNOTS = 10
#: The side of the squares whose mean stands for a sample's level.
SQUARE = 4


def remove_banding(work: Work) -> None:
    stabilized, spectrum, layout = np.asarray(work.stabilized), work.spectrum, work.layout
    pattern = np.array(layout.pattern or MONOCHROME.pattern)
    autocovariance = np.array(spectrum.autocovariance)
    across, down = (autocovariance.sum(axis)[len(autocovariance) // 2] for axis in (1, 0))
    for channel in np.moveaxis(np.atleast_3d(stabilized), 2, 0):
        if spectrum.rows:
            _level_rows(channel, pattern, layout.greens, spectrum.rows, across)
        if spectrum.columns:
            _level_rows(channel.T, pattern.T, layout.greens, spectrum.columns, down)


def _level_rows(
    data: Image, pattern: NDArray[np.str_], greens: tuple[str, ...], variance: float, run: float
) -> None:
    """In place. `run` is how many samples along a row count as one, for their correlation."""
    period = len(pattern)
    across = data.shape[1] // period
    width = min(max(across // STRIPS, -(-NARROWEST // period)), across)
    sites = {(y, x): data[y::period, x::period] for y, x in np.ndindex(pattern.shape)}
    cells = {site: _strip_means(grid[:, :across], width) for site, grid in sites.items()}

    # Green lies in every row, so it compares each row with the very next.
    guides = np.isin(pattern, greens)
    if not guides.any(1).all():
        guides[:] = True
    guide = np.empty((len(data), across // width))
    for y in range(period):
        guide[y::period] = np.mean([cells[y, x] for x in np.flatnonzero(guides[y])], 0)
    noise = max(run, 1) / (width * guides.sum(1).mean())

    # The two greens of a sensor can differ a little, which is not banding.
    whole = len(guide) // period * period
    phases = guide[:whole].reshape(-1, period, guide.shape[1])
    imbalance = np.median(phases - phases.mean(1, keepdims=True), 0)
    # Flat cells are clipped.
    unclipped = np.abs(guide - _blur(guide, period)) > 1e-6
    offsets = _offsets(guide - np.resize(imbalance, guide.shape), unclipped, variance, noise)

    for name in np.unique(pattern):
        own = [(y, x) for y, x in sites if pattern[y, x] == name]
        table = _gains([(cells[y, x], offsets[y::period]) for y, x in own], max(run, 1) / width)
        for y, x in own:
            _subtract(sites[y, x], offsets[y::period], table)


def _strip_means(grid: Image, width: int) -> Levels:
    strips = grid.shape[1] // width
    return grid[:, : strips * width].reshape(len(grid), strips, width).mean(2).astype(np.float64)


def _offsets(cells: Levels, unclipped: NDArray[np.bool_], variance: float, noise: float) -> Levels:
    """Each row's offset, from cells that hold gain * offset + scene + noise."""
    steps, level = np.diff(cells, axis=0), _smooth(cells, 1)[1:]
    unclipped = unclipped[1:] | unclipped[:-1]
    offsets, gain = np.zeros(len(cells)), unclipped.astype(np.float64)
    roughness = np.maximum(_blur(steps**2, 1) - 2 * (noise + variance), 0) + noise
    for turn in range(ROUNDS):
        offsets = _solve(steps, gain, _precision(SCENE_WEIGHT * roughness, noise), variance, offsets)
        # Some slack lets the scene's steps grow again where they were taken to be small.
        slack = roughness + noise
        scene = slack * _precision(slack, noise)(steps - gain * np.diff(offsets)[:, None])
        # A steady gradient is scene, however gentle. Without this, its two ends would be flattened.
        trend = np.clip(scene, -STEEPEST, STEEPEST)
        for reach in TREND_STEPS:
            trend = _blur(trend, reach)
        steps -= trend
        horizons = np.median(scene, 1, keepdims=True) ** 2
        roughness = _blur(_smooth(scene**2, 1).T, 1).T + HORIZON_WEIGHT * horizons
        if turn % 3 == 1:
            gain = unclipped * np.interp(level, *_gains([(cells, offsets)], noise))
            # The variance was measured in quiet patches, which may all be bright ones.
            variance = max(variance, float(np.median(np.diff(offsets) ** 2)))
    return offsets


def _precision(roughness: Levels, noise: float) -> Callable[[Levels], Levels]:
    """The inverse covariance of the steps down each strip: the scene's, and the noise of two cells."""
    from scipy.linalg.lapack import dpttrf, dpttrs  # Slow to import, and most frames have no banding.

    # All strips, end to end, make one tridiagonal matrix.
    beside = np.full(roughness.T.shape, -noise)
    beside[:, -1] = 0
    factors = dpttrf((roughness + 2.01 * noise).T.ravel(), beside.ravel()[:-1])[:2]
    return lambda steps: dpttrs(*factors, steps.T.ravel())[0].reshape(beside.shape).T


def _solve(
    steps: Levels, gain: Levels, precision: Callable[[Levels], Levels], variance: float, start: Levels
) -> Levels:
    """Generalised least squares for the offsets, under their prior."""
    from scipy.sparse.linalg import LinearOperator, cg  # Slow to import, and most frames have no banding.

    gain = np.asfortranarray(gain)

    def pull(steps: Levels) -> Levels:
        return -np.diff(np.einsum("ys,ys->y", gain, precision(steps)), prepend=0, append=0)

    def normal(offsets: Levels) -> Levels:
        return pull(gain * np.diff(offsets)[:, None]) + offsets / variance

    matrix = LinearOperator((len(start),) * 2, normal, dtype=float)
    return cg(matrix, pull(steps), start, maxiter=SOLVER_STEPS)[0]


def _gains(series: list[tuple[Levels, Levels]], noise: float) -> tuple[Levels, Levels]:
    """Levels, and how many times its row's offset a cell holds there, from pairs of cells and offsets."""
    parts = []
    for cells, offsets in series:
        detail = cells - _blur(cells, 1)
        known = np.broadcast_to((offsets - _blur(offsets, 1))[:, None], cells.shape)
        # Flat cells are clipped. Weighing by the wider surroundings keeps the weights fair to any gain.
        weight = (detail != 0) / (noise + _smooth(detail**2, 2))
        parts.append(np.reshape([_smooth(cells, 1), weight * known * detail, weight * known**2], (3, -1)))
    level, product, square = np.hstack(parts)
    edges = np.quantile(level[:: len(level) // 10_000 + 1], np.linspace(0, 1, KNOTS + 1)[1:-1] ** 1.5)
    bins = np.searchsorted(edges, level)
    levels, products, squares = (np.bincount(bins, each, KNOTS) for each in (level * square, product, square))
    seen = squares > 0
    if not seen.any():
        return np.zeros(1), np.zeros(1)
    # A level with few cells stays near the gain of 1.
    return levels[seen] / squares[seen], np.maximum((products + 1) / (squares + 1), 0)[seen]


def _subtract(grid: Image, offsets: Levels, table: tuple[Levels, Levels]) -> None:
    for rows in bands(grid.shape, SQUARE):
        band = grid[rows]
        padded = np.pad(band, [(0, -side % SQUARE) for side in band.shape], "edge")
        samples = [padded[y::SQUARE, x::SQUARE] for y, x in np.ndindex(SQUARE, SQUARE)]
        # A wholly clipped area shows no banding, and has to stay flat.
        gain = np.interp(np.mean(samples, 0), *table) * (np.ptp(samples, axis=0) > 0)
        gain = gain.astype(np.float32).repeat(SQUARE, 0).repeat(SQUARE, 1)[: len(band), : band.shape[1]]
        band -= gain * offsets[rows, None].astype(np.float32)


def _blur(values: Levels, step: int) -> Levels:
    """By 1, 2, 1 over rows that lie `step` apart."""
    taps = np.zeros(2 * step + 1)
    taps[::step] = BINOMIAL
    return blur(values.reshape(len(values), -1), taps, IDENTITY).reshape(values.shape)


def _smooth(values: Levels, step: int) -> Levels:
    return _blur(_blur(values, step), 2 * step)
