"""Muon (Jordan et al. 2024): momentum, with each matrix's step made nearly orthogonal.

In the few thousand steps that a CPU allows, it reaches a much lower loss than Adam. Torch has it only from
version 2.9, and not for convolutions.
"""

import functools
from collections.abc import Mapping
from concurrent.futures import Executor

import torch
from torch import Tensor

MOMENTUM = 0.9
#: A quintic that drives every singular value towards 1, and how often it is applied.
COEFFICIENTS, ITERATIONS = (3.4445, -4.7750, 2.0315), 5


class Muon:
    def __init__(self, shares: Mapping[Tensor, float], decay: float, dtype: torch.dtype) -> None:
        """`shares` has each weight's share of the learning rate."""
        self.velocities = {weight: torch.zeros_like(weight) for weight in shares}
        self.shares, self.decay, self.dtype = shares, decay, dtype

    def step(self, rate: float, threads: Executor) -> None:
        list(threads.map(functools.partial(self._update, rate), self.velocities))

    @torch.no_grad()
    def _update(self, rate: float, weight: Tensor) -> None:
        assert weight.grad is not None
        rate *= self.shares[weight]
        velocity = self.velocities[weight].lerp_(weight.grad, 1 - MOMENTUM)
        direction = weight.grad.lerp(velocity, MOMENTUM).flatten(1)
        rows, columns = direction.shape
        update = orthogonalised(direction.to(self.dtype)).reshape(weight.shape)
        weight.mul_(1 - rate * self.decay).sub_(update, alpha=rate * max(1, rows / columns) ** 0.5)


def orthogonalised(matrix: Tensor) -> Tensor:
    """USVᵀ -> about UVᵀ, by Newton-Schulz steps X ← aX + (bA + cA²)X with A = XXᵀ."""
    if len(matrix) > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    a, b, c = COEFFICIENTS
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(ITERATIONS):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=b, alpha=c), matrix, beta=a)
    return matrix
