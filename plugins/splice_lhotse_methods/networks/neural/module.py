"""The `neural` stage in torch: its network, which training uses too, and the whole stage on a padded batch."""

from collections.abc import Mapping

import torch
from torch import Tensor
from torch.nn import functional

from splice_lhotse.nn import StageModule
from splice_lhotse.plugin import Array

from ...common.level import Level
from ...common.torch_parts import Constants, LevelModule, frames_at, mean, quiet_and_loud
from .network import STRIDE, WINDOW, Spaces


def forward(
    weights: Mapping[str, Tensor], dilations: list[int], frames: Tensor, summaries: Tensor, valid: Tensor | None = None
) -> Tensor:
    """(N, T, D), and (N, 1 or T/2, 3D) -> (N, T, D), as `network.forward`. Without `valid`, there is no padding."""
    width = weights["first"].shape[1]
    first = _kernel(weights["first"].reshape(WINDOW, -1, width).permute(2, 1, 0))
    hidden = functional.conv2d(_image(frames), first, weights["first_bias"], (1, STRIDE), (0, (WINDOW - STRIDE) // 2))
    hidden = hidden + _image(summaries @ weights["summary"])
    for matrix, bias, lag in zip(weights["layers"].unbind(), weights["biases"].unbind(), dilations, strict=True):
        rectified = hidden.relu() if valid is None else hidden.relu() * _image(valid[:, ::STRIDE])
        kernel = _kernel(matrix.reshape(width, 3, width).permute(2, 0, 1))
        hidden = hidden + functional.conv2d(rectified, kernel, bias, padding=(0, lag), dilation=(1, lag))
    output = hidden.permute(0, 2, 3, 1).relu() @ weights["last"]
    return output.reshape(frames.shape).to(frames.dtype) + frames @ weights["skip"]


def _image(frames: Tensor) -> Tensor:
    """(N, T, C) -> (N, C, 1, T). The convolutions are 2-D because only those have a fast, channels-last form."""
    return frames[:, None].permute(0, 3, 1, 2)


def _kernel(weights: Tensor) -> Tensor:
    """(O, I, K) -> (O, I, 1, K), with the channels last in memory."""
    return _image(weights.transpose(1, 2).contiguous())


class NeuralModule(StageModule):
    def __init__(
        self, spaces: Spaces, weights: dict[str, Array], dilations: list[int], margin: int, level: Level
    ) -> None:
        super().__init__()
        self.dilations = dilations
        self.margin = margin
        self.level = LevelModule(level)
        self.fixed = Constants(loudness=spaces.loudness, into=spaces.into, out_of=spaces.out_of)
        self.weights = Constants(**weights)

    def whole(self, features: Tensor, valid: Tensor) -> Tensor:
        centred = features - mean(features, valid)
        frames = centred @ self.fixed.into
        extremes = [mean @ self.fixed.into for mean in quiet_and_loud(centred, valid, self.fixed.loudness)]
        summary = torch.cat([*extremes, mean(frames.square(), valid).clamp(min=1e-20).sqrt() - 1], 2)
        mirrored, is_real = self._mirrored(frames, valid)
        output = forward(dict(self.weights.named_buffers()), self.dilations, mirrored, summary, is_real)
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
