"""One scene through one random lens and sensor, and then through the pipeline up to the refiner."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter

from clipdenoise.denoising.filters.bm3d.presets import LIGHT, PRESETS
from clipdenoise.denoising.filters.bm3d.scales import Pyramid
from clipdenoise.denoising.filters.refiner.features import stabilized_levels
from clipdenoise.frame import MONOCHROME, RGGB, Image, colour_of
from clipdenoise.noise.distribution import distribution
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.stabilization import Stabilizer
from training.scenes import Photographs, Scene, draw_scene, log_uniform

#: From linear sRGB to a typical sensor's colours.
CROSSTALK = np.array([[0.62, 0.32, 0.06], [0.1, 0.74, 0.16], [0.03, 0.3, 0.67]])


def make_pair(random: Generator, photographs: Photographs, mosaic: bool) -> tuple[Image, Image]:
    """The stabilised samples, the pilot and the truth, stacked; and the landmarks of the three colours."""
    while True:
        light = _expose(random, draw_scene(random, photographs), mosaic)
        pictures, marks = _record(random, light, mosaic)
        noisy, pilot, truth = pictures
        presets = LIGHT if mosaic else PRESETS["standard"], PRESETS["standard"], PRESETS["best"]
        preset = presets[random.choice(3, p=(0.9, 0.04, 0.06))]
        pyramid = Pyramid(preset.suited(mosaic=mosaic, correlation_area=1), 1, lambda count: None)
        pilot[:] = pyramid.filter([noisy], RGGB if mosaic else MONOCHROME, [np.ones((1, 1))])[0]
        if 0.01 < np.mean(np.square(noisy - truth)) < 2 and np.mean(np.square(pilot - truth)) < 1.5:
            return pictures, marks


def _expose(random: Generator, scene: Scene, mosaic: bool) -> Image:
    if random.random() < 0.3:
        blur = log_uniform(random, 0.4, 1.6)
        scene = np.stack([gaussian_filter(c, blur * random.uniform(0.9, 1.1)) for c in scene.T], -1)
    exposure = 2 ** (random.uniform(-1.5, 0.4) if random.random() < 0.7 else random.uniform(-4, 1.5))
    if not mosaic:
        exposure = 1 if random.random() < 0.25 else exposure
        grey = scene @ random.dirichlet((3, 6, 2))
        return grey ** (1 / 2.2) * exposure**0.5 if random.random() < 0.55 else grey * exposure
    crosstalk = random.uniform(0.5, 1.25)
    mixed = scene @ (crosstalk * CROSSTALK + (1 - crosstalk) * np.eye(3)).T
    gains = (random.uniform(0.3, 0.85), 1, random.uniform(0.3, 0.85)) if random.random() < 0.9 else (1, 1, 1)
    colours = np.maximum(mixed, 0) * gains * exposure
    light = colours[..., 1].copy()
    light[::2, ::2], light[1::2, 1::2] = colours[::2, ::2, 0], colours[1::2, 1::2, 2]
    return light


def _sensor(random: Generator, level: float, mosaic: bool) -> NoiseModel:
    kind, low, high = random.random(), random.choice([0, -math.inf]), 1 if random.random() < 0.8 else math.inf
    if kind < 0.06:  # From a twentieth of a photon to a few.
        a = level / log_uniform(random, 0.05, 4)
        return NoiseModel(a, (a * log_uniform(random, 0.02, 1)) ** 2, low, math.inf)
    if kind < (0.09 if mosaic else 0.16):
        return NoiseModel(0, log_uniform(random, 0.01, 0.25) ** 2, low, high)
    a = (
        log_uniform(random, 1e-4, 1e-3)
        if kind < 0.3
        else log_uniform(random, 6e-4, 0.025 if mosaic else 0.04)
    )
    return NoiseModel(a, min(a * log_uniform(random, 0.8, 8), 0.12) ** 2, low, high)


def _record(random: Generator, light: Image, mosaic: bool) -> tuple[Image, Image]:
    sensor = _sensor(random, float(light.mean()) + 1e-4, mosaic)
    # The model is measured, so it errs; and it errs upward where a picture is all texture.
    error = random.uniform(0.88, 1.1) if random.random() < 0.4 else 1
    if sensor.a and sensor.a < 6e-4 and random.random() < 0.25:
        error = random.uniform(1, 1.6)
    gains = dict.fromkeys("RGBY", 1.0)
    if random.random() < 0.2:
        gains |= {"R": random.uniform(1, 2), "B": random.uniform(1, 2)}
    step = math.sqrt(sensor.b) * random.uniform(0.5, 2) if random.random() < 0.2 else 0
    read = random.standard_normal(light.shape)
    if random.random() < 0.3:  # Real read noise has long tails.
        read = random.standard_t(random.uniform(4, 10), light.shape)
        read /= read.std()
    # Shading that a camera has corrected makes the noise stronger toward one side.
    slope = random.uniform(0, 0.25) if random.random() < 0.15 else 0
    excess = np.broadcast_to(np.linspace(1, 1 + slope, len(light))[:, None], light.shape)
    if random.random() < 0.15:  # Banding too faint to be measured.
        read += random.uniform(0, 0.1) * random.standard_normal((len(light), 1))

    pictures, marks, stabilizers = np.empty((3, *light.shape), np.float32), {}, {}
    for name, index in (RGGB if mosaic else MONOCHROME).sites():
        gain = gains[colour_of(name)]
        model = replace(sensor, a=sensor.a * gain, b=sensor.b * gain**2)
        level = light[index].astype(np.float64) * gain
        samples = random.poisson(level / model.a) * model.a if model.a else level
        samples = level + (samples - level + math.sqrt(model.b) * read[index]) * excess[index]
        if step:
            samples, model = np.rint(samples / step) * step, replace(model, b=model.b + step**2 / 12)
        assumed = replace(model, a=model.a * error**2, b=model.b * error**2)
        if gain not in stabilizers:
            stabilizers[gain] = Stabilizer(assumed)
        stabilizer = stabilizers[gain]
        pictures[0][index] = stabilizer.forward(np.clip(samples, model.clip_low, model.clip_high))
        pictures[2][index] = _stabilized_truth(level, model, stabilizer)
        marks[colour_of(name)] = stabilized_levels(assumed, stabilizer)
    return pictures, np.array([marks[colour] for colour in ("RGB" if mosaic else "YYY")], np.float32)


def _stabilized_truth(level: Image, model: NoiseModel, stabilizer: Stabilizer) -> Image:
    """What the inverse transform takes to the true clipped mean."""
    pmf = distribution(model)
    levels = np.linspace(0, math.sqrt(level.max()) + 1e-6, 2000) ** 2
    means = model.clipped_mean(levels)
    if model.a:  # With few photons the noise is far from Gaussian.
        few = levels < min(10 * model.a, pmf.levels[len(pmf.levels) // 3])
        means[few] = np.interp(levels[few], pmf.levels, pmf.weights @ pmf.values)
    first, last = stabilizer.forward([means[0], means[-1]])
    grid = np.linspace(max(first - 2, stabilizer.limits[0]), min(last + 2, stabilizer.limits[1]), 8000)
    return np.interp(level, levels, np.interp(means, stabilizer.inverse(grid), grid))
