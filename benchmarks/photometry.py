"""What can be measured on a result, and its error bars."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from numpy.typing import NDArray
from scipy import ndimage

import clipdenoise
from benchmarks.movies import Pages, exposed
from clipdenoise.pipeline.files import process_file
from clipdenoise.settings import Settings

Rows = Iterator[dict[str, str]]
#: Stars lie this far apart, and their apertures have this radius.
PITCH, RADIUS = 32, 4.5
PEAKS = 0, 2, 8, 60


class Field:
    """Stars of sigma 1.2 pixels with each of `PEAKS`, in sigmas of the sky, by turns."""

    def __init__(self, sky: float, side: int = 256) -> None:
        rng, count = np.random.default_rng(0), side // PITCH
        cell = np.indices((side, side)) // PITCH
        centres = (cell + 0.5) * PITCH + rng.uniform(-5, 5, (2, count, count))[:, *cell]
        distance, number = np.hypot(*(np.indices((side, side)) - centres)), cell[0] * count + cell[1]
        self.peaks = np.take(PEAKS, np.indices((count, count)).sum(0).ravel() % len(PEAKS))
        self.truth = sky + sky**0.5 * self.peaks[number] * np.exp(-0.5 * (distance / 1.2) ** 2)
        self.labels = ((number + 1) * (distance < RADIUS)).ravel()

    def sums(self, picture: NDArray) -> Pages:
        return np.bincount(self.labels, picture.ravel())[1:]


def with_noise_map(noisy: NDArray[np.float32], **settings: object) -> list[NDArray[np.float32]]:
    with tempfile.TemporaryDirectory() as scratch:
        source, target, sigmas = (Path(scratch, f"{name}.tif") for name in ("in", "out", "sigmas"))
        tifffile.imwrite(source, noisy)
        process_file(source, target, Settings(**settings), noise_map=sigmas)
        return [tifffile.imread(each) for each in (target, sigmas)]


def aperture_trials(field: Field, trials: int, **settings: object) -> list[Pages]:
    """As [trial, star]: the sums of the input and of the result, and the errors from the map and the sky."""
    rows = []
    for seed in range(trials):
        noisy = exposed(field.truth, np.random.default_rng(seed), 3)
        result, sigmas = with_noise_map(noisy, **settings)
        sky = result.ravel()[np.isin(field.labels, 1 + np.flatnonzero(field.peaks == 0))].std()
        errors = (np.sqrt(field.sums(each**2)) for each in (sigmas, np.full_like(sigmas, sky)))
        rows.append([field.sums(noisy), field.sums(result), *errors])
    return list(np.swapaxes(rows, 0, 1))


def aperture_errors() -> Rows:
    """Error bars of aperture photometry

    40 frames of 64 stars, with the noise estimated from each. The error in an aperture of 4.5 pixels, as the
    noise map gives it and as the scatter of the denoised sky gives it, over the true error: the root mean
    square distance from the true sum. The peak is in sigmas of the sky, and 0 is an empty aperture.
    """
    for sky in 10, 1000:
        field = Field(sky)
        noisy, clean, from_map, from_sky = aperture_trials(field, 40)
        true = field.sums(field.truth)
        for peak in PEAKS:
            own = np.s_[:, field.peaks == peak]
            original, result = (np.sqrt(np.square(each - true)[own].mean()) for each in (noisy, clean))
            yield {
                "Sky in photons, peak": f"{sky}, {peak}",
                "Map, measuring the original": f"{from_map[own].mean() / original:.2f}",
                "Map, measuring the result": f"{from_map[own].mean() / result:.2f}",
                "Denoised sky, measuring the result": f"{from_sky[own].mean() / result:.2f}",
            }


def stacking_order() -> Rows:
    """Denoising before stacking

    16 frames of a sky of 100 photons. The flux kept of stars of sigma 1.2 pixels that peak at 1.5 sigmas of
    one frame, and of nebulae of sigma 4 pixels that peak at 0.4.
    """
    rng, centres = np.random.default_rng(0), np.zeros((2, 512, 512))
    centres[0, 32::64, 32::128] = centres[1, 32::64, 96::128] = 1
    lights = [ndimage.gaussian_filter(each, width) for each, width in zip(centres, (1.2, 4), strict=True)]
    lights = [10 * peak * each / each.max() for each, peak in zip(lights, (1.5, 0.4), strict=True)]
    frames = [exposed(100 + sum(lights), rng, 3) for _ in range(16)]
    results = {
        "`denoise` each, then average": np.mean([clipdenoise.denoise(each) for each in frames], 0),
        "`merge`": clipdenoise.merge(frames),
        "`merge --no-denoise`": clipdenoise.merge(frames, denoise=False),
    }
    for name, result in results.items():
        apertures = [(each, each > 0.05 * each.max()) for each in lights]
        stars, nebulae = ((result - 100)[inside].sum() / each[inside].sum() for each, inside in apertures)
        yield {"Order": name, "Stars": f"{stars:.0%}", "Nebulae": f"{nebulae:.0%}"}


BENCHMARKS = [aperture_errors, stacking_order]
