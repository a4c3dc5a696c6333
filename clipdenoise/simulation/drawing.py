"""Drawing noise from the model."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clipdenoise.errors import UsageError
from clipdenoise.frame import Image
from clipdenoise.noise.model import Levels, NoiseModel
from clipdenoise.noise.spectrum import Spectrum

BAND_SAMPLES = 1 << 20
#: More cannot be counted, and are Gaussian anyway.
MOST_PHOTONS = 1e15
MAX_GRAIN = 3.0
MAX_BANDING = 10.0
#: The share of simulated grain that stays white, so that no frequency is free of noise.
WHITE_SHARE = 1e-4


def simulated_spectrum(grain: float = 0.0, banding: tuple[float, float] = (0.0, 0.0)) -> Spectrum | None:
    """White noise under a Gaussian blur of sigma `grain` samples; None if it stays white.

    `banding` is the sigma of the rows' and of the columns' offsets, as multiples of the noise's.
    """
    if not 0 <= grain <= MAX_GRAIN:
        raise UsageError(f"grain must lie between 0 and {MAX_GRAIN:g} pixels, not {grain:g}")
    for sigma in banding:
        if not 0 <= sigma <= MAX_BANDING:
            raise UsageError(f"banding must lie between 0 and {MAX_BANDING:g} times the noise, not {sigma:g}")
    if not (grain or any(banding)):
        return None
    reach = math.floor(4 * grain)
    blur = np.exp(-0.5 * (np.arange(-reach, reach + 1) / grain) ** 2) if reach else np.ones(1)
    line = np.correlate(blur, blur, "full") / (blur @ blur)
    lags = (1 - WHITE_SHARE) * np.outer(line, line)
    lags[2 * reach, 2 * reach] = 1
    return Spectrum.from_lags(lags, banding[0] ** 2, banding[1] ** 2)


def add_noise(
    clean: ArrayLike,
    model: NoiseModel,
    seed: int = 0,
    spectrum: Spectrum | None = None,
    *,
    out: Image | None = None,
) -> Image:
    """Poisson and Gaussian noise, then clipping. A negative b is a pedestal under the photon count.

    Noise that is correlated between neighbours is Gaussian, with the same variance (Azzari, eq. 53).
    Banding is independent of the signal, as a sensor's is, and is sized at the picture's median level.
    `out` may be `clean` itself.
    """
    random = np.random.default_rng(seed)
    clean = np.atleast_1d(clean)
    out = np.empty(clean.shape, np.float32) if out is None else out
    step = max(BAND_SAMPLES * len(clean) // max(clean.size, 1), 1)
    grain = None
    if spectrum is not None:
        rows, columns = _offsets(clean, model, spectrum, seed)
        if len(spectrum.autocovariance) > 1:
            grain = _grain((min(step, len(clean)), *clean.shape[1:]), spectrum, random)
    for top in range(0, len(clean), step):
        band = clean[top : top + step].astype(np.float64)
        if grain is None:
            band = _with_white_noise(band, model, random)
        else:
            band += model.sigma(band) * next(grain)[: len(band)]
        if spectrum is not None:
            band += rows[top : top + step] + columns
        out[top : top + step] = np.clip(band, model.clip_low, model.clip_high)
    return out


def _with_white_noise(clean: Levels, model: NoiseModel, random: np.random.Generator) -> Levels:
    noisy = clean
    if model.a > 0:
        signal = np.maximum(clean + min(model.b, 0) / model.a, 0)
        if signal.max(initial=0) < MOST_PHOTONS * model.a:
            noisy = clean - signal + model.a * random.poisson(signal / model.a)
        else:
            noisy = random.normal(clean, np.sqrt(model.a * signal))
    if model.b > 0:
        noisy = noisy + random.normal(0, model.b**0.5, noisy.shape)
    return noisy


def _offsets(clean: NDArray, model: NoiseModel, spectrum: Spectrum, seed: int) -> tuple[Levels, Levels]:
    """Of the rows and the columns, from a stream of their own: banding leaves the other noise as it was."""
    random = np.random.default_rng([seed, 1])
    sigma = model.sigma(np.median(clean[::5, ::5]))
    channels = (1,) * (clean.ndim - 2)
    rows = random.normal(0, sigma * spectrum.rows**0.5, (clean.shape[0], 1, *channels))
    return rows, random.normal(0, sigma * spectrum.columns**0.5, (clean.shape[1], *channels))


def _grain(shape: tuple[int, ...], spectrum: Spectrum, random: np.random.Generator) -> Iterator[Levels]:
    """Band after band of unit noise with the spectrum's nearby correlation; channels are independent."""
    margin = len(spectrum.autocovariance)
    height, width = shape[0] + 2 * margin, shape[1] + margin
    gain = np.sqrt(np.maximum(spectrum.power(np.fft.fftfreq(height), np.fft.rfftfreq(width)), 0))
    white = random.standard_normal((*shape[2:], 2 * margin, width))
    while True:
        # Bands share the white noise of their margins, so the correlation runs across the seams.
        fresh = random.standard_normal((*shape[2:], shape[0], width))
        white = np.concatenate([white[..., -2 * margin :, :], fresh], -2)
        shaped = np.fft.irfft2(np.fft.rfft2(white) * gain, (height, width))
        yield np.moveaxis(shaped[..., margin:-margin, : shape[1]], (-2, -1), (0, 1))
