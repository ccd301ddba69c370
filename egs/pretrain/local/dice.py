"""Random choices for a whole batch at once. None makes the host wait for the device."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor


class Dice:
    """The host chooses shapes, once for each batch. The device draws whatever differs from example to example."""

    def __init__(self, seed: Sequence[int], device: torch.device) -> None:
        self.host, self.device = np.random.default_rng(seed), device
        self.generator = torch.Generator("cpu" if device.type == "meta" else device)
        self.generator.manual_seed(int(self.host.integers(2**63)))

    def uniform(self, count: int, low: float = 0, high: float = 1) -> Tensor:
        """(count, 1)."""
        return low + (high - low) * torch.rand(count, 1, generator=self.generator, device=self.device)

    def log_uniform(self, count: int, low: float, high: float) -> Tensor:
        """(count, 1), in which every octave is as likely as any other."""
        return self.uniform(count, math.log(low), math.log(high)).exp()

    def normal(self, *shape: int) -> Tensor:
        return torch.randn(shape, generator=self.generator, device=self.device)

    def chance(self, count: int, probability: float) -> Tensor:
        """(count, 1) booleans."""
        return self.uniform(count) < probability

    def rows(self, count: int, share: float) -> Tensor:
        """The numbers of that share of the rows, rounded up or down at random."""
        return self.uniform(count)[:, 0].argsort()[: int(share * count + self.host.random())]

    def sometimes(self, share: float, change: Callable[[Tensor, "Dice"], Tensor], values: Tensor) -> Tensor:
        """The values, with that share of their rows changed. No work is spent on the others."""
        rows = self.rows(len(values), share)
        return values.index_copy(0, rows, change(values[rows], self)) if len(rows) else values
