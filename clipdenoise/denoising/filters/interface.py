"""What a filter is, and what it is told."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from clipdenoise.frame import MONOCHROME, Image, Layout
from clipdenoise.frame.tiles import Window, map_tiles
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.spectrum import Spectrum
from clipdenoise.settings import Progress, no_progress


@dataclass(frozen=True, kw_only=True)
class Context:
    #: The noise to assume, as a multiple of what was measured: for stabilised data, its sigma.
    strength: float = 1.0
    #: The noise of the samples as the filter gets them.
    model: NoiseModel = NoiseModel(a=0, b=1)  # noqa: RUF009 (frozen)
    layout: Layout = MONOCHROME
    spectrum: Spectrum | None = None
    #: Of stabilised data, by row and column. None where it is 1 all over.
    variance: Image | None = None
    preset: str = "standard"
    threads: int = 1
    progress: Progress = no_progress


@dataclass(frozen=True)
class Filter:
    #: From noisy samples of one plane to an estimate of their expectation, as a new array.
    apply: Callable[[Any, Context], Image]
    #: It wants noise of unit variance. Otherwise it gets the clipped samples and their model.
    stabilized: bool = True
    #: It follows `Context.spectrum`.
    uses_spectrum: bool = False
    #: The sigma that it leaves on a flat field of unit noise, which declipping weighs.
    remaining_error: float = 0.2


def in_tiles(
    work: Callable[[Image], Any], image: Image, context: Context, *, side: int, margin: int, smallest: int = 1
) -> Image:
    """Run `work` on copies of tiles. If it reaches no further than `margin`, they leave no seams.

    A tile with a side under `smallest` is padded to that.
    """

    def filter_tile(window: Window) -> Any:
        short = [(0, max(smallest - length, 0)) for length in image[window].shape]
        return work(np.ascontiguousarray(np.pad(image[window], short, "symmetric")))

    result = np.empty(image.shape, np.float32)
    map_tiles(filter_tile, result, (side, side), margin, threads=context.threads, progress=context.progress)
    return result
