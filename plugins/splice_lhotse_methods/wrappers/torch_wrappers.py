"""The wrappers in torch."""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from splice_lhotse.nn import Memory, StageModule
from splice_lhotse.plugin import Array, Layout

from ..common.torch_parts import Bands, Constants, frames_at, mean, quiet_and_loud

#: A filter's response is cut off where it has fallen to this.
FADED = 1e-7


class BlendModule(StageModule):
    def __init__(self, inner: StageModule, strength: float, layout: Layout | None) -> None:
        super().__init__()
        self.inner = inner
        self.strength = strength
        self.bands = Bands(layout) if layout else None
        self.delay, self.stride = inner.delay, inner.stride

    def whole(self, features: Tensor, valid: Tensor) -> Tensor:
        return self._mix(features, self.inner.whole(features, valid))

    def step(self, features: Tensor, valid: Tensor, memory: Memory) -> Tensor:
        return self._mix(memory.delayed(features, self.delay or 0), self.inner.step(features, valid, memory))

    def _mix(self, before: Tensor, after: Tensor) -> Tensor:
        if self.bands is None or self.strength in (0, 1):
            return before + self.strength * (after - before)
        change = self.bands.of(after) - self.bands.of(before)
        odds = math.log(self.strength / (1 - self.strength))
        return self.bands.with_gains(before, 2 * (math.log(1 - self.strength) + functional.softplus(odds + change / 2)))


class GateModule(StageModule):
    def __init__(self, inner: StageModule, cues: nn.Module, direction: Array, threshold: float) -> None:
        super().__init__()
        self.inner, self.cues, self.threshold = inner, cues, threshold
        self.fixed = Constants(direction=direction[:, None])

    def whole(self, features: Tensor, valid: Tensor) -> Tensor:
        score = self.cues(features, valid) @ self.fixed.direction
        return torch.where(score < self.threshold, features, self.inner.whole(features, valid))


class LevelsModule(nn.Module):
    def __init__(self, loudness: Array) -> None:
        super().__init__()
        self.fixed = Constants(loudness=loudness)

    def forward(self, features: Tensor, valid: Tensor) -> Tensor:
        """(N, T, D) -> (N, 1, 2D)."""
        return torch.cat(quiet_and_loud(features, valid, self.fixed.loudness), 2)


class ContrastModule(nn.Module):
    def __init__(self, layout: Layout, lag: int) -> None:
        super().__init__()
        self.bands, self.lag = Bands(layout), lag

    def forward(self, features: Tensor, valid: Tensor) -> Tensor:
        """(N, T, D) -> (N, 1, B)."""
        memory, bands = Memory(), self.bands.of(features)
        return mean((bands - memory.delayed(bands, self.lag)).abs(), valid * memory.delayed(valid, self.lag))


class _Fading(StageModule):
    def __init__(self, inner: StageModule, pole: float) -> None:
        super().__init__()
        self.inner = inner
        self.reach = math.ceil(math.log(FADED, pole)) if pole else 0
        self.fixed = Constants(response=(1 - pole) * pole ** np.arange(self.reach, -1, -1))

    def _filtered(self, signal: Tensor, response: Tensor) -> Tensor:
        """(N, reach + T, D) -> (N, T, D)."""
        return functional.conv2d(signal[:, None], response[None, None, :, None])[:, 0]


class SmoothModule(_Fading):
    def whole(self, features: Tensor, valid: Tensor) -> Tensor:
        """A recursion that starts at its first value is a filter on a signal that repeats that value."""
        correction = self.inner.whole(features, valid) - features
        response = self.fixed.response
        frames = torch.arange(features.shape[1] + self.reach, device=features.device)
        forwards = self._filtered(frames_at(correction, frames - self.reach, valid), response)
        return features + self._filtered(frames_at(forwards, frames, valid), response.flip(0))


class CausalSmoothModule(_Fading):
    def __init__(self, inner: StageModule, pole: float) -> None:
        super().__init__(inner, pole)
        self.delay, self.stride = inner.delay, inner.stride

    def whole(self, features: Tensor, valid: Tensor) -> Tensor:
        return self._smoothed(features, self.inner.whole(features, valid), valid, Memory())

    def step(self, features: Tensor, valid: Tensor, memory: Memory) -> Tensor:
        after = self.inner.step(features, valid, memory)
        before, valid = (memory.delayed(tensor, self.delay or 0) for tensor in (features, valid))
        return self._smoothed(before, after, valid, memory)

    def _smoothed(self, before: Tensor, after: Tensor, valid: Tensor, memory: Memory) -> Tensor:
        counted = memory.extended(torch.cat([(after - before) * valid, valid], 2), self.reach)
        sums = self._filtered(counted, self.fixed.response)
        return before + sums[..., :-1] / sums[..., -1:].clamp(min=FADED)
