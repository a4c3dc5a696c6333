"""Missing samples, and noise that varies over the frame."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
from numpy.polynomial.legendre import legvander

import clipdenoise
from benchmarks.cases import Picture
from benchmarks.data import psnr
from benchmarks.sensors import Case
from clipdenoise.frame import Frame
from clipdenoise.noise.shading import Shading, places


def random_gain(seed: int, shape: tuple[int, ...]) -> Picture:
    """A lens's correction of half a stop to 2.5 stops, often off centre; or that of a slanting light."""
    random = np.random.default_rng([seed, 1])
    y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in shape[:2]), indexing="ij")
    middle = random.normal(0, 0.15, 2)
    squared = (y - middle[0]) ** 2 + (x - middle[1]) ** 2
    squared, most = squared / squared.max(), 2 ** random.uniform(0.5, 2.5)
    slant = (x + 0.4 * y + 1.4) / 2.8
    kinds = 1 + (most - 1) * squared, (1 + (most**0.5 - 1) * squared) ** 2, most**squared, most**slant
    gain = kinds[random.integers(len(kinds))]
    return gain if len(shape) == 2 else np.dstack([gain] * shape[2])


def shaded(case: Case, gain: Picture) -> Frame:
    """The case's scene, darkened by the shading, and then corrected with its noise."""
    random, frame, profile = np.random.default_rng(0), case.frame, case.profile
    name = frame.layout.names[0]
    black, span = frame.black(name), frame.span(name)
    # The truth is cut off at white, so it is raised there to be blown again.
    light = np.where(case.truth < 1, case.truth, 1.5) / gain
    sensed = random.poisson(light / profile.a) * profile.a + random.normal(0, profile.b**0.5, light.shape)
    return replace(frame, data=np.float32(np.rint(sensed * gain * span).clip(-black, span) / span))


def known_shading(gain: Picture) -> Shading:
    logs = np.log(np.atleast_3d(gain)[..., 0] / gain.min())
    down, across = (np.linalg.pinv(legvander(places(side), 8)) for side in logs.shape)
    return Shading(tuple(map(tuple, (down @ logs @ across.T).tolist())), np.exp(logs.max()), logs.shape)


def shading_trial(case: Case, gain: Picture) -> tuple[bool, float, float]:
    """Whether the gain is found, and the dB lost against knowing it: by us, and by ignoring it."""
    frame = shaded(case, gain)

    def score(shading: Shading | None) -> float:
        with patch("clipdenoise.pipeline.measuring.find_shading", return_value=shading):
            return psnr(clipdenoise.denoise(frame), case.truth)

    found, best, ignoring = clipdenoise.estimate(frame).shading, score(known_shading(gain)), score(None)
    return found is not None, best - (score(found) if found else ignoring), best - ignoring
