"""The weights with which overlapping blocks are blended."""

import numpy as np

from clipdenoise.denoising.filters.bm3d.transforms import BLOCK
from clipdenoise.frame import Image
from clipdenoise.runtime.compiled import kernel
from clipdenoise.runtime.lanes import LANES, Memory, Value, vector_code


@kernel
def spread_weights(weights: Image, taper: Image) -> None:
    """Turn the weights at the blocks' corners into the sum of their windows, in place."""
    height, width = weights.shape
    row = np.zeros(width + BLOCK, np.float32)
    for y in range(height - 1, -1, -1):
        for x in range(0, width, LANES):
            _convolve(
                weights,
                y * width + min(x, width - LANES),
                width,
                min(y, BLOCK - 1),
                taper,
                row,
                BLOCK + min(x, width - LANES),
            )
        for x in range(0, width, LANES):
            _convolve(
                row,
                BLOCK + min(x, width - LANES),
                1,
                BLOCK - 1,
                taper,
                weights,
                y * width + min(x, width - LANES),
            )


@vector_code
def _convolve(
    source: Memory, at: Value, step: Value, reach: Value, taper: Memory, target: Memory, to: Value
) -> None:
    """Past `reach` steps back, the last vector counts again. That is the tile's first row, which is zero."""
    terms = [source.load(at - step * reach.minimum(k)) * taper[k] for k in range(BLOCK)]
    target.store(to, sum(terms[1:], terms[0]))
