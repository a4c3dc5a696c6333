"""Read noise with long tails."""

from dataclasses import dataclass

from clipdenoise.noise.model import NoiseModel


@dataclass(frozen=True)
class Tails:
    #: The read noise's excess kurtosis. Its whole variance is part of b.
    kurtosis: float
    #: Under an unknown pedestal, b does not tell the read noise. The darkest level's noise then stands for
    #: it, and this is its variance in squared electrons.
    floor: float = 0.0

    def read_variance(self, model: NoiseModel) -> float:
        return max(model.b, self.floor * model.a**2, 1e-37)
