"""What the stages' torch forms share. Features are (N, T, D), and `valid` is (N, T, 1), as in StageModule."""

import numpy as np
import torch
from torch import Tensor, nn

from splice_lhotse.plugin import Array, Layout

from .level import STRANGE, Level

TINY_ENERGY = 1e-30
#: Beyond any feature, and safe in float32.
FAR = 1e30


class Constants(nn.Module):
    """Arrays as float32 buffers, which move with their module."""

    def __init__(self, **arrays: Array | float) -> None:
        super().__init__()
        for name, array in arrays.items():
            self.register_buffer(name, torch.tensor(np.array(array, np.float32, order="C")), persistent=False)

    def __getattr__(self, name: str) -> Tensor:
        return super().__getattr__(name)  # type: ignore[return-value]


class Bands(Constants):
    """`Layout.to_bands` and `Layout.with_gains`."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(matrix=layout.matrix.T, inverse=layout.inverse.T, is_log=layout.energy_column)
        self.logarithmic = layout.logarithmic

    def of(self, features: Tensor) -> Tensor:
        if not self.logarithmic:
            features = torch.where(self.is_log > 0, features, features.clamp(min=TINY_ENERGY).log())
        return features @ self.inverse

    def with_gains(self, features: Tensor, log_gains: Tensor) -> Tensor:
        change = log_gains @ self.matrix
        if self.logarithmic:
            return features + change
        return torch.where(self.is_log > 0, features + change, features * change.exp())


def mean(features: Tensor, weights: Tensor) -> Tensor:
    """(N, 1, D): the mean over the frames whose (N, T, 1) weight is 1."""
    return (features * weights).sum(1, keepdim=True) / weights.sum(1, keepdim=True).clamp(min=1)


def frames_at(features: Tensor, indices: Tensor, valid: Tensor) -> Tensor:
    """(N, M, D): the frames at (M,) or (N, M) indices, which are clamped to each utterance."""
    last = (valid.sum(1).long() - 1).clamp(min=0)
    clamped = torch.minimum(indices.clamp(min=0), last)
    return features.gather(1, clamped[..., None].expand(-1, -1, features.shape[2]))


def ranks(values: Tensor, valid: Tensor) -> Tensor:
    """(N, T, D): each value's place in its column, from 0. Ties keep their order, and padding comes last."""
    keys = torch.where(valid > 0, values.detach(), FAR)
    # ONNX's sort is always stable, and torch cannot export the request that it should be.
    order = keys.sort(1)[1] if torch.jit.is_tracing() else keys.sort(dim=1, stable=True)[1]
    return order.sort(1)[1].to(values.dtype)


def quiet_and_loud(features: Tensor, valid: Tensor, loudness: Tensor) -> tuple[Tensor, Tensor]:
    """(N, 1, D) twice: the means of the quietest and of the loudest fifth of the frames."""
    places = ranks(features @ loudness[:, None], valid)
    count = valid.sum(1, keepdim=True)
    fifth = ((count + 0.5) / 5).floor().clamp(min=1)
    return mean(features, valid * (places < fifth)), mean(features, valid * (places >= count - fifth))


class LevelModule(Constants):
    def __init__(self, level: Level) -> None:
        super().__init__(**level.state())

    def forward(self, noisy: Tensor, shape: Tensor, valid: Tensor) -> Tensor:
        """`shape`, less its mean, at the level that `Level` predicts."""
        shape = shape - mean(shape, valid)
        loud = quiet_and_loud(noisy, valid, self.loudness)[1]
        cues = torch.cat([*quiet_and_loud(shape, valid, self.loudness), loud, mean(noisy, valid)], 2) - self.centre
        strangeness = (cues @ self.whitener).square().mean(2, keepdim=True)
        trust = ((STRANGE[1] - strangeness) / (STRANGE[1] - STRANGE[0])).clamp(0, 1)
        blind = cues[..., : self.blind.shape[0]] @ self.blind
        return shape + self.mean + trust * (cues @ self.informed) + (1 - trust) * blind
