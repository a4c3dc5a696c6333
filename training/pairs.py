"""One scene through one random lens and sensor, and then through the pipeline up to the refiner."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.ndimage import convolve, gaussian_filter
from scipy.signal import correlate2d

from clipdenoise.denoising.filters.bm3d import filter_with
from clipdenoise.denoising.filters.bm3d.presets import LIGHT, PRESETS
from clipdenoise.denoising.filters.interface import Context
from clipdenoise.denoising.filters.refiner.features import stabilized_levels
from clipdenoise.frame import MONOCHROME, RGGB, Image, Layout, colour_of
from clipdenoise.io.fields.colour import IDEAL_FILTERS
from clipdenoise.io.patterns import parse_cfa
from clipdenoise.noise.distribution import distribution
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.spectrum import Spectrum
from clipdenoise.noise.stabilization import Stabilizer
from training.scenes import Photographs, Scene, clouds, draw_scene, log_uniform

#: From linear sRGB to a typical sensor's colours.
CROSSTALK = np.array([[0.62, 0.32, 0.06], [0.1, 0.74, 0.16], [0.03, 0.3, 0.67]])
#: The mosaics that are not Bayer, and their shares.
PATTERNS = {"GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG": 0.72, "RRGG/RRGG/GGBB/GGBB": 0.2, "CMYG": 0.08}


@dataclass(frozen=True)
class Pair:
    #: The stabilised samples, the pilot, the truth, and the variance that the pipeline takes them to have.
    planes: Image
    #: As `features` takes them, but one period of the colours.
    levels: list[list[float]]
    colours: list[list[int]] | None
    correlation: tuple[float, float]


def make_pair(random: Generator, photographs: Photographs, kind: str) -> Pair:
    layout = RGGB if kind == "bayer" else MONOCHROME
    if kind == "mosaic":
        layout = parse_cfa(str(random.choice(list(PATTERNS), p=list(PATTERNS.values()))))
    presets = PRESETS["standard"] if kind == "monochrome" else LIGHT, PRESETS["standard"], PRESETS["best"]
    while True:
        light, leak = _expose(random, draw_scene(random, photographs), layout), _leak(random, kind)
        planes, levels = _record(random, light, layout, leak)
        noisy, pilot, truth, variance = planes
        # The spectrum is measured too, and errs.
        lags = correlate2d(leak, leak) * random.uniform(0.85, 1.1)
        lags[len(lags) // 2, len(lags) // 2] = 1
        spectrum = Spectrum.from_lags(lags)
        context = Context(layout=layout, spectrum=spectrum, variance=variance if np.ptp(variance) else None)
        pilot[:] = filter_with(presets[random.choice(3, p=(0.92, 0.03, 0.05))], noisy, context)
        before, after = (np.mean(np.square(each - truth) / variance) for each in (noisy, pilot))
        if 0.01 < before < 2 and after < 1.5:
            break
    rows = [levels[colour] for colour in "RGB"] if kind == "bayer" else [np.mean([*levels.values()], 0)]
    colours = layout.colour_table.tolist() if kind == "mosaic" else None
    return Pair(planes, np.array(rows).tolist(), colours, spectrum.neighbour_correlation())


def _expose(random: Generator, scene: Scene, layout: Layout) -> Image:
    if random.random() < 0.3:
        blur = log_uniform(random, 0.4, 1.6)
        scene = np.stack([gaussian_filter(c, blur * random.uniform(0.9, 1.1)) for c in scene.T], -1)
    exposure = 2 ** (random.uniform(-1.5, 0.4) if random.random() < 0.7 else random.uniform(-4, 1.5))
    if layout == MONOCHROME:
        exposure = 1 if random.random() < 0.25 else exposure
        grey = scene @ random.dirichlet((3, 6, 2))
        return grey ** (1 / 2.2) * exposure**0.5 if random.random() < 0.6 else grey * exposure
    crosstalk = random.uniform(0.5, 1.25)
    mixed = scene @ (crosstalk * CROSSTALK + (1 - crosstalk) * np.eye(3)).T
    gains = (random.uniform(0.3, 0.85), 1, random.uniform(0.3, 0.85)) if random.random() < 0.9 else (1, 1, 1)
    colours, light = np.maximum(mixed, 0) * gains * exposure, np.empty(scene.shape[:2])
    for name, index in layout.sites():
        light[index] = colours[index] @ IDEAL_FILTERS[name[0]]
    return light


def _leak(random: Generator, kind: str) -> Image:
    """How a sample's noise spreads to its neighbours, with its variance kept."""
    if random.random() > (0.2 if kind == "monochrome" else 0.06):
        return np.ones((1, 1))
    most, steps = 1 if kind == "monochrome" else 0.25, np.arange(-2, 3)
    if random.random() < 0.5:  # Along a scan line, through an amplifier that is slow or rings
        leak = np.outer(steps == 0, (steps >= 0) * (most * random.uniform(-0.15, 0.6)) ** np.abs(steps))
    else:  # All round, as in resampling
        taps = (most * random.uniform(0.02, 0.36)) ** steps**2
        leak = np.outer(taps, taps)
    return (leak.T if random.random() < 0.5 else leak) / np.linalg.norm(leak)


