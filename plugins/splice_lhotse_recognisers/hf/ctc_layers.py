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
    """Replace the layers of a float32 copy. Those of another design are left as they are.

    What passes from one product to the next through an activation alone stays narrow, which halves its memory.
    """
    convolutions = _layers(model, "feature_extractor", "conv_layers")
    for layer in convolutions:
        if not isinstance(conv := getattr(layer, "conv", None), nn.Conv1d):
            continue
        norm = getattr(layer, "layer_norm", None)
        if conv.in_channels == 1 and isinstance(norm, nn.GroupNorm) and norm.num_groups == norm.num_channels:
            layer.conv, layer.layer_norm = NormalisedFilters(conv, norm, dtype), nn.Identity()
        else:
            gives = dtype if norm is None and layer is not convolutions[-1] else torch.float32
            layer.conv = Convolution(conv, torch.float32 if conv.in_channels == 1 else dtype, gives)
    for parent in list(model.base_model.modules()):
        # WavLM hands the weights of its attention to torch itself.
        if dtype != torch.float32 and type(parent).__name__ != "WavLMAttention":
            for name, child in parent.named_children():
                if type(child) is nn.Linear:
                    gives = dtype if name == "intermediate_dense" else torch.float32
                    setattr(parent, name, Product(child, dtype, gives))


def save_memory(model: Any) -> None:
    """Have each layer keep only its input, and compute the rest again for the gradient."""
    for layer in [*_layers(model, "feature_extractor", "conv_layers"), *_layers(model, "encoder", "layers")]:
        layer.forward = functools.partial(checkpoint, layer.forward, use_reentrant=False, preserve_rng_state=False)


def _layers(model: Any, part: str, name: str) -> list[Any]:
    return list(getattr(getattr(model.base_model, part, None), name, []))


class Product(nn.Module):
    """A linear layer that computes in `dtype`, and gives its result in the type `gives`."""

    def __init__(self, original: nn.Linear, dtype: torch.dtype, gives: torch.dtype) -> None:
        super().__init__()
        self.linear, self.gives = original.to(dtype), gives

    def forward(self, hidden: Tensor) -> Tensor:
        return self.linear(hidden.to(self.linear.weight.dtype)).to(self.gives)


class Convolution(nn.Module):
    """(1, C, T) -> (1, C', T'). Each frame's channels stay side by side in memory, which saves reordering them."""

    def __init__(self, original: nn.Conv1d, dtype: torch.dtype, gives: torch.dtype) -> None:
        super().__init__()
        self.weight = original.weight[:, :, None].to(dtype).contiguous(memory_format=torch.channels_last)
        self.bias = None if original.bias is None else original.bias.to(dtype)
        self.stride, self.gives = original.stride[0], gives

    def forward(self, hidden: Tensor) -> Tensor:
        hidden = hidden.to(self.weight.dtype)
        if hidden.shape[1] == 1:  # the samples
            frames = hidden[:, 0].unfold(1, self.weight.shape[3], self.stride).contiguous()
            return functional.linear(frames, self.weight.flatten(1), self.bias).mT.to(self.gives)
        image = hidden.mT[:, None].permute(0, 3, 1, 2)
        return functional.conv2d(image, self.weight, self.bias, (1, self.stride)).squeeze(2).to(self.gives)


class NormalisedFilters(nn.Module):
    """(1, 1, T) samples -> (1, C, T'): a convolution, with each channel's own mean and variance removed.

    y = γ wᵀ(x − μ) / √(wᵀΣw + ε) + β, where μ and Σ are the mean and covariance of the few samples x under a filter w.
    So the largest array of the model is made already normalised, and the gradient keeps no raw copy of it.
    """

    def __init__(self, original: nn.Conv1d, norm: nn.GroupNorm, gives: torch.dtype) -> None:
        super().__init__()
        self.filters, self.stride = original.weight[:, 0], original.stride[0]
        self.norm, self.gives = norm, gives

    def forward(self, samples: Tensor) -> Tensor:
        frames = samples[0, 0].unfold(0, self.filters.shape[1], self.stride)
        frames = frames - frames.mean(0)
        # In float64, since the terms nearly cancel for a filter outside the speech's band. Not every device has that.
        exact, filters = frames.cpu().double(), self.filters.cpu().double()
        variances = (filters @ (exact.T @ exact / len(exact)) * filters).sum(1).float().to(frames.device)
        scales = self.norm.weight * torch.rsqrt(variances + self.norm.eps)
        return functional.linear(frames, scales[:, None] * self.filters, self.norm.bias).to(self.gives).T[None]
