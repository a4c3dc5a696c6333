"""How good the pipeline's results are."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np

import clipdenoise
from benchmarks.cases import Picture, bayer, denoise_known, known, kodak_mosaic, sine
from benchmarks.data import PAPER_NOISE, MissingError, data_path, picture, pictures, psnr
from clipdenoise.frame import RGGB
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.stabilization import stabilizer
from clipdenoise.settings import PRESETS
from clipdenoise.simulation.drawing import add_noise

#: Foi 2009, Table 3, BM3D: denoised and declipped.
TABLE_3 = {
    ("testpat", "S1"): (38.95, 41.18),
    ("testpat", "S2"): (28.49, 31.55),
    ("testpat", "S3"): (26.45, 29.33),
    ("man", "S1"): (33.67, 33.68),
    ("man", "S2"): (27.71, 27.96),
    ("man", "S3"): (25.25, 26.24),
}
SINE_SIGMAS = 0.4, 0.2, 0.1, 0.05, 0.025
#: At sigma 25, on Set12 and on all of BSD68: from Zhang et al. 2017 (DnCNN) and 2021 (DRUNet).
PUBLISHED = {"BM3D": (29.97, 28.57), "DnCNN": (30.44, 29.23), "DRUNet": (30.94, 29.48)}
SHADOW = (0.01, 0.02, 0.013)


def grey_psnr(denoise: Callable[[Picture, float], Picture], folder: str = "set12") -> float:
    random, sigma = np.random.default_rng(0), 25 / 255
    cases = [
        (clean, clean + random.normal(0, sigma, clean.shape)) for clean in pictures(f"pictures/{folder}")
    ]
    return float(np.mean([psnr(denoise(noisy, sigma), clean) for clean, noisy in cases]))


def package_bm3d(noisy: Picture, sigma: float) -> Picture:
    if find_spec("bm3d") is None:
        raise MissingError("the bm3d package is not installed")
    import bm3d

    return bm3d.bm3d(noisy, sigma)


def by_the_paper(noisy: Picture, model: NoiseModel) -> Picture:
    """The bm3d package between our f and its inverse, and then the plain C."""
    transform, levels = stabilizer(model), np.linspace(-3, 3, 601)
    mean = transform.inverse(package_bm3d(transform.forward(noisy), 1))
    levels = np.r_[levels * model.sigma(0), np.linspace(0, 1, 200), 1 + levels * model.sigma(1)]
    return np.interp(mean, model.clipped_mean(np.sort(levels)), np.sort(levels))


def paper_case(name: str, noise: str, **options: object) -> tuple[float, float]:
    clean = picture(f"pictures/{name}1024.tiff")
    noisy = add_noise(clean, PAPER_NOISE[noise])
    profile = clipdenoise.estimate(noisy)
    denoised = clipdenoise.denoise(noisy, profile, **options)
    return psnr(denoised, clean), psnr(clipdenoise.declip(denoised, profile), clean)


def sine_psnr(sigma: float) -> float:
    return psnr(clipdenoise.declip(denoise_known(sine(), NoiseModel(0, sigma**2, 0, 1))), sine())


def mosaic_psnr(**options: object) -> float:
    cases = [kodak_mosaic(number) for number in (1, 4, 7, 10)]
    results = [clipdenoise.declip(denoise_known(y, PAPER_NOISE["S1"], mosaic=True, **options)) for y in cases]
    return float(np.mean([psnr(result, clean) for result, clean in zip(results, cases, strict=True)]))


def flat_shadow(**options: object) -> tuple[float, float]:
    """The worst relative error of a plane's mean, and the sigma of G1 minus G2."""
    clean = bayer(np.full((512, 512, 3), SHADOW))
    result = denoise_known(clean, NoiseModel(0.008, 0.0004, clip_high=1), mosaic=True, **options).data
    error = max(abs(result[y::2, x::2].mean() / clean[y, x] - 1) for y, x in np.ndindex(2, 2))
    return float(error), float((result[::2, 1::2] - result[1::2, ::2]).std())


def saturated_flat_mean() -> float:
    frame = clipdenoise.read(data_path("emva_ccd/b_038_snap_001.png"), white_level=4095)
    return 4095 * float(np.mean(clipdenoise.declip(clipdenoise.denoise(frame, noise=(7.4e-5, 6e-7))).data))


