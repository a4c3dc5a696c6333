"""Taking the offsets of whole rows and columns out of stabilised data, before any filter sees it.

The frame is cut into upright strips, and each strip's row means are split into octaves. A row's offset
is what the strips have in common, with each weighed by how little scene it holds there, and shrunk
by the known variance of the banding. How strongly the offsets show at each level is measured too:
a sensor's are strongest in the shadows once stabilised, and a column's gain error in the highlights.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from clipdenoise.frame import MONOCHROME, Image, Layout
from clipdenoise.noise.model import Levels
from clipdenoise.noise.spectrum import Spectrum

STRIPS = 48
NARROWEST = 8
OCTAVES = 6
#: Neighbouring strips see much the same scene, so together they know less than their number says.
SCENE_WEIGHT = 3.0
#: What strips have in common is scene where its power passes this multiple of the banding's.
TOO_STRONG = 4.0
KNOTS = 10
#: The side of the squares whose mean stands for a sample's level.
SQUARE = 4
BAND_ROWS = 256
ROUNDS=2
INNERS=2
WIN=1
CARRY=0.0


def remove_banding(stabilized: Image, spectrum: Spectrum | None, layout: Layout) -> tuple[Image, Spectrum | None]:
    """The data without its banding, and the spectrum of the noise that is left: None if that is white."""
    if spectrum is None or not (spectrum.rows or spectrum.columns):
        return stabilized, spectrum
    result = stabilized.copy()
    pattern = np.array(layout.pattern or MONOCHROME.pattern)
    nearby = np.array(spectrum.nearby)
    middle = len(nearby) // 2
    for channel in np.moveaxis(np.atleast_3d(result), 2, 0):
        if spectrum.rows:
            _level_rows(channel, pattern, layout.greens, spectrum.rows, nearby[middle].sum())
        if spectrum.columns:
            _level_rows(channel.T, pattern.T, layout.greens, spectrum.columns, nearby[:, middle].sum())
    return result, replace(spectrum, rows=0.0, columns=0.0) if len(nearby) > 1 else None


def _level_rows(data: Image, pattern: NDArray[np.str_], greens: tuple[str, ...], variance: float, run: float) -> None:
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

    series = guide.copy()
    if period > 1:
        # The two greens of a sensor can differ a little, which is not banding.
        for y in range(period):
            series[y::period] -= np.median(guide[y::period][: len(guide) // period] - guide[::period][: len(guide) // period], 0)
    live = _smooth(np.abs(guide - _blur(guide, period)), 1) > 1e-4
    gain = live * 1.0
    for _ in range(ROUNDS):
        offsets = _offsets(series, gain, variance, noise)
        gain = live * np.interp(_smooth(guide, 1), *_gains([(series, offsets)], noise))
        gain /= max(np.median(gain[live]), 0.1) if live.any() else 1
    offsets = _offsets(series, gain, variance, noise)

    for name in np.unique(pattern):
        own = [(y, x) for y, x in sites if pattern[y, x] == name]
        table = _gains([(cells[y, x], offsets[y::period]) for y, x in own], max(run, 1) / width)
        for y, x in own:
            _subtract(sites[y, x], offsets[y::period], table)


def _strip_means(grid: Image, width: int) -> Levels:
    strips = grid.shape[1] // width
    return grid[:, : strips * width].reshape(len(grid), strips, width).mean(2).astype(np.float64)


def _offsets(cells: Levels, gain: Levels, variance: float, noise: float) -> Levels:
    """Each row's offset, from cells that hold gain * offset + scene + noise."""
    offsets = np.zeros(len(cells))
    impulse = np.eye(1, 2 ** (OCTAVES + 2), 2 ** (OCTAVES + 1)).T
    finer = 0.0
    for step in 2 ** np.arange(OCTAVES):
        band, cells = cells - (coarse := _blur(cells, step)), coarse
        response, impulse = impulse - (coarse := _blur(impulse, step)), coarse
        share = float(np.sum(response**2))
        common, expected = np.zeros((len(cells), 1)), variance * share
        for turn in range(INNERS + 1):
            power = _smooth((band - gain * common) ** 2, WIN * step)
            scene = np.maximum(power - share * (noise + (turn == 0) * variance * gain**2), 0)
            scene = np.maximum(scene, CARRY * finer)
            weight = gain / (share * noise + SCENE_WEIGHT * scene)
            precision = np.sum(weight * gain, 1, keepdims=True) + 1 / expected
            common = np.sum(weight * band, 1, keepdims=True) / precision
        finer = scene
        strength = _smooth(common**2, step) / (TOO_STRONG * expected)
        offsets += (common / np.maximum(strength, 1) ** 2)[:, 0]
    return offsets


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
    levels, products, squares = (np.bincount(bins, values, KNOTS) for values in (level * square, product, square))
    seen = squares > 0
    if not seen.any():
        return np.zeros(1), np.zeros(1)
    # A level with few cells stays near the gain of 1.
    return levels[seen] / squares[seen], np.maximum((products + 1) / (squares + 1), 0)[seen]


def _subtract(grid: Image, offsets: Levels, table: tuple[Levels, Levels]) -> None:
    for top in range(0, len(grid), BAND_ROWS):
        band = grid[top : top + BAND_ROWS]
        padded = np.pad(band, [(0, -side % SQUARE) for side in band.shape], "edge")
        samples = [padded[y::SQUARE, x::SQUARE] for y, x in np.ndindex(SQUARE, SQUARE)]
        # A wholly clipped area shows no banding, and has to stay flat.
        gain = np.interp(np.mean(samples, 0), *table) * (np.ptp(samples, axis=0) > 0)
        gain = gain.astype(np.float32).repeat(SQUARE, 0).repeat(SQUARE, 1)[: len(band), : band.shape[1]]
        band -= gain * offsets[top : top + BAND_ROWS, None].astype(np.float32)


def _blur(values: Levels, step: int) -> Levels:
    """By 1, 2, 1 over rows that lie `step` apart."""
    padded = np.pad(values, [(step, step)] + [(0, 0)] * (values.ndim - 1), "reflect")
    return (padded[: -2 * step] + padded[2 * step :] + 2 * values) / 4


def _smooth(values: Levels, step: int) -> Levels:
    return _blur(_blur(values, step), 2 * step)
