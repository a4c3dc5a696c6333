"""Random sensors looking at random scenes: the same ones for the same seed, everywhere."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter

from benchmarks.cases import CROSSTALK, SENSITIVITY, Picture
from clipdenoise.frame import MONOCHROME, RGB, Frame
from clipdenoise.io.fields.colour import IDEAL_FILTERS
from clipdenoise.io.patterns import parse_cfa
from clipdenoise.noise.profile import PlaneNoise, Profile
from clipdenoise.noise.spectrum import Spectrum
from clipdenoise.noise.tails import Tails

LAYOUTS = {
    "mono": MONOCHROME,
    "RGB": RGB,
    **{pattern: parse_cfa(pattern) for pattern in ("RGGB", "BGGR", "GRBG", "GBRG", "CMYG")},
    "quad": parse_cfa("RRGG/RRGG/GGBB/GGBB"),
    "X-Trans": parse_cfa("GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG"),
}
QUIRKS = "tails", "correlation", "uneven"


@dataclass(frozen=True)
class Case:
    frame: Frame
    #: The light, cut off at white as the samples are.
    truth: Picture
    profile: Profile
    description: str
    #: By row and column, the variance over the profile's. None where the noise is even.
    factor: Picture | None = None


def random_case(seed: int, photographs: Sequence[Picture] = (), side: int = 288, quirk: str = "") -> Case:
    """10 to 16 bits, 100 to 100,000 electrons, 1 to 25 of read noise, from 6 stops under to 2 over.

    A third of the scenes are cut from `photographs`, in linear RGB, if there are any. A quirk, one of
    `QUIRKS`, changes the noise and nothing else.
    """
    random = np.random.default_rng(seed)
    white = 2 ** int(random.integers(10, 17)) - 1
    black = round(white * random.choice([0, _between(random, 0.002, 0.13)], p=[0.2, 0.8]))
    full_well, read_noise = _between(random, 100, 100_000), _between(random, 1, 25)
    stops, pattern = random.uniform(-6, 2), str(random.choice(list(LAYOUTS)))
    layout, scene = LAYOUTS[pattern], str(random.choice(list(SCENES)))
    if random.random() < 1 / 3 and len(photographs):
        scene, colours = "photograph", _cut(random, photographs[random.integers(len(photographs))], side)
    else:
        colours = SCENES[scene](random, side)
    lens_blur = random.uniform(0.3, 1)
    colours = gaussian_filter(colours, (lens_blur, lens_blur, 0)) @ CROSSTALK.T * SENSITIVITY

    light = np.empty((side, side) if layout.pattern else (side, side, 3))
    for name, index in layout.sites():
        light[index] = (colours @ IDEAL_FILTERS["G" if layout is MONOCHROME else name[0]])[index[:2]]
    light *= 2**stops / np.quantile(light, 0.98)

    span = white - black
    shot = random.poisson(light * full_well) - light * full_well
    read, other = random.normal(0, read_noise, light.shape), np.random.default_rng([seed, 1])
    kurtosis, spectrum, factor, remark = 0.0, None, None, ""
    if quirk == "tails":
        spread = other.uniform(0.2, 0.65)
        read *= np.exp(spread * other.normal(size=light.shape) - spread**2)
        kurtosis = 3 * math.expm1(4 * spread**2)
        remark = f", kurtosis {kurtosis:.1f}"
    noise = shot + read
    if quirk == "correlation":
        correlation, axis = other.uniform(0, 0.3), int(other.integers(2))
        noise, spectrum = leaked(noise, correlation, axis)
        remark = f", correlation {correlation:.2f}"
    if quirk == "uneven":
        field = _field(other, side, 2.5)
        field = (
            field > other.uniform(-0.7, 0.7)
            if other.random() < 0.5
            else (field - field.min()) / np.ptp(field)
        )
        factor = _between(other, 1.5, 12) ** field
        noise *= np.sqrt(factor if layout.pattern else factor[..., None])
        remark = f", variance up to {factor.max():.1f} times"
    electrons = light * full_well + noise
    codes = np.rint(black + electrons * span / full_well).clip(0, white)
    levels = dict.fromkeys(layout.names, float(black))
    frame = Frame(np.float32((codes - black) / span), layout, levels, white, quantized=True, is_raw=True)
    a, b = 1 / full_well, (read_noise / full_well) ** 2 + 1 / (12 * span**2)
    plane = PlaneNoise(a, b, -black / span, 1, black, "hard")
    description = (
        f"{seed}: {scene}, {pattern}, {stops:+.1f} EV, {black} to {white} DN, "
        f"{full_well:.0f} e, {read_noise:.1f} e of read noise{remark}"
    )
    planes = dict.fromkeys(layout.names, plane)
    profile = Profile(
        a,
        b,
        planes,
        white,
        spectrum=spectrum,
        tails=Tails(kurtosis) if kurtosis else None,
        is_uneven=factor is not None,
    )
    return Case(frame, light.clip(max=1), profile, description, factor)


def leaked(noise: Picture, correlation: float, axis: int) -> tuple[Picture, Spectrum]:
    """With a part of each sample's noise passed on to the next, and its variance kept."""
    angle, lags = math.asin(2 * correlation) / 2, np.outer([0, 1, 0], [correlation, 1, correlation])
    return math.cos(angle) * noise + math.sin(angle) * np.roll(noise, 1, axis), Spectrum.from_lags(
        lags if axis else lags.T
    )


