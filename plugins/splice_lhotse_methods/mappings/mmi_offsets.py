"""Trains MMI-SPLICE's offsets through the user's recogniser."""

import torch
from torch import Tensor, nn

from splice_lhotse.nn import Memory, StageModule
from splice_lhotse.numerics import PiecewiseLinear
from splice_lhotse.plugin import Array, Corpus

from ..networks.training.lessons import Lesson, learn
from .torch_mappings import RegionModule

LEARNING_RATE, PASSES = 0.1, 8


class Offsets(StageModule):
    """x̂ = y + σ · Σₖ p(k|y) bₖ, where only the (K, D) offsets b learn, and σ is the features' deviation."""

    delay = 0

    def __init__(self, start: PiecewiseLinear) -> None:
        super().__init__()
        self.regions = RegionModule(start)
        self.last = nn.Parameter(torch.zeros(start.offsets.shape))

    def offsets(self) -> Tensor:
        return self.regions.fixed.spread * self.last

    def step(self, features: Tensor, valid: Tensor, memory: Memory) -> Tensor:
        return features + self.regions.posteriors(features) @ self.offsets()


def learn_offsets(start: PiecewiseLinear, corpus: Corpus, minutes: float) -> Array:
    """(K, D), for the regions of `start`."""
    module = Offsets(start)
    learn(module, corpus, Lesson("Training the offsets", LEARNING_RATE, 0, PASSES, 60 * minutes))
    return module.offsets().detach().numpy()
