"""The fitted `neural` stage in torch, for a batch of utterances of different lengths."""

import torch
from torch import Tensor
from torch.nn import functional

from splice_lhotse.nn import StageModule
from splice_lhotse.plugin import Array

from ...common.level import Level
from ...common.torch_parts import Constants, LevelModule, frames_at, mean, quiet_and_loud
from .network import STRIDE, WINDOW, Spaces


class NeuralModule(StageModule):
    def __init__(
        self, spaces: Spaces, weights: dict[str, Array], dilations: list[int], margin: int, level: Level
    ) -> None:
        super().__init__()
        self.dilations = dilations
        self.margin = margin
        self.level = LevelModule(level)
        self.fixed = Constants(loudness=spaces.loudness, into=spaces.into, out_of=spaces.out_of, **weights)

    def whole(self, features: Tensor, valid: Tensor) -> Tensor:
        centred = features - mean(features, valid)
        frames = centred @ self.fixed.into
        extremes = [mean @ self.fixed.into for mean in quiet_and_loud(centred, valid, self.fixed.loudness)]
        summary = torch.cat([*extremes, mean(frames.square(), valid).clamp(min=1e-20).sqrt() - 1], 2)
        output = self._network(*self._mirrored(frames, valid), summary)
        shape = output[:, self.margin : self.margin + features.shape[1]] @ self.fixed.out_of
        return self.level(features, shape, valid)

    def _mirrored(self, frames: Tensor, valid: Tensor) -> tuple[Tensor, Tensor]:
        """The frames with a mirrored margin at each end, in a whole number of steps, and which of them are real."""
        steps = (frames.shape[1] + 2 * self.margin + STRIDE - 1) // STRIDE
        places = torch.arange(STRIDE * steps, device=frames.device) - self.margin
        lengths = valid.sum(1).long()
        period = (2 * lengths - 2).clamp(min=1)
        phases = places.abs() % period
        is_real = (places < lengths + self.margin)[..., None].to(frames.dtype)
        return frames_at(frames, torch.minimum(phases, period - phases), valid) * is_real, is_real

    def _network(self, frames: Tensor, valid: Tensor, summary: Tensor) -> Tensor:
        """As `network.forward`."""
        fixed, edge = self.fixed, (WINDOW - STRIDE) // 2
        first = fixed.first.reshape(WINDOW, -1, fixed.first.shape[1]).permute(2, 1, 0)
        hidden = functional.conv1d(frames.transpose(1, 2), first, stride=STRIDE, padding=edge).transpose(1, 2)
        hidden = hidden + summary @ fixed.summary + fixed.first_bias
        for number, lag in enumerate(self.dilations):
            rectified = functional.pad(hidden.relu() * valid[:, ::STRIDE], (0, 0, lag, lag))
            before, now, after = (rectified @ fixed.layers[number]).chunk(3, 2)
            hidden = hidden + before[:, : -2 * lag] + now[:, lag:-lag] + after[:, 2 * lag :] + fixed.biases[number]
        return (hidden.relu() @ fixed.last).reshape(frames.shape) + frames @ fixed.skip
