"""The few special functions that every run needs. Importing SciPy's would take a sixth of a small run."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clipdenoise.runtime.compiled import kernel


def normal_cdf(x: ArrayLike) -> NDArray[np.float64]:
    values = np.array(x, np.float64, order="C")
    _normal_cdf(values.reshape(-1))
    return values


@kernel
def _normal_cdf(values: NDArray[np.float64]) -> None:
    for k in range(len(values)):
        values[k] = 0.5 * math.erfc(-values[k] / math.sqrt(2))


def poisson_pmf(means: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    """Of 0 to `count` - 1 events, along the last axis, for positive means."""
    log_factorials = np.array([math.lgamma(k + 1) for k in range(count)])
    return np.exp(np.arange(count) * np.log(means) - means - log_factorials)


def binomial_tail(least: int, trials: int, chance: float) -> float:
    """The chance of `least` successes or more. Up to their mean, where it is large, it is given as 1."""
    if least <= trials * chance:
        return 1.0
    ways = math.lgamma(trials + 1) - math.lgamma(least + 1) - math.lgamma(trials - least + 1)
    first = math.exp(ways + least * math.log(chance) + (trials - least) * math.log1p(-chance))
    more = np.arange(least, min(trials, least + 10 * math.isqrt(least) + 50))
    return first * (1 + float(np.cumprod((trials - more) / (more + 1) * chance / (1 - chance)).sum()))


def ramp(value: Any, none: float, full: float) -> Any:
    """A test without a cliff: 0 up to `none`, and rising evenly to 1 at `full`, which may lie either side."""
    return np.clip((value - none) / (full - none), 0, 1)
