"""Reconstruction in Torch, step for step as in the package, so that its error can be differentiated."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from clipdenoise.frame.multigrid import GridSystem
from clipdenoise.highlights.reconstruction import equations, features, network, samples
from clipdenoise.highlights.reconstruction.network import Terms

WIDTH = 24
TO_HUE = torch.from_numpy(features.TO_HUE)


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.first, self.last = nn.Linear(features.CHANNELS, WIDTH), nn.Linear(WIDTH, network.OUTPUTS)
        self.mix = nn.ModuleList(nn.Linear(WIDTH + network.BLURRED, WIDTH) for _ in network.SPACINGS)
        self.add = nn.ModuleList(nn.Linear(WIDTH, WIDTH) for _ in network.SPACINGS)
        self.last.weight.data *= 0.3
        self.last.bias.data[-1] = (
            2 * equations.MOST_HEIGHT
        )  # Past its limit, the height would get no gradient.

    def forward(self, planes: Tensor) -> Terms:
        def layer(linear: nn.Linear, planes: Tensor) -> Tensor:
            result = torch.addmm(linear.bias[:, None], linear.weight, planes.flatten(1))
            return result.view(-1, *planes.shape[1:])

        state = layer(self.first, planes)
        for mix, add, spacing in zip(self.mix, self.add, network.SPACINGS, strict=True):
            blurred = Blur.apply(state[: network.BLURRED], network.taps(spacing))
            state = state + layer(add, layer(mix, torch.cat([state, blurred])).relu())
        return Terms(*layer(self.last, state).tensor_split(network.SPLITS))


class Blur(torch.autograd.Function):
    """It is its own adjoint, except at the border."""

    @staticmethod
    def forward(context: Any, planes: Tensor, taps: np.ndarray) -> Tensor:
        context.taps = taps
        return torch.from_numpy(features.blur(planes.detach().numpy(), taps))

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple:
        return torch.from_numpy(features.blur(gradient.numpy(), context.taps)), None


class _Solve(torch.autograd.Function):
    """The gradient is one more solve of the same system."""

    @staticmethod
    def forward(
        context: Any, links: Tensor, data: Tensor, b: Tensor, system: GridSystem, steps: int
    ) -> Tensor:
        context.solve = lambda right_side: system.solve(right_side.detach().contiguous().numpy(), steps)
        context.x = context.solve(b)
        return torch.from_numpy(context.x.copy())

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple:
        adjoint = context.solve(gradient)
        of_links = -(features.steps(adjoint) * features.steps(context.x)).sum(1)
        return *map(torch.from_numpy, (of_links, -adjoint[:, None] * context.x, adjoint)), None, None


def _steps(planes: Tensor) -> Tensor:
    return torch.stack([planes.diff(dim=d, append=planes.narrow(d, -1, 1)) for d in (-2, -1)])


def reconstructed_levels(picture: features.CoarsePicture, terms: Terms) -> Tensor:
    levels, measured, guess = map(torch.from_numpy, (picture.levels, picture.measured, picture.first_guess))
    targets = levels + torch.from_numpy(equations.guessed_share(picture)) * (
        guess - levels + terms.corrections / 4
    )
    weights = torch.from_numpy(equations.most_weights(picture)) * (
        (2 * terms.confidences).sigmoid() + equations.LEAST_WEIGHT
    )
    links = (
        torch.from_numpy(equations.least_links(picture))
        + (1 + _steps(4 * terms.surfaces).square().sum(1)) ** -2
    )
    shares, along = weights / weights.sum(0), torch.einsum("hc,cyx->hyx", TO_HUE, weights)
    data = torch.einsum("hc,kc,cyx->hkyx", TO_HUE, TO_HUE, weights) - along[:, None] * along / weights.sum(0)
    b = torch.einsum("hc,cyx->hyx", TO_HUE, weights * (targets - (shares * targets).sum(0)))
    system = GridSystem(links.detach().numpy().copy(), data.detach().contiguous().numpy())
    colour = torch.einsum("hc,hyx->cyx", TO_HUE, _Solve.apply(links, data, b, system, equations.HUE_STEPS))
    seen = measured.amax(0)
    brightness = seen * (shares * (targets - colour)).sum(0) + (1 - seen) * (levels - colour).amax(0)

    membrane = equations.Membrane(picture)
    links, anchors, blown, free = map(
        torch.from_numpy, (membrane.links, membrane.anchors, membrane.blown, membrane.rise)
    )
    height = _Solve.apply(
        links,
        anchors[None, None],
        anchors
        * (
            Blur.apply(terms.height, equations.HEIGHT_BLUR).clamp(-4, equations.MOST_HEIGHT).exp()
            + torch.from_numpy(membrane.least_height)
        ),
        membrane.system,
        equations.STEPS,
    )
    rise = blown * height[0].relu() * free / (free + height[0].relu() + 1e-6)
    peak = colour.amax(0)
    return (
        brightness
        + peak
        + rise
        - (peak - colour)
        * (-(rise / equations.FADE_TO_WHITE).square() - torch.from_numpy(membrane.fade)).exp()
    )


def reconstructed_samples(
    mosaic: Tensor, levels: Tensor, shares: Tensor, white: Tensor, fade: float
) -> Tensor:
    """Of an RGGB mosaic that clips at 1, from the cells' levels and measured shares."""
    coarse = torch.stack([levels.exp() * white[:, None, None], shares])
    colours = torch.tensor([[0, 1], [1, 2]]).tile(len(mosaic) // 2, mosaic.shape[1] // 2)
    fine = functional.interpolate(coarse, mosaic.shape, mode="bilinear")
    smooth, share = fine.gather(1, colours.expand(2, 1, -1, -1))[:, 0]
    measured, ratios = ((1 - mosaic) / fade).clamp(0, 1), mosaic / smooth
    sums = torch.stack([measured, measured * ratios, measured * ratios**2])
    weight, total, squares = (Blur.apply(sums, np.float32([1, 8, 1])) / 8 - 8 * sums).clamp(min=0)
    least = functional.max_pool2d(((1 - measured) * ratios)[None], 3, 1, 1)[0]
    seen = squares / (total + 1e-3)
    seen = seen + samples.BOUND_PULL * (least - seen).relu()
    least, blown = least.clamp(min=1), samples.CELL_WEIGHT / (weight + samples.CELL_WEIGHT)
    guess = smooth * seen.lerp(least, blown)
    guess = guess + blown * (1 - 1 / least) * (samples.GLINT * (white / white.min())[colours] - guess)
    floor = mosaic - (mosaic - (1 - 2 / 3 * fade)).relu() * (2 * share).clamp(max=1)
    return floor + functional.softplus(guess - floor, 100) * (1 - measured) ** 3
