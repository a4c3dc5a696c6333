"""Describing uneven noise as a smooth gain over the frame, where that is what it is.

Such a gain belongs to the camera and lens, so a profile carries it to other frames, and declipping follows
it. It counts if it leaves the quiet patches as alike as pure noise would. Otherwise the frame's own factor
serves, so the result hardly depends on that test. It needs smooth areas in much of the frame, gives all
colours one gain, and extrapolates into blown corners. Samples that saturated before the gain and stayed under
white after it are not known to be saturated.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial.legendre import legvander2d

from clipdenoise.estimation.points import clipped_curve
from clipdenoise.estimation.uneven.factor import find_factor
from clipdenoise.estimation.uneven.powers import FEW_PATCHES, Powers, measure_powers
from clipdenoise.frame import Frame
from clipdenoise.frame.blur import blur, box
from clipdenoise.noise.model import Levels
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.shading import Shading, page_size, places, row_places

FEWEST_PATCHES, DEGREE = 30, 6
#: The sigma of the logarithm of a patch's fine power in pure noise.
SCATTER = 0.17
#: The least gain that is worth describing, and the most that the patches may still scatter, over what pure
#: noise does.
LEAST_GAIN, MAX_SCATTER = 1.7, 1.0
#: And its least correlation with the frame's own factor, of which a model may have taken up a part.
LEAST_CORRELATION = 0.4

_GRID = np.mgrid[-1:1:33j, -1:1:33j].reshape(2, -1)


def find_shading(frame: Frame, profile: Profile) -> Shading | None:
    """`profile` is a model that takes the noise to be even."""
    frame = replace(frame, noise=profile)
    powers = measure_powers(frame, FEW_PATCHES)
    has_patches = powers.flatness.sum() * powers.independence >= FEWEST_PATCHES
    if not (has_patches and (found := find_factor(frame, powers))):
        return None
    down, across = (
        each[np.minimum(np.arange(0, len(each), powers.stride) + powers.stride // 2, len(each) - 1)]
        for each in (row_places(frame), places(frame.data.shape[1]))
    )
    shading, scatter = _fitted(frame, powers, *np.meshgrid(down, across, indexing="ij"))
    logs = np.log(shading.gains(down, across))[powers.usable]
    is_alike = np.cov(logs, found.by_patch)[0, 1] > LEAST_CORRELATION * logs.std() * found.by_patch.std()
    if shading.most < LEAST_GAIN or scatter > MAX_SCATTER or not is_alike:
        return None
    # Black that is cut off stays in one place only if it is the pivot.
    floor = max(plane.clip_low for plane in profile.planes.values())
    sigma = profile.pooled.sigma(powers.level[powers.usable].min())
    return replace(shading, pivot=floor) if shading.pivot < floor + sigma and not frame.is_raw else shading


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


def _fitted(frame: Frame, powers: Powers, down: Levels, across: Levels) -> tuple[Shading, float]:
    """The fit of power = gain * a * (level - pivot) + gain^2 * b to the flat patches, which lie at these
    places; and how many times further they scatter about it than they should.
    """
    from scipy.optimize import least_squares  # Slow to import, and most frames have no shading.

    assert frame.noise is not None
    size, flat = page_size(frame), powers.flatness > 0.5
    shapes, terms = _shapes(size[0] / size[1]), legvander2d(down[flat], across[flat], [DEGREE] * 2)
    models = frame.noise.models(frame.layout.names).values()
    modelled = np.mean([clipped_curve(model, powers.level[flat]) for model in models], 0)
    variance = np.exp(powers.bands[0][flat]) * modelled
    unit = math.sqrt(np.median(variance))
    level, power = powers.level[flat] / unit, np.log(variance / unit**2 + 1e-9)
    # Faint texture comes in areas, and raises the fine power too.
    texture = np.maximum(blur(np.minimum(powers.bands[2] - powers.bands[0], 2), box(3))[flat], 0)
    scatter = np.hypot(SCATTER, 0.2 * texture)
    lowest, middle = np.quantile(level, [0.01, 0.5])
    # Data that is no raw may have been raised by an offset after the gain.
    freedom, slope = 0 if frame.is_raw else max(abs(lowest), 1) / 2, -math.log(2 * max(middle, 1))

    def misfit(parameters: Levels) -> Levels:
        """Every parameter is expected to be about 0, give or take 1."""
        gain = np.exp(np.clip(terms @ (shapes @ parameters[:-4]), -10, 10))
        a, b, pivot, of_texture = parameters[-4:]
        shot, read = np.exp(slope + 3 * a) * gain * (level - freedom * pivot), np.exp(3 * b - 1) * gain**2
        miss = (power - np.log(np.maximum(shot + read, 0.1 * read)) - 0.2 * of_texture * texture) / scatter
        return np.r_[2 * np.arcsinh(miss / 2) * powers.independence**0.5, parameters]

    solved = least_squares(misfit, np.zeros(shapes.shape[1] + 4), ftol=1e-5, max_nfev=40)
    parameters, misses = solved.x, np.abs(solved.fun[: len(power)]) / powers.independence**0.5
    series = shapes @ parameters[:-4]
    # Where no patch shows noise, the series is not trusted far past what the patches have shown.
    everywhere, shown = legvander2d(_GRID[0], _GRID[1], [DEGREE] * 2) @ series, terms @ series
    least, most = max(everywhere.min(), shown.min() - 0.1), min(everywhere.max(), shown.max() + 0.4)
    series[0] -= least
    log_gain = tuple(map(tuple, series.round(5).reshape(DEGREE + 1, -1).tolist()))
    pivot = float(parameters[-2] * freedom * unit) + 0.0
    shading = Shading(log_gain, round(math.exp(most - least), 3), size, pivot)
    return shading, float(np.quantile(misses, 0.8)) / 1.28  # That quantile of a normal sample's size
