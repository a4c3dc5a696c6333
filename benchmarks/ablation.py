"""What each post-filter gains, and costs."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray

import clipdenoise
from benchmarks.cases import denoise_known, kodak_mosaic
from benchmarks.data import psnr
from benchmarks.faint import SENSOR, SKY, cells, star_field
from benchmarks.sensors import random_case
from benchmarks.shadows import in_dark_frame
from benchmarks.sweep import photographs
from clipdenoise.frame import RGGB, Frame
from clipdenoise.noise.model import NoiseModel
from clipdenoise.pipeline import driver, method
from clipdenoise.report.mask import quality_mask
from clipdenoise.simulation.drawing import add_noise
from clipdenoise.work import Work


@contextmanager
def timed_steps(without: str = "") -> Iterator[dict[str, float]]:
    """Leave out the step of this name, and gather each one's CPU seconds."""
    spent: dict[str, float] = defaultdict(float)
    run = method.run

    def timed(steps: Iterable[method.Step], work: Work) -> Work:
        for step in steps:
            if (name := step.apply.__name__) != without:
                start = time.process_time()
                run([step], work)
                spent[name] += time.process_time() - start
        return work

    with patch.object(method, "run", timed), patch.object(driver, "run", timed):
        yield spent


def _shadow_cast() -> float:
    """Under clipping at black: the worst plane's error of the mean, over its level."""
    model = NoiseModel(0.004, 0.0001, 0, 1)
    scene = 0.04 * kodak_mosaic(1)
    result, truth = denoise_known(scene, model, mosaic=True).data, model.clipped_mean(scene)
    return max(abs(result[index].mean() / truth[index].mean() - 1) for _, index in RGGB.sites())


def _few_photons() -> float:
    truth = 0.1 * cells()
    return psnr(clipdenoise.denoise(Frame(np.float32(np.random.default_rng(1).poisson(truth)))), truth)


def _star_flux(width: float, peak: float) -> float:
    field = star_field(960, width, (peak,))
    return field.kept(clipdenoise.denoise(Frame(add_noise(field.truth, SENSOR), RGGB)), peak)


def _foliage_gain() -> float:
    case = random_case(53)
    return psnr(clipdenoise.denoise(case.frame), case.truth) - psnr(case.frame, case.truth)


def _blown_ripple() -> float:
    model = NoiseModel(0.004, 0.0004, 0, 1)
    truth = np.tile(np.repeat([0.5, 1.33], [64, 192]), (256, 1))
    return float(clipdenoise.declip(denoise_known(truth, model)).data[:, 90:].std() / model.sigma(1))


def _unmarked_peaks() -> float:
    """Of the samples that lie a quarter or more over the clip level."""
    truth = 0.2 + 300 * (star_field(width=1.2, peaks=(8,)).truth - SKY)
    result = denoise_known(truth, NoiseModel(0.001, 1e-5, 0, 1))
    return float(np.mean(quality_mask(result)[truth > 1.25] == 0))


#: By step: the case that it exists for, how that is measured, and the figure's format.
PURPOSES: dict[str, tuple[str, Callable[[], float], str]] = {
    "equilibrate_greens": ("maze left in a real dark frame", lambda: in_dark_frame()[0], ".1%"),
    "reduce_chroma_noise": ("chroma noise left in it", lambda: in_dark_frame()[1], ".1%"),
    "restore_local_means": ("colour cast of a very dark mosaic", _shadow_cast, ".2%"),
    "mix_at_few_photons": ("dB at 0.1 photons", _few_photons, ".2f"),
    "restore_stars": ("flux of stars of 0.9 pixels at 4 sigma", partial(_star_flux, 0.9, 4), ".0%"),
    "restore_wide_stars": ("flux of stars of 7 pixels at 0.6 sigma", partial(_star_flux, 7, 0.6), ".0%"),
    "compare_with_patches": ("dB gained on foliage at base ISO", _foliage_gain, "z.2f"),
    "reestimate_near_clip_levels": ("sigmas of ripple in a declipped blown area", _blown_ripple, ".2f"),
    "flag_saturated": ("clipped peaks that pass for measured", _unmarked_peaks, ".0%"),
}


def ablation() -> Iterator[dict[str, str]]:
    """Each post-filter left out

    Its own case with the step and without it. Then the first 150 frames of the sweep, blind: the dB that the
    step gains in the mean, at best and at worst, and its share of their CPU time on one thread.
    """
    scenes = photographs()
    cases = [random_case(seed, scenes) for seed in range(150)]

    def scores(without: str) -> tuple[NDArray[np.float64], dict[str, float]]:
        found = np.full(len(cases), np.nan)
        with timed_steps(without) as spent:
            for number, case in enumerate(cases):
                with suppress(clipdenoise.ClipdenoiseError):
                    found[number] = min(psnr(clipdenoise.denoise(case.frame, threads=1), case.truth), 99)
        return found, spent

    scores("")  # Loads the kernels.
    whole, spent = scores("")
    for name, (purpose, measure, form) in PURPOSES.items():
        with timed_steps(name):
            without = measure()
        gains = whole - scores(name)[0]
        yield {
            "Step": f"`{name}`",
            "Its case": purpose,
            "With": format(measure(), form),
            "Without": format(without, form),
            "Sweep: mean, best, worst": ", ".join(
                f"{each(gains):+z.2f}" for each in (np.nanmean, np.nanmax, np.nanmin)
            ),
            "Time": f"{spent[name] / sum(spent.values()):.1%}",
        }


BENCHMARKS = [ablation]
