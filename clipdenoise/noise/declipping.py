"""From an estimate of the clipped mean back to the true level: the paper's C, made stable.

C inverts the clipped mean, whose slope vanishes past a clip level, so it magnifies any error without
limit. The posterior mean, given the error that the filter leaves, follows C while the estimate is
telling and levels off where it is not.
"""

import math

import numpy as np

from clipdenoise.frame import Frame
from clipdenoise.noise.curves import Curve
from clipdenoise.noise.distribution import CLEAR, distribution
from clipdenoise.noise.model import Levels, NoiseModel

K = dict(floor=0.002, tail=3.0, power=0.0)
#: The table's steps in a deviation. All of the last three deviations of reach lie within a hundredth of one.
RESOLUTION = 4096
TELLING = 0.005


class Declipper:
    """`curve` is the map. Results at or past `bounds` only say that the level is at least that far out.

    The estimate's error is `relative_error` times the clipped noise's deviation at that level, and
    at least `error_floor` times the unclipped one. Past an end that is not `open`, nothing is recovered.
    """

    def __init__(
        self, model: NoiseModel, relative_error: float, error_floor: float, *, soft: bool = False
    ) -> None:
        law = distribution(model)
        ruler = law.ruler
        error_floor = max(error_floor, K["floor"])
        means, variances = law.moments(law.values)
        possible = model.deviation(law.levels) > 0
        # Finer levels than the law's, so that the narrowest likelihood still spans several.
        places = np.arange(np.argmax(possible), len(law.levels) - 1, 1 / 4)
        levels, means, variances = (
            np.interp(places, np.arange(len(v)), v) for v in (law.levels, means, variances)
        )
        true, observed = ruler.to_deviations(levels), np.maximum.accumulate(ruler.to_deviations(means))
        unit = ruler.deviation + ruler.a / 2 * np.maximum(observed, 0)
        errors = np.sqrt(relative_error**2 * variances / unit**2 + error_floor**2)

        low, high = ruler.to_deviations(np.clip(law.limits, -1e300, 1e300))
        past = np.maximum(np.maximum(low - true, true - high), 0)
        prior = (1 + (past / K["tail"]) ** 2) ** -K["power"] / errors
        likelihood = np.exp(-0.5 * np.minimum(((observed[:, None] - observed) / errors) ** 2, 200)) * prior
        posterior = likelihood @ true / likelihood.sum(1)
        # Clear of the clip levels nothing was lost.
        near = np.clip(CLEAR - 2 - np.minimum(true - low, high - true), 0, 1)
        posterior = np.maximum.accumulate(true + near * (posterior - true))
        if soft:
            posterior = np.minimum(posterior, high)

        grid = law.span.grid(RESOLUTION)
        corrections = np.interp(grid, observed, posterior - observed)
        reach = np.interp([low + error_floor / 2, high - error_floor / 2], observed, posterior)
        limits = [
            level if math.isfinite(clip) else clip
            for clip, level in zip(law.limits, ruler.to_levels(reach), strict=True)
        ]
        self.curve = Curve(ruler, ruler, law.span, corrections, (limits[0], limits[1]))
        low, high = (
            self.curve(level).item() if math.isfinite(level) else level for level in saturated_from(model)
        )
        self.bounds = low, high


def saturated_from(model: NoiseModel) -> tuple[float, float]:
    """The clipped means, low and high, past which too few samples escape clipping to tell the level."""

    def end(clip: float, sign: int) -> float:
        deviation = float(model.deviation(clip)) if math.isfinite(clip) else 0
        return clip - sign * TELLING * deviation if deviation else sign * math.inf

    return end(model.clip_low, -1), end(model.clip_high, 1)


def overshoot(frame: Frame, plane: str, model: NoiseModel) -> float:
    """In deviations, the error that another program's result shows by rounding or by passing a clip level."""
    errors = [0.0]
    for clip, sign in (model.clip_low, -1), (model.clip_high, 1):
        if math.isfinite(clip) and model.deviation(clip) > model.a:
            past = np.concatenate(
                [grid[sign * grid > sign * np.float32(clip)] - clip for grid in frame.grids(plane)]
            )
            rounding = 1 / (12 * frame.span(plane) ** 2) if frame.quantized else 0
            errors.append(
                math.sqrt(rounding + np.sum(past**2) / max(len(past), 1)) / float(model.deviation(clip))
            )
    return min(max(errors), 0.5)
