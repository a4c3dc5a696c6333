"""The filters beside each other, and beside the figures of their papers."""

import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np

import clipdenoise
from benchmarks.data import PAPER_NOISE, picture, psnr
from clipdenoise.denoising.filters import bilateral, llmse
from clipdenoise.denoising.filters.interface import Context
from clipdenoise.denoising.filters.variance import Values, variance_curve
from clipdenoise.frame import Image
from clipdenoise.noise.model import NoiseModel
from clipdenoise.settings import PRESETS
from clipdenoise.simulation.drawing import add_noise

Rows = Iterator[dict[str, str]]

#: Foi 2009, Table 3: the heteroskedastic SA-DCT's denoised PSNR under S1, S2 and S3.
SADCT_IN_PAPER = {"testpat": (38.60, 27.91, 25.98), "man": (33.44, 27.69, 25.25)}


def all_filters() -> Rows:
    """All filters, on quality and time

    Man (1024 x 1024), clipped to [0, 1], through `denoise` with the noise given: S1 is a = 0.004,
    b = 0.0004, and S2 is a = 1/30, b = 0.01. PSNR is against the true picture. The time is the mean
    of both runs, on one thread, after compilation. `reference` runs in overlapping tiles, which cost
    about a third more than one call of the package.
    """
    clean = picture("pictures/man1024.tiff")
    choices: dict[str, tuple[str, dict[str, Any]]] = {
        **{f"bm3d, {preset}": ("clipdenoise", {"preset": preset}) for preset in PRESETS},
        "reference": ("bm3d", {"filter": "reference"}),
        **{name: ("clipdenoise", {"filter": name}) for name in ("sadct", "llmse", "bilateral")},
        "scikit-image's non-local means": ("skimage", {"filter": _non_local_means}),
    }
    for name, (package, options) in choices.items():
        if find_spec(package) is None:
            yield {"Filter": name, "S1, dB": "", "S2, dB": "", "CPU s a megapixel": f"skipped: no {package}"}
            continue
        row, seconds = {"Filter": name}, []
        for case in ("S1", "S2"):
            model = PAPER_NOISE[case]
            noisy = add_noise(clean, model)
            denoise_known(noisy[:128, :128], model, **options)
            start = time.process_time()
            result = denoise_known(noisy, model, **options)
            seconds.append(time.process_time() - start)
            row[f"{case}, dB"] = f"{psnr(result, clean):.2f}"
        yield {**row, "CPU s a megapixel": f"{np.mean(seconds) * 1e6 / clean.size:.2f}"}


def sadct_against_paper() -> Rows:
    """The shape-adaptive DCT against Foi 2009, Table 3

    The denoised picture, before declipping, against the true one. As in the paper, the noise is
    estimated from the noisy picture.
    """
    for name, figures in SADCT_IN_PAPER.items():
        clean = picture(f"pictures/{name}1024.tiff")
        for (case, model), figure in zip(PAPER_NOISE.items(), figures, strict=True):
            result = clipdenoise.denoise(add_noise(clean, model), filter="sadct")
            yield {
                "Picture": name.capitalize(),
                "Noise": case,
                "PSNR, dB": f"{psnr(result, clean):.2f}",
                "Paper": f"{figure:.2f}",
            }


def local_filters() -> Rows:
    """The LLMSE and bilateral filters against their parts and rivals

    Man with a = 0.004, b = 0.0004, given. The LLMSE filter should beat each of its parts. The bilateral
    filter should match the same filter on unstabilised samples, with the h that does best on this picture.
    """
    clean, model = picture("pictures/man1024.tiff"), PAPER_NOISE["S1"]
    noisy = add_noise(clean, model)

    def row(name: str, result: Any) -> dict[str, str]:
        return {"Filter": name, "PSNR, dB": f"{psnr(result, clean):.2f}"}

    yield row("llmse", denoise_known(noisy, model, filter="llmse"))
    for name, part in llmse_parts(noisy, model).items():
        yield row(name, part)
    yield row("bilateral", denoise_known(noisy, model, filter="bilateral"))
    yield row("plain bilateral, best h", best_plain_bilateral(noisy, clean))


def denoise_known(noisy: Image, model: NoiseModel, **options: Any) -> Any:
    return clipdenoise.denoise(noisy, noise=(model.a, model.b), spectrum="white", threads=1, **options)


def llmse_parts(noisy: Image, model: NoiseModel) -> dict[str, Values]:
    variance_at = variance_curve(noisy, Context(model=model))
    return {
        "3 x 3 alone": llmse.local_estimate(noisy, llmse.SMALL, variance_at)[0],
        "9 x 9 alone": llmse.local_estimate(noisy, llmse.LARGE, variance_at)[0],
        "Wiener alone": llmse.shadow_estimate(noisy, variance_at, model),
    }


def best_plain_bilateral(noisy: Image, clean: Values) -> Image:
    sigmas = np.std(noisy - clean) * np.geomspace(0.5, 2, 15)
    results = (bilateral.FILTER.apply(noisy, Context(strength=float(sigma))) for sigma in sigmas)
    return max(results, key=lambda result: psnr(result, clean))


def _non_local_means(image: Image, sigma: float) -> Any:
    from skimage.restoration import denoise_nl_means

    return denoise_nl_means(image, patch_size=5, patch_distance=6, h=0.6 * sigma, sigma=sigma)


BENCHMARKS: list[Callable[[], Rows]] = [all_filters, sadct_against_paper, local_filters]
