"""Running any filter on a frame's samples."""

from dataclasses import replace

import numpy as np

from clipdenoise.filters.banding import remove_banding
from clipdenoise.filters.cells import Cells, blur
from clipdenoise.filters.interface import Context, Filter
from clipdenoise.frame import MONOCHROME, Image
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.spectrum import Spectrum

#: The side of the cells whose mean a filter may not change, in periods of the colour pattern.
MEAN_CELL = 16


def filter_stabilized(method: Filter, stabilized: Image, context: Context) -> Image:
    """Filter samples of unit variance, which are used up, and keep each colour's local mean.

    Near black the noise is skewed, and filters lean toward its mode. That would tint the shadows.
    """
    stabilized, spectrum = remove_banding(stabilized, context.spectrum, context.layout)
    context = replace(context, spectrum=spectrum)
    cells = Cells.of(context.layout, MEAN_CELL * context.layout.period, context.threads)
    if min(stabilized.shape[:2]) < cells.side:
        cells = Cells.of(context.layout, min(stabilized.shape[:2]) // 2, context.threads)
    wanted = [cells.means(np.ascontiguousarray(image)) for image in _images(stabilized)]
    if method.whole_frame:
        result = method.apply(stabilized, context)
    else:
        result = filter_grids(method, stabilized, context, dict.fromkeys(context.layout.names, context.model))
    for image, means in zip(_images(result), wanted, strict=True):
        packed = np.ascontiguousarray(image)
        cells.add(blur(blur(means - cells.means(packed))), packed)
        if result.ndim == 3:
            image[:] = packed
    return result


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


def _images(data: Image) -> list[Image]:
    return [data] if data.ndim == 2 else list(np.moveaxis(data, 2, 0))


def _on_grid(spectrum: Spectrum, period: int) -> Spectrum:
    first = len(spectrum.nearby) // 2 % period
    return replace(spectrum, nearby=tuple(row[first::period] for row in spectrum.nearby[first::period]))
