"""Running any filter on a frame's samples."""

from dataclasses import replace

import numpy as np

from clipdenoise.corrections.banding import remove_banding
from clipdenoise.filters.interface import Context, Filter
from clipdenoise.frame import MONOCHROME, Image
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.spectrum import Spectrum


def filter_stabilized(method: Filter, stabilized: Image, context: Context) -> Image:
    """Filter samples of unit variance. Banding is taken out of them first, in place."""
    stabilized, spectrum = remove_banding(stabilized, context.spectrum, context.layout)
    context = replace(context, spectrum=spectrum)
    if method.whole_frame:
        return method.apply(stabilized, context)
    return filter_grids(method, stabilized, context, dict.fromkeys(context.layout.names, context.model))


def filter_grids(method: Filter, noisy: Image, context: Context, models: dict[str, NoiseModel]) -> Image:
    """Give a filter that knows nothing of colour one regular grid of samples at a time."""
    result = np.empty(noisy.shape, np.float32)
    sites = list(context.layout.sites())
    for done, (name, index) in enumerate(sites):

        def progress(part: float, done: int = done) -> None:
            context.progress((done + part) / len(sites))

        spectrum = context.spectrum and _on_grid(context.spectrum, context.layout.period)
        own = replace(context, layout=MONOCHROME, model=models[name], spectrum=spectrum, progress=progress)
        result[index] = method.apply(np.array(noisy[index], order="C"), own)
    return result


def _on_grid(spectrum: Spectrum, period: int) -> Spectrum:
    first = len(spectrum.nearby) // 2 % period
    return replace(spectrum, nearby=tuple(row[first::period] for row in spectrum.nearby[first::period]))
