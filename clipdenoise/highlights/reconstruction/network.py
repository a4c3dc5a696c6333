"""The small network that sets up reconstruction's equations. `training/highlights/` makes its weights.

Each layer sees a cell and a blur of its surroundings. So it has no grid and no direction of its own: a
picture that is moved or turned gives the same result, moved or turned.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from clipdenoise.frame import Image
from clipdenoise.frame.blur import BINOMIAL, blur
from clipdenoise.frame.tiles import Window, map_tiles

WEIGHTS = Path(__file__).with_name("weights.npz")
#: In cells, how far apart each layer's taps lie.
SPACINGS = (1, 1, 2, 4, 1)
#: Of a layer's channels, so many are blurred.
BLURRED = 12
#: In cells: a tile's layers then stay in the processor's cache.
TILE = 96, 256


class Terms(NamedTuple):
    """The network's output, each as [channel, row, column]."""

    #: By colour: how far a clipped level lies from the first guess, and the logit of a level's weight.
    corrections: Image
    confidences: Image
    #: Cells that lie near each other in this space are on one surface.
    surfaces: Image
    #: The logarithm of how high a fully clipped area rises behind this cell.
    height: Image


#: Where each of the terms after the first begins, and their channels in all.
SPLITS, OUTPUTS = (3, 6, 10), 11


def taps(spacing: int) -> Image:
    spaced = np.zeros(2 * spacing + 1, np.float32)
    spaced[::spacing] = BINOMIAL
    return spaced


def run_network(features: Image, threads: int) -> Terms:
    weights, output = _weights(), np.empty((OUTPUTS, *features.shape[1:]), np.float32)

    def layer(name: str, planes: Image) -> Image:
        result = weights[f"{name}.weight"] @ planes.reshape(len(planes), -1)
        result += weights[f"{name}.bias"][:, None]
        return result.reshape(-1, *planes.shape[1:])

    def run(window: Window) -> Image:
        state = layer("first", features[:, *window])
        for number, spacing in enumerate(SPACINGS):
            hidden = layer(f"mix.{number}", np.concatenate([state, blur(state[:BLURRED], taps(spacing))]))
            state += layer(f"add.{number}", np.maximum(hidden, 0, out=hidden))
        return np.moveaxis(layer("last", state), 0, -1)

    map_tiles(run, np.moveaxis(output, 0, -1), TILE, sum(SPACINGS), threads=threads)
    return Terms(*np.split(output, SPLITS))


@cache
def _weights() -> dict[str, Image]:
    with np.load(WEIGHTS) as stored:
        return dict(stored)