def paper() -> Iterator[dict[str, str]]:
    """The six cases of Foi 2009

    PSNR in dB against the true picture, with the noise estimated from the noisy one, beside BM3D in the
    paper's Table 3. S1 is a = 0.004, b = 0.0004; S2 is a = 1/30, b = 0.01; S3 is a = 0, b = 0.04.
    """
    for (name, noise), published in TABLE_3.items():
        denoised, declipped = paper_case(name, noise)
        yield {
            "Case": f"{name.title()} {noise}",
            "Denoised": f"{denoised:.2f}",
            "Paper, denoised": f"{published[0]:.2f}",
            "Declipped": f"{declipped:.2f}",
            "Paper, declipped": f"{published[1]:.2f}",
        }


def clipped_sine() -> Iterator[dict[str, str]]:
    """A sine that passes both clip levels

    Section 4.3 of Foi 2009: levels from -0.2 to 1.2, Gaussian noise, model known. Declipped PSNR in dB.
    Beside it, the bm3d package with the plain C, held to 3 sigmas past the clip levels.
    """
    for sigma in SINE_SIGMAS:
        model = NoiseModel(0, sigma**2, 0, 1)
        package = psnr(by_the_paper(add_noise(sine(), model), model), sine())
        yield {
            "Sigma": f"{sigma}",
            "clipdenoise": f"{sine_psnr(sigma):.1f}",
            "Package and C": f"{package:.1f}",
        }


def mosaics() -> Iterator[dict[str, str]]:
    """Bayer mosaics

    Model known. Kodak 1, 4, 7 and 10 in linear sensor colours with S1 noise, declipped. A flat shadow of
    R 0.01, G 0.02 and B 0.013 with a = 0.008 and b = 0.0004. The bm3d package gets one plane at a time, and
    the plain C.
    """
    for preset in PRESETS:
        error, maze = flat_shadow(preset=preset)
        yield {
            "Preset": preset,
            "Kodak, dB": f"{mosaic_psnr(preset=preset):.2f}",
            "Shadow: worst plane's mean": f"{error:.1%}",
            "Shadow: sigma of G1 - G2": f"{maze:.5f}",
        }
    scores = []
    for clean in map(kodak_mosaic, (1, 4, 7, 10)):
        result = add_noise(clean, PAPER_NOISE["S1"])
        for _, index in RGGB.sites():
            result[index] = by_the_paper(result[index], PAPER_NOISE["S1"])
        scores.append(psnr(result, clean))
    yield {"Preset": "bm3d package", "Kodak, dB": f"{np.mean(scores):.2f}", "mean": "", "maze": ""}


def grey_pictures() -> Iterator[dict[str, str]]:
    """Grey pictures at sigma 25

    Mean PSNR in dB under white Gaussian noise of 25/255, known and not clipped. Results are clamped to the
    range. Our BSD figures cover the first 34 of the 68 pictures and the published ones all, so compare each
    with its own BM3D.
    """

    def ours(noisy: Picture, sigma: float, **options: object) -> Picture:
        return clipdenoise.denoise(noisy, known(NoiseModel(0, sigma**2), ("Y",)), **options)

    filters = {"bm3d package": package_bm3d, "`--no-refine`": partial(ours, refine=False), "Default": ours}
    for name, each in (filters | {"`best`": partial(ours, preset="best")}).items():
        set12, bsd = (grey_psnr(lambda *pair, f=each: f(*pair).clip(0, 1), key) for key in ("set12", "bsd"))
        yield {"Filter": name, "Set12": f"{set12:.2f}", "BSD, first 34": f"{bsd:.2f}", "BSD68": ""}
    for name, (set12, bsd) in PUBLISHED.items():
        yield {"Filter": f"{name}, published", "Set12": f"{set12}", "BSD, first 34": "", "BSD68": f"{bsd}"}


def saturated_flat() -> Iterator[dict[str, str]]:
    """A real flat field, 75% saturated

    A 12-bit CCD of the EMVA 1288 reference set. The true mean is extrapolated from shorter exposures.
    """
    yield {"Clip level, DN": "4095", "Declipped mean": f"{saturated_flat_mean():.1f}", "True mean": "4122.6"}


BENCHMARKS = [paper, clipped_sine, mosaics, grey_pictures, saturated_flat]
