"""How each sample's variance departs from its plane's model, a*y + b."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clipdenoise.frame import Image
from clipdenoise.noise.model import NoiseModel


@dataclass(frozen=True, eq=False)
class VarianceFactor:
    """variance = gain * a * (y - pivot) + gain^2 * read * (a * pivot + b)

    Shot noise and read noise each have their factor. Both arrays have the frame's shape.
    """

    #: Applied about `pivot` after the noise arose, as in correcting shading.
    gain: Image
    #: A pixel's own read variance, over the typical pixel's.
    read: Image
    pivot: float = 0.0

    @classmethod
    def of(
        cls, shape: tuple[int, ...], *, gain: ArrayLike = 1, read: ArrayLike = 1, pivot: float = 0
    ) -> "VarianceFactor":
        """What is not given takes no memory."""
        gains, reads = (np.broadcast_to(np.asarray(each, np.float32), shape) for each in (gain, read))
        return cls(gains, reads, pivot)

    def of_part(self, part: Callable[[Image], Image]) -> "VarianceFactor":
        return VarianceFactor(part(self.gain), part(self.read), self.pivot)

    def undo_gain(self, data: Image) -> Image:
        return (data - np.float32(self.pivot)) / self.gain + np.float32(self.pivot)

    def sigma_ratio(self, model: NoiseModel, level: Image | float, index: Any) -> Image:
        """The sigma of the samples at `index` over the model's, at this level."""
        gain, read = self.gain[index], self.read[index]
        shot, floor = model.a * (level - self.pivot), model.a * self.pivot + model.b
        ratio = gain * (shot + gain * read * floor) / np.maximum(shot + floor, np.float32(1e-37))
        # Under black the model's variance runs out, and the ratio would be anything.
        return np.sqrt(np.clip(ratio, np.minimum(gain * read, 1), gain**2 * np.maximum(read, 1)))
