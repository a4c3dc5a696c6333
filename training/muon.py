"""Momentum, orthogonalised by Newton-Schulz steps (Jordan et al. 2024). Torch's own takes only matrices."""

import torch
from torch import Tensor

MOMENTUM, DECAY = 0.95, 0.02


class Muon(torch.optim.Optimizer):
    def __init__(self, weights: list[Tensor]) -> None:
        super().__init__(weights, {"lr": 0.0})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for weight in group["params"]:
            if weight.grad is None:  # The first layer of another kind
                continue
            gradient = weight.grad.reshape(len(weight), -1)
            momentum = self.state[weight].setdefault("momentum", torch.zeros_like(gradient))
            momentum.lerp_(gradient, 1 - MOMENTUM)
            direction = _orthogonal(gradient.lerp(momentum, MOMENTUM))
            weight.mul_(1 - group["lr"] * DECAY).sub_(direction.view(weight.shape), alpha=group["lr"])


def _orthogonal(matrix: Tensor) -> Tensor:
    """The same singular vectors, with every singular value near 1. It has no more rows than columns."""
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        polynomial = torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        matrix = torch.addmm(matrix, polynomial, matrix, beta=3.4445)
    return matrix
