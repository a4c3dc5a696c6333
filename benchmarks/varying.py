"""Missing samples, and noise that varies over the frame."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from numpy.polynomial.legendre import legvander

import clipdenoise
from benchmarks.cases import Picture, dark_corrected
from benchmarks.data import pictures, psnr
from benchmarks.sensors import Case, random_case
from benchmarks.sweep import photographs
from clipdenoise.estimation.series.darks import measure_darks
from clipdenoise.frame import Frame
from clipdenoise.noise.response import linearize
from clipdenoise.noise.shading import Shading, places
from clipdenoise.pipeline import driver
from clipdenoise.pipeline.departures import map_variance
from clipdenoise.pipeline.method import Step
from clipdenoise.work import Work

SIDE = 384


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
    """Whether the gain is found, and the dB lost against knowing it: by us, and by the factor map alone."""
    frame = shaded(case, gain)

    def score(shading: Shading | None) -> float:
        with patch("clipdenoise.pipeline.measuring.find_shading", return_value=shading):
            return psnr(clipdenoise.denoise(frame), case.truth)

    found, best, ignoring = clipdenoise.estimate(frame).shading, score(known_shading(gain)), score(None)
    return found is not None, best - (score(found) if found else ignoring), best - ignoring


def scmos(
    electrons: Picture, seed: int, darks: int, *, spread: float = 0.45, offsets: float = 1.0, hot: float = 0.0
) -> tuple[Frame, Frame, list[Frame]]:
    """A frame at 2 DN an electron over 100, one with even noise of the same power, and dark frames.

    Read noise is log-normal about 1.2 electrons, and six times that in 0.3% of the pixels. `offsets` is the
    sigma of the pixels' and of the columns' offsets, and `hot` the share of pixels with a dark current.
    """
    random, shape = np.random.default_rng([seed, 2]), electrons.shape
    read = 1.2 * np.exp(random.normal(0, spread, shape)) * np.where(random.random(shape) < 0.003, 6, 1)
    pattern = offsets * (random.normal(size=shape) + random.normal(size=shape[1]) / 2)
    current = (random.random(shape) < hot) * np.exp(random.uniform(2, 8, shape))

    def frame(signal: Picture) -> Frame:
        codes = np.rint(2 * signal + 100).clip(0, 4095)
        return Frame(np.float32(codes / 4095), white_level=4095, quantized=True)

    def faults(unit: Picture) -> Picture:
        return read * unit + pattern - pattern.mean() + random.poisson(current)

    shot, unit = random.poisson(electrons), random.normal(size=shape)
    dark_frames = [frame(faults(random.normal(size=shape))) for _ in range(darks)]
    return frame(shot + faults(unit)), frame(shot + np.sqrt(np.mean(read**2)) * unit), dark_frames


def darks_trial(electrons: Picture, seed: int, darks: int, **sensor: float) -> tuple[float, float]:
    """The dB lost against even noise of the same power, with the darks and without."""
    uneven, even, dark_frames = scmos(electrons, seed, darks, **sensor)
    evened = dark_corrected(uneven, measure_darks(dark_frames))
    truth = (2 * electrons + 100) / 4095
    best, *others = (psnr(clipdenoise.denoise(frame), truth) for frame in (even, evened, uneven))
    return best - others[0], best - others[1]


def missing_samples() -> Iterator[dict[str, str]]:
    """Missing samples

    Twelve random sensors and scenes of 384 x 384 samples, with the model estimated. The loss is that of
    the other samples, in dB against the run on the whole frame.
    """
    y, x = np.indices((SIDE, SIDE))
    outside = np.hypot(y - SIDE / 2, x - SIDE / 2) > 0.48 * SIDE
    gaps = {
        "Zeros outside a circle": (outside, 0),
        "NaN in the corners of a turned frame": ((y < 0.07 * x) | (x < 0.07 * (SIDE - y)), np.nan),
        "NaN in 1% of the pixels": (np.random.default_rng(0).random(y.shape) < 0.01, np.nan),
    }
    losses: dict[str, list[float]] = {name: [] for name in gaps}
    for case in _cases(12):
        whole, plane = np.asarray(clipdenoise.denoise(case.frame)), case.frame.layout.names[0]
        for name, (where, code) in gaps.items():
            data = case.frame.data.copy()
            data[where] = (code - case.frame.black(plane)) / case.frame.span(plane)
            result, truth = (
                np.asarray(clipdenoise.denoise(replace(case.frame, data=data))),
                case.truth[~where],
            )
            losses[name].append(psnr(whole[~where], truth) - psnr(result[~where], truth))
    for name, values in losses.items():
        yield {"Missing": name, "Mean loss": f"{np.mean(values):z.2f}", "Worst": f"{max(values):.2f}"}


def shading() -> Iterator[dict[str, str]]:
    """Corrected shading

    Random sensors and scenes of 384 x 384 samples under a gain of 1.4 to 5.7: a lens's, or a slant. Losses
    are in dB against the same run with the true gain. False alarms are counted on frames with no gain.
    """
    trials = np.array(
        [shading_trial(case, random_gain(n, case.truth.shape)) for n, case in enumerate(_cases(24))]
    )
    for name, part in (
        ("Found", trials[trials[:, 0] == 1]),
        ("Left to the factor map", trials[trials[:, 0] == 0]),
    ):
        losses = [f"{np.mean(each):z.2f}, {max(each):.2f}" if len(part) else "" for each in part.T[1:]]
        yield {
            "Gain": name,
            "Frames": str(len(part)),
            "Loss: mean, worst": losses[0],
            "By the factor map alone": losses[1],
        }
    alarms = sum(clipdenoise.estimate(case.frame).shading is not None for case in _cases(200))
    yield {
        "Gain": "False alarm",
        "Frames": f"{alarms} of 200",
        "Loss: mean, worst": "",
        "By the factor map alone": "",
    }


def with_factor_known(case: Case) -> Frame:
    def set_factor(work: Work) -> None:
        work.factor = case.factor.astype(np.float32)

    steps = [Step(set_factor) if each.apply is map_variance else each for each in driver.REMOVE_NOISE]
    with patch.object(driver, "REMOVE_NOISE", tuple(steps)):
        return clipdenoise.denoise(case.frame, case.profile)


def real_noise() -> Iterator[dict[str, str]]:
    """Long tails, uneven variance and dense texture

    The sweep's sensors and scenes, blind. The loss is in dB: under long tails against Gaussian read noise of
    the same variance; under uneven variance against the true model and factor; and on its foliage, which is
    texture down to the last pixel, against the true model.
    """
    scenes, seeds = photographs(), range(22_000, 22_100)
    foliage = (each for each in map(random_case, itertools.count(22_000)) if "foliage" in each.description)
    kinds = {
        "Long tails": [
            (random_case(n, scenes, quirk="tails"), clipdenoise.denoise(random_case(n, scenes).frame))
            for n in seeds
        ],
        "Uneven variance": [
            (case := random_case(n, scenes, quirk="uneven"), with_factor_known(case)) for n in seeds
        ],
        "Dense texture": [
            (each, clipdenoise.denoise(each.frame, each.profile)) for each in itertools.islice(foliage, 100)
        ],
    }
    for name, pairs in kinds.items():
        losses = [
            min(psnr(best, case.truth), 99) - min(psnr(clipdenoise.denoise(case.frame), case.truth), 99)
            for case, best in pairs
        ]
        figures = np.mean(losses), *np.quantile(losses, [0.5, 0.9, 1])
        columns = "Mean loss", "Median", "90% are under", "Worst"
        yield {"100 frames with": name} | {
            column: f"{each:z.2f}" for column, each in zip(columns, figures, strict=True)
        }


def dark_frames() -> Iterator[dict[str, str]]:
    """Dark frames

    A simulated sCMOS sensor: read noise log-normal about 1.2 electrons and six times that in 0.3% of the
    pixels, offsets of one electron by pixel and half by column. Three Set12 pictures of 256 x 256, with
    white at 5 and at 50 electrons. Losses are in dB against even noise of the same power: mean, worst.
    """
    scenes = [peak * each for each in pictures("pictures/set12")[:3] for peak in (5, 50)]
    for count, hot in (10, 0), (20, 0), (100, 0), (20, 0.002):
        losses = np.array([darks_trial(each, seed, count, hot=hot) for seed, each in enumerate(scenes)]).T
        used, ignored = (f"{each.mean():z.2f}, {each.max():z.2f}" for each in losses)
        yield {"Darks": str(count), "Hot pixels": f"{hot:.1%}", "With --darks": used, "Without": ignored}


def _cases(count: int) -> Iterator[Case]:
    """Without those that are blown nearly all over."""
    photographs = [linearize(each, "srgb") for each in pictures("pictures/kodak")]
    cases = (random_case(seed, photographs, SIDE) for seed in itertools.count(500))
    return itertools.islice((case for case in cases if np.mean(case.truth < 1) > 0.1), count)


BENCHMARKS = [missing_samples, shading, real_noise, dark_frames]
