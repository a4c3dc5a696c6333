"""Blending the result back toward the input, in a frame that is texture all over.

Texture can raise a noise estimate many times over, and the filter would then remove it. The estimate counts
as confirmed if its uncertainty is small, or if the result has some smooth areas. With neither, only a share
of the filter's change is kept. The rule is our own. It is one share for the whole frame, and it cannot see
texture that is as white and as uniform as noise.
"""

from collections.abc import Mapping

import numpy as np

from clipdenoise.diagnostics import Code
from clipdenoise.frame import Image, Layout
from clipdenoise.frame.patches import PatchGrid
from clipdenoise.noise.model import NoiseModel
from clipdenoise.work import Work

#: Half of the filtering is done at this uncertainty, or where its square times the least detail is this.
HALF_UNCERTAINTY, HALF_DETAIL = 0.22, 0.025
#: With more detail than this everywhere, a filter takes about as much of it as of the noise, whatever the
#: model. Half of its change then still gains.
DENSE_DETAIL = 6.0
#: The least detail is that which this share of the frame stays under.
SMOOTHEST = 0.1
#: Over the first share, all of the filtering is kept. Under the second, the user is told.
NEARLY_ALL, NOTICEABLE = 0.95, 0.5


def blend_by_confidence(work: Work) -> None:
    """Move the result back toward the input."""
    clean, noisy, uncertainty = work.clean, work.frame.data, work.profile.uncertainty
    detail = _least_detail(clean, work.layout, work.models)
    by_uncertainty = 1 / (1 + (uncertainty / HALF_UNCERTAINTY) ** 6)
    by_smoothness = 1 / (1 + (uncertainty**2 * detail / HALF_DETAIL) ** 2)
    share = min(max(by_uncertainty, by_smoothness), 0.5 + 0.5 / (1 + (detail / DENSE_DETAIL) ** 2))
    if share > NEARLY_ALL:
        return
    clean -= noisy
    clean *= np.float32(share)
    clean += noisy
    work.share = share
    if share < NOTICEABLE:
        work.note(Code.FILTERING_REDUCED(share=share))


def _least_detail(clean: Image, layout: Layout, models: Mapping[str, NoiseModel]) -> float:
    """The power of the finest detail in the smoothest squares that are not blown, over the noise's."""
    squares = PatchGrid.over(clean.shape, layout.period, max(24, 4 * layout.period)).of(clean)
    power, count, size = np.zeros(len(squares)), np.zeros(len(squares)), 0
    for name, index in layout.sites():
        grids, model = squares[:, *index].astype(np.float64), models[name]
        middle = grids[:, 1:-1, 1:-1]
        curvature = np.diff(grids, 2, 1)[:, :, 1:-1] ** 2 + np.diff(grids, 2, 2)[:, 1:-1] ** 2
        variance = np.maximum(model.sigma(middle) ** 2, max(model.a**2, 1e-300))
        power += np.sum(curvature / (12 * variance), (1, 2))
        count += np.sum(middle < model.clip_high - 0.1 * model.sigma_at_clip(model.clip_high), (1, 2))
        size += middle[0].size
    free = count > 0.7 * size if np.any(count > 0.7 * size) else count > 0
    return float(np.quantile(power[free] / count[free], SMOOTHEST)) if free.any() else 0.0
