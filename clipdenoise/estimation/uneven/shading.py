"""Finding a smooth gain over the frame from the noise that it has amplified.

There is shading if the power of the quiet patches follows their place, smoothly and all over the frame, in a
way that no curve of power against level explains, and leaves them as alike as pure noise would. The test is
our own. It misses a weak gain, and any gain in a frame with few smooth areas.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import legvander2d
from numpy.typing import NDArray

from clipdenoise.estimation.spectrum.patches import PATCH
from clipdenoise.estimation.uneven.quiet import BUDGET, PatchPowers, log_power_sigma, measure_patch_powers
from clipdenoise.frame import Frame
from clipdenoise.noise.model import Levels
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.shading import Shading, page_size

FEWEST_PATCHES = 40
#: The logarithms by which a quiet patch's middle and coarse power may exceed its fine power.
QUIET_MIDDLE, QUIET_COARSE = 0.3, 0.7
DEGREE, KNOTS, TILES = 6, 8, 6

_GRID = np.mgrid[-1:1:33j, -1:1:33j].reshape(2, -1)


@dataclass(frozen=True)
class _Evidence:
    #: The field's correlation with the squared distance from the frame's middle.
    like_a_lens: float
    #: The share of the frame's tiles that hold quiet patches.
    covered: float
    #: How far the logarithm of the power ranges over those tiles, and by how many standard errors.
    range: float
    errors: float
    #: The most that the patches may still scatter, over what pure noise does.
    scatter: float


CLEAR = (
    # Scenes have texture that passes for noise, but hardly ever more of it toward every corner.
    _Evidence(like_a_lens=0.7, covered=0.24, range=0.3, errors=7, scatter=1.9),
    # A field of any other shape must leave nothing but noise, or be overwhelming.
    _Evidence(like_a_lens=-1, covered=0.45, range=0.42, errors=8.5, scatter=0.95),
    _Evidence(like_a_lens=-1, covered=0.55, range=0.5, errors=25, scatter=1.2),
)


@dataclass(frozen=True)
class _Quiet:
    places: PatchPowers
    #: How much coarse power the patches around have. Faint texture comes in areas, and raises fine power too.
    texture: Levels
    tile: NDArray[np.intp]
    #: Of the logarithm of the power, in pure noise.
    least_scatter: float

    @property
    def scatter(self) -> Levels:
        return np.hypot(self.least_scatter, 0.2 * self.texture)


def find_shading(frame: Frame, profile: Profile) -> Shading | None:
    """Only the clip levels of `profile` are used."""
    height, width = page_size(frame)
    if height * width < 2 * FEWEST_PATCHES * PATCH**2:
        return None
    quiet = _quiet(measure_patch_powers(frame, profile), log_power_sigma(frame))
    # Pages may all show one scene, and its texture is no more evidence for being seen again.
    repeats = max(min(len(frame.data) * width, BUDGET * PATCH**2) / (height * width), 1)
    if quiet is None or not _is_evident(quiet, _shapes(height / width), repeats):
        return None
    shading = _fitted(quiet, (height, width), known_black=frame.is_raw)
    # Black that is cut off stays in one place only if it is the pivot.
    floor = max(plane.clip_low for plane in profile.planes.values())
    is_at_floor = shading.pivot < floor + math.exp(quiet.places.power.min() / 2) and not frame.is_raw
    return replace(shading, pivot=floor) if is_at_floor else shading


def _quiet(places: PatchPowers, scatter: float) -> _Quiet | None:
    def tiles(count: int) -> NDArray[np.intp]:
        row, column = (((place + 1) / 2 * count).astype(np.intp) for place in (places.down, places.across))
        return row * count + column

    area, rough = tiles(max(round(math.sqrt(len(places)) / 3), 1)), np.minimum(places.coarse, 2)
    around = (np.bincount(area, rough)[area] - rough + 0.3) / np.bincount(area)[area]
    chosen = np.abs(places.middle + 0.1) < QUIET_MIDDLE + 0.1
    chosen &= np.abs(places.coarse + 0.2) < QUIET_COARSE + 0.2
    if chosen.sum() < FEWEST_PATCHES:
        return None
    return _Quiet(places.where(chosen), np.maximum(around[chosen], 0), tiles(TILES)[chosen], scatter)


def _shapes(aspect: float) -> Levels:
    """Columns of Legendre terms, each as large as it is expected to be. The first three are a lens's."""
    terms = legvander2d(_GRID[0], _GRID[1], [DEGREE] * 2)
    squared = ((aspect * _GRID[0]) ** 2 + _GRID[1] ** 2) / (1 + aspect**2)
    # Between a gain that rises as the squared distance and one whose logarithm does.
    rise, bend = np.log1p(1.5 * squared), np.log1p(4 * squared) / math.log(5) - squared
    radial = np.linalg.lstsq(terms, np.c_[2 * rise, 0.7 * bend, 0.2 * squared * (1 - squared)])[0]
    orders = np.add.outer(np.arange(DEGREE + 1), np.arange(DEGREE + 1)).ravel()
    sizes = np.array([0, 0.3, 0.1, 0.02, 0.02, 0])[np.minimum(orders, 5)]
    return np.c_[radial, np.diag(sizes)[:, sizes > 0]]


