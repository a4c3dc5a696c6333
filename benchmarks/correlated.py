"""Correlated noise: what knowing the spectrum gains, and how often white noise is mistaken for it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile
from scipy.ndimage import convolve, gaussian_filter1d

import clipdenoise
from benchmarks.cases import Picture, known, kodak_mosaic
from benchmarks.data import PAPER_NOISE, data_path, picture, pictures, psnr
from benchmarks.sensors import leaked
from clipdenoise.frame import MONOCHROME, RGB, RGGB, Frame, Image, Layout, as_frame
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise, simulated_spectrum

Rows = Iterator[dict[str, str]]

USUAL = PAPER_NOISE["S1"]
SPECTRA = "white", "auto", "correlated"


def blind_psnr(noisy: Frame, clean: Picture, spectrum: str = "auto") -> float:
    return psnr(clipdenoise.denoise(noisy, spectrum=spectrum), clean)


def microscope_scene(name: str) -> tuple[Frame, Picture]:
    noisy = picture(f"microscopy/{name}_noisy.png").astype(np.float32)
    return Frame(noisy, white_level=255, quantized=True), picture(f"microscopy/{name}_mean50.png")


def row_power_removed(noisy: Frame, clean: Picture, spectrum: str = "auto") -> float:
    after = np.asarray(clipdenoise.denoise(noisy, spectrum=spectrum))
    return float(1 - (after - clean).mean(1).var() / (noisy.data - clean).mean(1).var())


def demosaiced(mosaic: Picture | Image) -> Image:
    """Of an RGGB mosaic: bilinear, for green and for the other colours' differences from it."""
    mosaic = np.asarray(mosaic, np.float32)
    red, blue = np.zeros((2, *mosaic.shape), bool)
    red[::2, ::2] = blue[1::2, 1::2] = True
    cross, square = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4, np.outer([1, 2, 1], [1, 2, 1]) / 4
    green = convolve(mosaic * ~(red | blue), cross, mode="mirror")
    first, last = (green + convolve((mosaic - green) * sites, square, mode="mirror") for sites in (red, blue))
    return np.dstack([first, green, last])