def _between(random: Generator, least: float, most: float) -> float:
    return math.exp(random.uniform(math.log(least), math.log(most)))


def _field(random: Generator, side: int, slope: float) -> Picture:
    """Of unit variance, with an amplitude that falls as the frequency to this power."""
    frequency = np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side))
    frequency[0, 0] = np.inf
    field = np.fft.irfft2(np.fft.rfft2(random.normal(size=(side, side))) / frequency**slope, (side, side))
    return field / field.std()


def _smooth(random: Generator, side: int) -> Picture:
    tint = np.dstack([_field(random, side, 3) for _ in range(3)])
    return np.exp(0.8 * _field(random, side, 3)[..., None] + 0.2 * tint)


def _discs(random: Generator, side: int, count: int = 60, radii: tuple[float, float] = (4, 40)) -> Picture:
    colours = _smooth(random, side) / 4
    for _ in range(count):
        radius, (y, x) = _between(random, *radii), random.uniform(0, side, 2)
        window = np.s_[
            max(int(y - radius), 0) : min(int(y + radius) + 2, side),
            max(int(x - radius), 0) : min(int(x + radius) + 2, side),
        ]
        rows, columns = np.ogrid[window]
        inside = (rows - y) ** 2 + (columns - x) ** 2 < radius**2
        colours[window][inside] = _between(random, 0.03, 1) * random.uniform(0.5, 1, 3)
    return colours


def _textured(random: Generator, side: int) -> Picture:
    rough = _field(random, side, 2.5) > random.uniform(-1, 1)
    texture = _between(random, 0.03, 0.4) * _field(random, side, random.uniform(0.3, 1.2)) * rough
    return _discs(random, side) * np.exp(texture)[..., None]


def _foliage(random: Generator, side: int) -> Picture:
    """Texture everywhere, down to the last pixel."""
    leaves = _discs(random, side, side**2 // 40, (1, 9))
    return leaves * np.exp(_between(random, 0.05, 0.4) * _field(random, side, 0.7))[..., None]


def _stars(random: Generator, side: int) -> Picture:
    points = (random.random((side, side)) < 0.002) * random.pareto(1.2, (side, side)) * 10
    points = gaussian_filter(points, 0.7)  # No lens draws a star on one pixel, as hot pixels are.
    return _smooth(random, side) ** 0.3 + points[..., None] * random.uniform(0.6, 1, (side, side, 3))


def _cut(random: Generator, photograph: Picture, side: int) -> Picture:
    top, left = (random.integers(length - side + 1) for length in photograph.shape[:2])
    return photograph[top : top + side, left : left + side] + 1e-3


SCENES = {"smooth": _smooth, "discs": _discs, "textured": _textured, "foliage": _foliage, "stars": _stars}