def _variance_factor(random: Generator) -> Image:
    """Smooth, as of shading, or in steps, as where fewer frames were merged."""
    field = clouds(random, random.uniform(1.6, 3))[..., 0]
    field = np.digitize(field, np.sort(random.uniform(-1, 1, 2))) if random.random() < 0.7 else field
    return np.exp((field - field.max()) / (np.ptp(field) or 1) * random.uniform(0.3, 2.5))


def _sensor(random: Generator, level: float, mosaic: bool) -> NoiseModel:
    kind, low, high = random.random(), random.choice([0, -math.inf]), 1 if random.random() < 0.8 else math.inf
    if kind < 0.06:  # From a twentieth of a photon to a few.
        a = level / log_uniform(random, 0.05, 4)
        return NoiseModel(a, (a * log_uniform(random, 0.02, 1)) ** 2, low, math.inf)
    if kind < (0.09 if mosaic else 0.24):
        return NoiseModel(0, log_uniform(random, 0.01, 0.25) ** 2, low, high)
    a = (
        log_uniform(random, 1e-4, 1e-3)
        if kind < (0.3 if mosaic else 0.38)
        else log_uniform(random, 6e-4, 0.025 if mosaic else 0.04)
    )
    return NoiseModel(a, min(a * log_uniform(random, 0.8, 8), 0.12) ** 2, low, high)


def _record(random: Generator, light: Image, layout: Layout, leak: Image) -> tuple[Image, dict]:
    sensor = _sensor(random, float(light.mean()) + 1e-4, layout != MONOCHROME)
    factor = assumed_factor = np.ones(light.shape)
    if random.random() < 0.12:  # The truth near a clip level would depend on the factor, so nothing clips.
        sensor, factor = NoiseModel(sensor.a, sensor.b), _variance_factor(random)
        assumed_factor = gaussian_filter(factor, random.choice([0, 4]))
    # The model is measured, so it errs; and it errs upward where a picture is all texture.
    error = random.uniform(0.88, 1.1) if random.random() < 0.4 else 1
    if sensor.a and sensor.a < 6e-4 and random.random() < 0.25:
        error = random.uniform(1, 1.6)
    gains = dict.fromkeys("RGBCMY", 1.0)
    if random.random() < 0.2:
        gains |= {"R": random.uniform(1, 2), "B": random.uniform(1, 2)}
    step = math.sqrt(sensor.b) * random.uniform(0.5, 2) if random.random() < 0.2 else 0
    read = random.standard_normal(light.shape)
    if random.random() < 0.3:  # Real read noise has long tails: its sigma differs from pixel to pixel.
        read *= np.exp(random.uniform(0.15, 0.55) * random.standard_normal(light.shape))
        read /= read.std()
    # Shading that a camera has corrected makes the noise stronger toward one side.
    slope = random.uniform(0, 0.25) if random.random() < 0.15 else 0
    excess = np.broadcast_to(np.linspace(1, 1 + slope, len(light))[:, None], light.shape)
    if random.random() < 0.15:  # Banding too faint to be measured.
        read += random.uniform(0, 0.1) * random.standard_normal((len(light), 1))

    gain = np.empty(light.shape)
    for name, index in layout.sites():
        gain[index] = gains[colour_of(name)]
    noise = random.poisson(light / sensor.a) * sensor.a - light if sensor.a else 0
    noise = convolve(noise + math.sqrt(sensor.b) * read, leak, mode="wrap") * excess * np.sqrt(factor)
    samples, light = (light + noise) * gain, light * gain
    samples = np.rint(samples / step) * step if step else samples

    planes, levels = np.empty((4, *light.shape), np.float32), {}
    planes[3] = assumed_factor
    for own in np.unique(gain):
        model, where = replace(sensor, a=sensor.a * own, b=sensor.b * own**2 + step**2 / 12), gain == own
        assumed = replace(model, a=model.a * error**2, b=model.b * error**2)
        stabilizer = Stabilizer(assumed)
        planes[0][where] = stabilizer.forward(np.clip(samples[where], model.clip_low, model.clip_high))
        planes[2][where] = _stabilized_truth(light[where], model, stabilizer)
        levels[own] = stabilized_levels(assumed, stabilizer)
    return planes, {colour: levels[gains[colour]] for colour in layout.colours}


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