def sea(seed: int, shape: tuple[int, int], length: float, sky: float | None) -> Picture:
    """Ripples that are `length` samples long, under a sky of that level, if any."""
    ripples = gaussian_filter1d(np.random.default_rng(seed).normal(size=shape), length, 1, mode="wrap")
    water = 0.25 + 0.03 * ripples / ripples.std()
    return water if sky is None else np.where(np.arange(shape[0])[:, None] < shape[0] // 5, sky, water)


def every_picture() -> list[tuple[Picture, Layout]]:
    colour = pictures("pictures/kodak")
    grey = [
        *pictures("pictures/bsd"),
        *pictures("pictures/set12"),
        *(picture(f"pictures/{name}1024.tiff") for name in ("man", "testpat")),
        *(each.mean(2) for each in colour),
    ]
    mosaics = [(kodak_mosaic(number + 1), RGGB) for number in range(len(colour))]
    return [(each, MONOCHROME) for each in grey] + mosaics + [(each, RGB) for each in colour]


def microscopy() -> Rows:
    """Real microscope frames

    One frame, with everything estimated from it. PSNR in dB against the mean of 50 frames.
    """
    for name in "widefield_bpae_g", "confocal_fish":
        noisy, clean = microscope_scene(name)
        yield {
            "Scene": name,
            "Noisy": f"{psnr(noisy, clean):.2f}",
            "Taken as white": f"{blind_psnr(noisy, clean, 'white'):.2f}",
            "Default": f"{blind_psnr(noisy, clean):.2f}",
        }


def two_photon_gain(denoise: Callable[..., Any] = clipdenoise.denoise, **options: object) -> float:
    """In the product of a page's errors against two means of other pages, their own noise averages out."""
    movie = tifffile.imread(data_path("stacks/two_photon.tif"))
    results, movie, errors = denoise(movie, **options), movie.astype(float), np.zeros(2)
    for number, pair in enumerate(zip(movie, results, strict=True)):
        far = movie[np.abs(np.arange(len(movie)) - number) > 2]
        errors += np.mean((pair - far[::2].mean(0)) * (pair - far[1::2].mean(0)), (1, 2))
    return float(10 * np.log10(errors[0] / errors[1]))


def two_photon() -> Rows:
    """A real two-photon movie

    20 pages, filtered one by one. Each is judged by the pages that lie more than two away.
    """
    yield {f"Gain, `{mode}`": f"{two_photon_gain(spectrum=mode):.2f} dB" for mode in SPECTRA}


def line_losses(clean: Picture, layout: Layout, correlation: float, seed: int) -> list[float]:
    """The dB by which `auto` falls short of `white`, and of `correlated`."""
    noise = add_noise(clean, NoiseModel(USUAL.a, USUAL.b), seed) - clean
    noisy = Frame(np.float32(clean + leaked(noise, correlation, seed % 2)[0]).clip(0, 1), layout)
    auto, white, correlated = (blind_psnr(noisy, clean, mode) for mode in ("auto", "white", "correlated"))
    return [white - auto, correlated - auto]


def line_correlation() -> Rows:
    """Correlation along rows or columns

    A ramp, six grey photographs and four mosaics, with a = 0.004, b = 0.0004. The dB by which the default
    falls short of each choice, and of the better one.
    """
    cases = [
        (each, MONOCHROME)
        for each in (np.tile(np.linspace(0.1, 0.6, 256), (256, 1)), *pictures("pictures/bsd")[::6])
    ]
    cases += [(kodak_mosaic(number), RGGB) for number in (1, 4, 7, 10)]
    for correlation in (0, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3):
        losses = np.array([line_losses(*case, correlation, seed) for seed, case in enumerate(cases)])
        yield {
            "Correlation": f"{correlation:g}",
            "`white`, mean": f"{losses[:, 0].mean():z.2f}",
            "`correlated`, mean": f"{losses[:, 1].mean():z.2f}",
            "The better, worst": f"{losses.max():z.2f}",
        }


def banding() -> Rows:
    """Row banding

    Set12 and Man with a = 0.004, b = 0.0004 and offsets of whole rows, all estimated from the picture. The
    row pattern's power is the variance of the error's row means; the table gives how much of it goes.
    """
    cleans = [*pictures("pictures/set12"), picture("pictures/man1024.tiff")]
    for sigma in (0.25, 0.5, 1.0):
        spectrum = simulated_spectrum(banding=(sigma, 0))
        cases = [
            (as_frame(add_noise(clean, USUAL, seed, spectrum)), clean) for seed, clean in enumerate(cleans)
        ]
        removed = [row_power_removed(*case) for case in cases]
        yield {
            "Offsets, in sigmas of the noise": f"{sigma:g}",
            "Taken as white, mean": f"{np.mean([row_power_removed(*case, 'white') for case in cases]):.1%}",
            "Default, mean": f"{np.mean(removed):.1%}",
            "Worst": f"{min(removed):.1%}",
            "Man": f"{removed[-1]:.1%}",
        }


def ripples() -> Rows:
    """Ripples taken for banding

    Level ripples of about one sigma of the noise (a = 0.002, b = 0.0001) on water of level 0.25, 100 to
    400 samples long, in frames 384 to 768 wide. A fifth of the frame is sky, or none.
    """
    for sky in (0.9, 0.25, 0.05, None):
        seas = (sea(seed, (384, 384 + 128 * (seed % 4)), 100 * 2 ** (seed % 3), sky) for seed in range(24))
        spectra = [clipdenoise.estimate(add_noise(each, NoiseModel(0.002, 1e-4))).spectrum for each in seas]
        yield {"Sky": f"{sky or 'none'}", "Taken for banding": f"{sum(map(bool, spectra))} of {len(spectra)}"}


def grain() -> Rows:
    """Grain and demosaiced noise

    Mean PSNR in dB with a = 0.004, b = 0.0004. Grain is noise under a Gaussian blur, on Set12. The demosaiced
    pictures are the mosaic case's, interpolated from colour differences, against the clean mosaic's.
    """
    for width in (0.5, 1.0, 2.0):
        spectrum = simulated_spectrum(width)
        cleans = pictures("pictures/set12")
        cases = [
            (as_frame(add_noise(clean, USUAL, seed, spectrum)), clean) for seed, clean in enumerate(cleans)
        ]
        profile = replace(known(USUAL), spectrum=spectrum)
        best = np.mean([psnr(clipdenoise.denoise(noisy, profile), clean) for noisy, clean in cases])
        yield _gains(f"{width:g}-pixel grain", cases) | {"Noise known": f"{best:.2f}"}
    unclipped = NoiseModel(USUAL.a, USUAL.b)
    mosaics = map(kodak_mosaic, (1, 4, 7, 10))
    cases = [(Frame(demosaiced(add_noise(clean, unclipped)), RGB), demosaiced(clean)) for clean in mosaics]
    yield _gains("demosaiced", cases) | {"Noise known": ""}


def _gains(name: str, cases: list[tuple[Frame, Picture]]) -> dict[str, str]:
    found = sum(clipdenoise.estimate(noisy).spectrum is not None for noisy, _ in cases)
    row = {"Noise": name, "Found in": f"{found} of {len(cases)}"}
    for column, mode in (("Taken as white", "white"), ("Default", "auto"), ("Forced", "correlated")):
        row[column] = f"{np.mean([blind_psnr(*case, mode) for case in cases]):.2f}"
    return row


def false_alarms() -> Rows:
    """White noise taken for correlated

    All the public pictures, with Kodak as grey, mosaic and RGB, under clipped white noise. The loss is
    against `--spectrum white`, whose result is the same where no spectrum is found.
    """
    cases = every_picture()
    for model in (NoiseModel(0.0005, 4e-6, 0, 1), *PAPER_NOISE.values()):
        losses = []
        for seed, (clean, layout) in enumerate(cases):
            if clipdenoise.estimate(frame := Frame(add_noise(clean, model, seed), layout)).spectrum:
                losses.append(blind_psnr(frame, clean, "white") - blind_psnr(frame, clean))
        yield {
            "a, b": f"{model.a:.3g}, {model.b:.3g}",
            "Some spectrum is used": f"{len(losses)} of {len(cases)}",
            "Mean loss over all": f"{sum(losses) / len(cases):z.3f}",
            "Worst": f"{max(losses, default=0):z.2f}",
        }


BENCHMARKS = [microscopy, two_photon, line_correlation, banding, ripples, grain, false_alarms]
