"""A small U-Net on cells of 2 x 2 samples."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate

from clipdenoise.denoising.filters.refiner.features import CHANNELS

KINDS = "bayer", "monochrome", "mosaic"
#: At each scale. ONNX Runtime's fast convolutions take channels by sixteens.
WIDTHS = 32, 64, 96


def _layer(inputs: int, outputs: int, stride: int = 1) -> nn.Sequential:
    """Its output is bounded, so that 8 bits resolve it as finely in a quiet picture as in a busy one."""
    convolution = nn.Conv2d(inputs, outputs, 3, stride, 1)
    nn.init.zeros_(convolution.bias)
    if inputs == outputs:  # Starting near the identity does the work of a skip connection, at no cost.
        convolution.weight.data += 0.7 * nn.init.dirac_(torch.empty_like(convolution.weight))
    else:
        nn.init.kaiming_normal_(convolution.weight, a=1)
    return nn.Sequential(convolution, nn.ReLU6(inplace=True))


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        fine, middle, coarse = WIDTHS
        #: The features differ between the kinds of picture, so each has its own first layer.
        self.first = nn.ModuleDict({kind: _layer(CHANNELS, fine) for kind in KINDS})
        self.fine = _layer(fine, fine)
        self.middle = nn.Sequential(_layer(fine, middle, 2), _layer(middle, middle), _layer(middle, middle))
        self.coarse = nn.Sequential(
            _layer(middle, coarse, 2),
            _layer(coarse, coarse),
            _layer(coarse, coarse),
            nn.Conv2d(coarse, middle, 1),
        )
        self.middle_up = nn.Sequential(
            _layer(middle, middle), _layer(middle, middle), nn.Conv2d(middle, fine, 1)
        )
        self.fine_up = _layer(fine, fine)
        self.last = nn.Conv2d(fine, 8, 3, 1, 1)
        nn.init.zeros_(self.last.weight)
        nn.init.zeros_(self.last.bias)

    def forward(self, features: Tensor, kinds: Sequence[str]) -> Tensor:
        """For each sample of a cell, what to add to the pilot: an offset, and a share of the residual.

        The batch is in equal parts, one for each of `kinds`.
        """
        if len(kinds) == 1:
            fine = self.first[kinds[0]](features)
        else:
            parts = zip(kinds, features.chunk(len(kinds)), strict=True)
            fine = torch.cat([self.first[kind](part) for kind, part in parts])
        fine = self.fine(fine)
        middle = self.middle(fine)
        middle = middle + interpolate(self.coarse(middle), scale_factor=2.0)
        fine = fine + interpolate(self.middle_up(middle), scale_factor=2.0)
        offset, share = self.last(self.fine_up(fine)).split(4, 1)
        return offset + share * features[:, :4]