def _is_evident(quiet: _Quiet, shapes: Levels, repeats: float) -> bool:
    places = quiet.places
    # Any curve of power against level, and any gain for each colour: a camera's curve is no shading.
    low, high = np.quantile(places.level, [0.002, 0.998])
    extent = max(high - low, 10 * math.exp(np.median(places.power) / 2))
    height = np.log1p(30 * np.clip((places.level - low) / extent, 0, 1)) / math.log(31) * (KNOTS - 1)
    hats = np.maximum(1 - np.abs(height[:, None] - np.arange(KNOTS)), 0)
    terms = 1.5 * legvander2d(places.down, places.across, [DEGREE] * 2) @ shapes
    design = np.c_[terms, 10 * hats, 0.5 * places.shares, 0.2 * quiet.texture]
    power, robustness = places.power - np.median(places.power), np.ones(len(places))
    for _ in range(4):
        weight = robustness / quiet.scatter**2
        normal = (design.T * weight) @ design + np.eye(design.shape[1])
        solution = np.linalg.solve(normal, design.T @ (weight * power))
        residual = power - design @ solution
        robustness = 1 / (1 + (residual / (3 * quiet.scatter)) ** 2)

    count = terms.shape[1]
    field = terms @ solution[:count]
    seen = np.bincount(quiet.tile, minlength=TILES**2) >= 2
    fields = np.bincount(quiet.tile, field, TILES**2)[seen] / np.bincount(quiet.tile, None, TILES**2)[seen]
    if seen.sum() < 2:
        return False
    scatter = np.quantile(np.abs(residual), 0.8) / 1.28 / quiet.least_scatter
    score = solution[:count] @ np.linalg.solve(np.linalg.inv(normal)[:count, :count], solution[:count])
    whole = 1.5 * legvander2d(_GRID[0], _GRID[1], [DEGREE] * 2) @ shapes
    errors = math.sqrt(score / repeats) / max(scatter, 1)
    like_a_lens = np.corrcoef(whole @ solution[:count], whole[:, 0])[0, 1]
    return any(
        like_a_lens >= needed.like_a_lens
        and seen.mean() > needed.covered
        and np.ptp(fields) > needed.range
        and errors > needed.errors
        and scatter < needed.scatter
        for needed in CLEAR
    )


def _fitted(quiet: _Quiet, size: tuple[int, int], *, known_black: bool) -> Shading:
    """The fit of power = gain * a * (level - pivot) + gain^2 * b, with a and b for each colour."""
    from scipy.optimize import least_squares  # Slow to import, and most frames have no shading.

    places, shapes = quiet.places, _shapes(size[0] / size[1])
    terms = legvander2d(places.down, places.across, [DEGREE] * 2)
    unit = math.exp(np.median(places.power) / 2)
    levels, power, count = places.levels / unit, places.power - 2 * math.log(unit), places.levels.shape[1]
    lowest, middle = np.quantile(levels, [0.01, 0.5])
    # Data that is no raw may have been raised by an offset after the gain.
    freedom = 0 if known_black else max(abs(lowest), 1) / 2
    sections, slope = np.cumsum([shapes.shape[1], count, 3]), -math.log(2 * max(middle, 1))

    def misfit(parameters: Levels) -> Levels:
        """Every parameter is expected to be about 0, give or take 1."""
        weights, colour_gains, (a, b, pivot), texture = np.split(parameters, sections)
        gain = np.exp(np.clip(terms @ (shapes @ weights), -10, 10))[:, None]
        a, b, colour_gains = np.exp(slope + 3 * a), np.exp(3 * b - 1), np.exp(0.2 * colour_gains)
        shot = a * colour_gains * gain * (levels - freedom * pivot)
        read = b * (colour_gains * gain) ** 2
        expected = np.log(np.sum(np.maximum(shot + read, 0.1 * read) * places.shares, axis=1))
        miss = (power - expected - 0.2 * texture * quiet.texture) / quiet.scatter
        return np.r_[2 * np.arcsinh(miss / 2), parameters]

    parameters = least_squares(misfit, np.zeros(sections[-1] + 1), ftol=1e-5, max_nfev=40).x
    series = shapes @ parameters[: sections[0]]
    # Where no patch shows noise, the series is not trusted far past what the patches have shown.
    everywhere, shown = legvander2d(_GRID[0], _GRID[1], [DEGREE] * 2) @ series, terms @ series
    least, most = max(everywhere.min(), shown.min() - 0.1), min(everywhere.max(), shown.max() + 0.4)
    series[0] -= least
    log_gain = tuple(map(tuple, series.round(5).reshape(DEGREE + 1, -1).tolist()))
    pivot = float(parameters[-2] * freedom * unit) + 0.0
    return Shading(log_gain, round(math.exp(most - least), 3), size, pivot)
