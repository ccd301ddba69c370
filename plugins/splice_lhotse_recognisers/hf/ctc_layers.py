"""Faster and leaner forms of the layers of wav2vec 2.0 and its kin, for one utterance at a time.

Only the large products are taken in a narrower type. With the whole model in bfloat16, its gradient turns aside.
"""

import functools
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.utils.checkpoint import checkpoint


def speed_up(model: Any, dtype: torch.dtype) -> None:
    """Replace the layers of a float32 copy. Those of another design are left as they are."""
    for layer in _layers(model, "feature_extractor", "conv_layers"):
        if isinstance(conv := getattr(layer, "conv", None), nn.Conv1d):
            layer.conv = Convolution(conv, torch.float32 if conv.in_channels == 1 else dtype)
        norm = getattr(layer, "layer_norm", None)
        if isinstance(norm, nn.GroupNorm) and norm.num_groups == norm.num_channels:
            layer.layer_norm = NormOverTime(norm)
    for parent in list(model.base_model.modules()):
        # WavLM hands the weights of its attention to torch itself.
        if dtype != torch.float32 and type(parent).__name__ != "WavLMAttention":
            for name, child in parent.named_children():
                if type(child) is nn.Linear:
                    setattr(parent, name, Product(child, dtype))


def save_memory(model: Any) -> None:
    """Have each layer keep only its input, and compute the rest again for the gradient."""
    for layer in [*_layers(model, "feature_extractor", "conv_layers"), *_layers(model, "encoder", "layers")]:
        layer.forward = functools.partial(checkpoint, layer.forward, use_reentrant=False, preserve_rng_state=False)


def _layers(model: Any, part: str, name: str) -> list[Any]:
    return list(getattr(getattr(model.base_model, part, None), name, []))


class Product(nn.Module):
    """A linear layer that takes and gives float32."""

    def __init__(self, original: nn.Linear, dtype: torch.dtype) -> None:
        super().__init__()
        self.linear = original.to(dtype)

    def forward(self, hidden: Tensor) -> Tensor:
        return self.linear(hidden.to(self.linear.weight.dtype)).float()


class Convolution(nn.Module):
    """(1, C, T) -> (1, C', T'). Each frame's channels stay side by side in memory, which saves reordering them."""

    def __init__(self, original: nn.Conv1d, dtype: torch.dtype) -> None:
        super().__init__()
        self.weight = original.weight[:, :, None].to(dtype).contiguous(memory_format=torch.channels_last)
        self.bias = None if original.bias is None else original.bias.to(dtype)
        self.stride = original.stride[0]

    def forward(self, hidden: Tensor) -> Tensor:
        hidden = hidden.to(self.weight.dtype)
        if hidden.shape[1] == 1:  # the samples
            frames = hidden[:, 0].unfold(1, self.weight.shape[3], self.stride).contiguous()
            return functional.linear(frames, self.weight.flatten(1), self.bias).mT
        image = hidden.mT[:, None].permute(0, 3, 1, 2)
        return functional.conv2d(image, self.weight, self.bias, (1, self.stride)).squeeze(2).float()


class NormOverTime(nn.Module):
    """(1, C, T) -> the same, with each channel's own mean and variance removed."""

    def __init__(self, original: nn.GroupNorm) -> None:
        super().__init__()
        self.weight, self.bias, self.eps = original.weight, original.bias, original.eps

    def forward(self, hidden: Tensor) -> Tensor:
        rows = hidden.squeeze(0).T
        return functional.batch_norm(rows, None, None, self.weight, self.bias, training=True, eps=self.eps).T[None]
