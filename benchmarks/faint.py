"""Faint light: how much of a star's flux is kept, and frames with few photons."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import gaussian_filter

import clipdenoise
from benchmarks.cases import Picture
from benchmarks.data import data_path, picture, psnr
from clipdenoise.frame import MONOCHROME, RGGB, Frame, Layout
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise

Rows = Iterator[dict[str, str]]

#: A sky of 100 photons, with 3 of read noise.
SKY, SENSOR = 0.01, NoiseModel(1e-4, 9e-8)
PEAKS = (4, 8, 16)
BLURS = 2 ** np.arange(0, 4.1, 0.25)


@dataclass(frozen=True)
class StarField:
    truth: Picture
    #: For each sample, the peak of the star in whose aperture it lies; 0 in the sky.
    apertures: Picture

    def kept(self, result: ArrayLike, peak: float) -> float:
        """The share of those stars' flux that the result holds."""
        inside = self.apertures == peak
        return float(np.sum(np.asarray(result)[inside] - SKY) / np.sum(self.truth[inside] - SKY))

    def false_stars(self, result: ArrayLike) -> int:
        """Samples of the sky that stand two sigmas of the noise over it."""
        return int(np.sum(np.asarray(result)[self.apertures == 0] > SKY + 2 * SENSOR.sigma(SKY)))


def star_field(side: int = 480, width: float = 0.9, peaks: tuple[float, ...] = PEAKS) -> StarField:
    """Gaussian stars of that sigma on a jittered grid, with peaks in sigmas of the sky's noise."""
    random, pitch = np.random.default_rng(0), round(14 + 11 * width)
    truth, apertures = np.full((side, side), SKY), np.zeros((side, side))
    rows, columns = np.indices((pitch, pitch)) - pitch / 2
    for number, (y, x) in enumerate(np.ndindex(side // pitch, side // pitch)):
        cell, peak = (
            np.s_[y * pitch : (y + 1) * pitch, x * pitch : (x + 1) * pitch],
            peaks[number % len(peaks)],
        )
        distance = np.hypot(rows - random.uniform(-3, 3), columns - random.uniform(-3, 3)) / width
        truth[cell] += peak * SENSOR.sigma(SKY) * np.exp(-0.5 * distance**2)
        apertures[cell] = peak * (distance < 4.2)
    return StarField(truth, apertures)


def cells(side: int = 384, size: float = 8) -> Picture:
    """Soft blobs of level 1 on a nearly black background."""
    field = gaussian_filter(np.random.default_rng(0).normal(size=(side, side)), size)
    return gaussian_filter((field > 0.85 * field.std()) * 1.0, 1.5) + 0.02


def best_blur(counts: NDArray[Any], truth: Picture, layout: Layout = MONOCHROME) -> float:
    """The PSNR of the Gaussian blur of each plane that comes nearest to the truth."""
    blurred, best = np.empty(counts.shape), -np.inf
    for width in BLURS:
        for _, index in layout.sites():
            blurred[index] = gaussian_filter(counts[index], width, output=float)
        best = max(best, psnr(blurred, truth))
    return best


def star_flux() -> Rows:
    """The flux of stars

    400 Gaussian stars of sigma 0.9 pixels on a sky of 100 photons, with the noise estimated from the
    frame. The share of the flux within 3.8 pixels that is kept, by the star's peak in sigmas of the sky.
    False stars are samples of the sky that end two sigmas over it.
    """
    field = star_field()
    for name, layout in (("Monochrome", MONOCHROME), ("Bayer", RGGB)):
        for preset in ("fast", "standard", "best"):
            result = clipdenoise.denoise(Frame(add_noise(field.truth, SENSOR), layout), preset=preset)
            kept = {f"Peak {peak}": f"{field.kept(result, peak):.0%}" for peak in PEAKS}
            yield {"Frame": name, "Preset": preset, **kept, "False stars": str(field.false_stars(result))}


def trails() -> Rows:
    """The light of faint lines

    A trail of sigma 1.1 pixels across a monochrome sky of 100 photons, with the noise estimated from the
    frame. The share of the light in its core that is kept, by its peak in sigmas of the sky.
    """
    rows, columns = np.indices((512, 512))
    distances = [(rows - 60 - 160 * number - 0.13 * columns) / np.hypot(1, 0.13) for number in range(3)]
    lines = dict(zip((0.5, 1, 2), np.exp(-0.5 * np.square(distances) / 1.1**2), strict=True))
    light = SENSOR.sigma(SKY) * sum(peak * line for peak, line in lines.items())
    for preset in ("fast", "standard", "best"):
        rise = clipdenoise.denoise(add_noise(SKY + light, SENSOR), preset=preset) - SKY
        kept = {
            f"Peak {peak}": f"{rise[line > 0.4].sum() / light[line > 0.4].sum():.0%}"
            for peak, line in lines.items()
        }
        yield {"Preset": preset, **kept}


def telescope() -> Rows:
    """Stars in real telescope frames

    The middle 768 x 768 samples, with everything estimated. Stars of sigma 1.2 pixels are added, with
    their shot noise. The share of their flux by which the result rises, by peak in sigmas of the sky.
    """
    for name in ("seestar_m94.fit", "m13_mono.fits"):
        frame = clipdenoise.read(data_path(f"astro/{name}"))
        top, left = ((side - 768) // 4 * 2 for side in frame.data.shape)
        frame = replace(frame, data=frame.data[top : top + 768, left : left + 768].copy())
        profile, field = clipdenoise.estimate(frame), star_field(768, 1.2)
        unit = NoiseModel(profile.a, profile.b).sigma(np.median(frame.data)) / SENSOR.sigma(SKY)
        light = add_noise(unit * (field.truth - SKY), NoiseModel(profile.a, 0))
        plain, starry = (
            np.asarray(clipdenoise.denoise(replace(frame, data=frame.data + each))) for each in (0, light)
        )
        rise = SKY + (starry - plain) / unit
        yield {"Frame": name, **{f"Peak {peak}": f"{field.kept(rise, peak):.0%}" for peak in PEAKS}}


def few_photons() -> Rows:
    """A photon a pixel, and less

    Poisson counts with the noise estimated from the frame. The default's gain in dB over the best Gaussian
    blur, whose width is chosen with the truth at hand. In brackets, how much light the cells keep.
    """
    scenes = {
        "Cells": cells(),
        "Small cells": cells(size=3),
        "Photograph": picture("pictures/set12/08.png")[64:448, 64:448],
    }
    for peak in (0.05, 0.1, 0.3, 1):
        row = {"Photons at the peak": f"{peak:g}"}
        for name, scene in scenes.items():
            counts = np.random.default_rng(1).poisson(peak * scene).astype(np.uint16)
            result = np.asarray(clipdenoise.denoise(counts))
            row[name] = f"{psnr(result, peak * scene) - best_blur(counts, peak * scene):+.2f}"
            if name == "Cells":
                row[name] += f" ({result[scene > 0.9].mean() / (peak * scene[scene > 0.9].mean()):.0%})"
        yield row


BENCHMARKS = [star_flux, trails, telescope, few_photons]
