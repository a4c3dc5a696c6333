"""What the network gains over BM3D alone, and what it costs."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.ndimage import uniform_filter

import clipdenoise
from benchmarks.cases import CROSSTALK, SENSITIVITY, Picture, denoise_known, known, kodak_mosaic, work_on
from benchmarks.data import picture, pictures, psnr
from benchmarks.sensors import LAYOUTS
from benchmarks.shadows import phone_frames, real_shadows
from clipdenoise.frame import MONOCHROME, RGGB, Frame, Layout
from clipdenoise.io.fields.colour import IDEAL_FILTERS
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.response import linearize
from clipdenoise.pipeline.method import FILTER, run
from clipdenoise.simulation.drawing import add_noise

CHOICES = {"`--no-refine`": {"refine": False}, "Default": {}, "`best`": {"preset": "best"}}


def blind_psnr(scenes: list[Picture], layout: Layout, a: float, b: float, **options: object) -> float:
    frames = (Frame(add_noise(scene, NoiseModel(a, b, 0, 1)), layout) for scene in scenes)
    results = (clipdenoise.declip(clipdenoise.denoise(frame, **options)) for frame in frames)
    return float(np.mean([psnr(result, scene) for result, scene in zip(results, scenes, strict=True)]))


def gaussian_psnr(**options: object) -> float:
    """As papers measure it: a sigma of 25 in 255, known and not clipped."""
    model = NoiseModel(0, (25 / 255) ** 2)
    results = (
        (denoise_known(each, model, **options).data.clip(0, 1), each) for each in pictures("pictures/bsd")
    )
    return float(np.mean([psnr(*pair) for pair in results]))


def kodak_seen_through(layout: Layout, number: int) -> Picture:
    colours = linearize(picture(f"pictures/kodak/kodim{number:02}.png"), "srgb") @ CROSSTALK.T * SENSITIVITY
    light = np.empty(colours.shape[:2])
    for name, index in layout.sites():
        light[index] = colours[index] @ IDEAL_FILTERS[name[0]]
    return light


def phone_gain(**options: object) -> float:
    """In the product of the errors against two references, their own noise averages out."""
    noisy, first, second = phone_frames()
    dark = np.pad((uniform_filter(first + second, 7) < 0.2)[40:-40, 40:-40], 40)
    before, after = (
        ((data - first) * (data - second))[dark].mean()
        for data in (noisy.data, clipdenoise.denoise(noisy, **options).data)
    )
    return float(10 * np.log10(before / after))


def cases() -> Iterator[tuple[str, Callable[..., float]]]:
    mosaics = [kodak_mosaic(number) for number in (1, 4, 7, 10)]
    for a, b in (0.0005, 0.000004), (0.004, 0.0004), (0.015, 0.002):
        yield f"Kodak mosaics, a = {a:g}, b = {b:g}", partial(blind_psnr, mosaics, RGGB, a, b)
    for name in "X-Trans", "quad":
        scenes = [kodak_seen_through(LAYOUTS[name], number) for number in (1, 4, 7, 10)]
        yield (
            f"Kodak, {name}, a = 0.004, b = 0.0004",
            partial(blind_psnr, scenes, LAYOUTS[name], 0.004, 0.0004),
        )
    yield "BSD, sigma 25, known", gaussian_psnr
    yield "BSD, a = 0.02, b = 0.002", partial(blind_psnr, pictures("pictures/bsd"), MONOCHROME, 0.02, 0.002)
    yield "Real phone frame, gain", phone_gain


def refiner_quality() -> Iterator[dict[str, str]]:
    """The refiner

    PSNR in dB, with the noise estimated from each picture: Kodak 1, 4, 7 and 10 as mosaics, and 34 grey
    pictures of BSD68. For the phone, the gain over the noisy frame in its shadows, judged by eight other
    frames. None of these pictures was trained on.
    """
    for name, score in cases():
        yield {"Case": name} | {choice: f"{score(**options):.2f}" for choice, options in CHOICES.items()}


def refiner_cost() -> Iterator[dict[str, str]]:
    """The refiner's cost

    CPU seconds a megapixel on one thread, from the transform to its inverse, on 6 MP. The least of two runs.
    """
    model = NoiseModel(0.004, 0.0004, 0, 1)
    mosaic = np.tile(kodak_mosaic(1), (4, 4))
    grey = np.tile(mosaic[::2, 1::2], (2, 2))
    for name, layout, scene in ("Bayer", RGGB, mosaic), ("Monochrome", MONOCHROME, grey):
        noisy, profile = add_noise(scene, model), known(model, layout.names)
        seconds = {False: np.inf, True: np.inf}
        for refine in [False, True] * 2:
            work = work_on(Frame(noisy, layout), profile, refine=refine, threads=1)
            start = time.process_time()
            run(FILTER, work)
            seconds[refine] = min(seconds[refine], (time.process_time() - start) / noisy.size * 1e6)
        yield {
            "Layout": name,
            "`--no-refine`": f"{seconds[False]:.2f}",
            "Default": f"{seconds[True]:.2f}",
            "Ratio": f"{seconds[True] / seconds[False]:.2f}",
        }


BENCHMARKS = [refiner_quality, refiner_cost, real_shadows]
