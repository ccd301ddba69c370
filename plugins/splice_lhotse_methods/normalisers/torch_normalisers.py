"""The normalisers in torch. Each sees one utterance at a time, as `Model.apply` does."""

import numpy as np
import torch
from scipy.special import expit, ndtri
from torch import Tensor

from splice_lhotse.nn import Memory, StageModule
from splice_lhotse.numerics import TINY_VARIANCE
from splice_lhotse.plugin import Array

from ..common.torch_parts import FAR, Constants, mean, ranks

#: ONNX has no normal quantiles, so they are read from a table over log(p / (1 − p)), up to this far from zero.
LOGIT_RANGE, TABLE_ROWS = 20, 4001


class MeanModule(StageModule):
    def __init__(self, added: Array) -> None:
        super().__init__()
        self.fixed = Constants(added=added)

    def whole(self, features: Tensor, valid: Tensor) -> Tensor:
        return features - mean(features, valid) + self.fixed.added


class SlidingMeanModule(StageModule):
    delay = 0

    def __init__(self, window: int, prior: int, start: Array, added: Array) -> None:
        super().__init__()
        self.window = window
        self.prior = prior
        self.fixed = Constants(start=start, added=added)

    def step(self, features: Tensor, valid: Tensor, memory: Memory) -> Tensor:
        centred = features - self.fixed.start
        sums = memory.summed(torch.cat([centred * valid, valid], 2), self.window)
        return centred - sums[..., :-1] / (sums[..., -1:] + self.prior).clamp(1, self.window) + self.fixed.added


class VarianceModule(StageModule):
    def whole(self, features: Tensor, valid: Tensor) -> Tensor:
        centred = features - mean(features, valid)
        return centred / mean(centred.square(), valid).clamp(min=TINY_VARIANCE).sqrt()


class RangeModule(StageModule):
    def whole(self, features: Tensor, valid: Tensor) -> Tensor:
        highest, lowest = (
            torch.where(valid > 0, signed, -FAR).amax(1, keepdim=True) for signed in (features, -features)
        )
        return (features - mean(features, valid)) / (highest + lowest).clamp(min=TINY_VARIANCE**0.5)


class EqualiserModule(StageModule):
    """The output depends on ranks alone, so its true gradient is zero."""

    def __init__(self, quantiles: Array | None) -> None:
        """`quantiles` is (Q, D), or None for the standard normal."""
        super().__init__()
        self.is_normal = quantiles is None
        normal = ndtri(expit(np.linspace(-LOGIT_RANGE, LOGIT_RANGE, TABLE_ROWS)))[:, None]
        self.fixed = Constants(table=normal if quantiles is None else quantiles)

    def whole(self, features: Tensor, valid: Tensor) -> Tensor:
        count, rows = valid.sum(1, keepdim=True), self.fixed.table.shape[0]
        # Equal values come in opposite orders from the two ends, which gives them all their mean rank.
        below = ((ranks(features, valid) + count - ranks(-features, valid)) / 2).clamp(min=0.5)
        if self.is_normal:
            logits = below.log() - (count - below).clamp(min=0.5).log()
            places = (logits / LOGIT_RANGE + 1) / 2 * (rows - 1)
        else:
            places = below / count.clamp(min=1) * rows - 0.5
        return _interpolated(self.fixed.table.expand(-1, features.shape[2]), places.clamp(0, rows - 1)) + 0 * features


def _interpolated(table: Tensor, places: Tensor) -> Tensor:
    """(Q, D) and (N, T, D) fractional rows -> (N, T, D)."""
    lower = places.floor().clamp(max=table.shape[0] - 2).flatten(0, 1)
    low, high = (table.gather(0, lower.long() + step) for step in (0, 1))
    return (low + (high - low) * (places.flatten(0, 1) - lower)).reshape(places.shape)
