"""The benchmark's Zipformer encoder (Yao et al. 2024) in torch, so that gradients can pass through it.

The export takes one chunk at a time. This takes whole excerpts, and masks what each chunk could not have seen.
"""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from .exported import Exported

#: The shift and the offset of the two activations, SwooshL and SwooshR.
LEFT, RIGHT = (4, 0.035), (1, 0.313261687)
#: icefall's names for the parts of a layer. Each has a projection in, and another out.
FILTERS = ("conv_module1", "conv_module2")
PARTS = ("feed_forward1", "feed_forward2", "feed_forward3", "nonlin_attention", "self_attn1", "self_attn2", *FILTERS)


def swoosh(values: Tensor, shift: float, offset: float) -> Tensor:
    """log(1 + exp(x − shift)) − 0.08x − offset."""
    return functional.softplus(values - shift).sub(values, alpha=0.08).sub_(offset)


class Frozen(nn.Module):
    """Its tensors are buffers, so that they move with it to a device."""

    def __setattr__(self, name: str, value: Any) -> None:
        if isinstance(value, Tensor) and not hasattr(self, name):
            self.register_buffer(name, value, persistent=False)
        else:
            super().__setattr__(name, value)


class Zipformer(Frozen):
    """(N, T, 80) Fbank -> (N, T', 320), with a frame for every four. Frames after the last whole chunk are left out."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        exported = Exported(folder / "encoder.onnx")
        self.window, self.hop = (int(exported.metadata[key]) for key in ("T", "decode_chunk_len"))
        self.embed = Embedding(exported)
        self.project = Linear(exported, "encoder_proj")
        *poolings, self.last_pooling = exported.poolings()
        first, *positions = exported.positions()
        chunk = self.hop // 2
        # This model has one layer in each stack. All stacks but the first work at a lower frame rate.
        self.stacks = nn.Sequential(Layer(exported, "encoder.encoders.0.layers.0", chunk, first))
        for number, (pooling, table) in enumerate(zip(poolings, positions, strict=True), 1):
            name = f"encoder.encoders.{number}"
            layer = Layer(exported, f"{name}.encoder.layers.0", chunk // len(pooling), table)
            self.stacks.append(Slowed(layer, pooling, exported[f"{name}.out_combiner.bypass_scale"]))

    def forward(self, features: Tensor) -> Tensor:
        frames = features.shape[1]
        hidden = self.embed(features[:, : frames - (frames - self.window) % self.hop])
        return self.project(_pooled(self.stacks(hidden), self.last_pooling))


class Slowed(Frozen):
    """(N, T, W) -> (N, T, W): a layer that sees pooled frames, and changes each channel by a share."""

    def __init__(self, layer: nn.Module, pooling: Tensor, share: Tensor) -> None:
        super().__init__()
        self.layer, self.pooling, self.share = layer, pooling, share

    def forward(self, hidden: Tensor) -> Tensor:
        result = self.layer(_pooled(hidden, self.pooling)).repeat_interleave(len(self.pooling), 1)
        return hidden + self.share * (result - hidden)


def _pooled(hidden: Tensor, weights: Tensor) -> Tensor:
    """(N, T, W) and (K,) -> (N, T / K, W)."""
    return (hidden.unflatten(1, (-1, len(weights))) * weights[:, None]).sum(2)


class Linear(Frozen):
    def __init__(self, exported: Exported, name: str) -> None:
        super().__init__()
        self.weight, self.bias = exported.matrix(name), exported[f"{name}.bias"]

    def forward(self, values: Tensor) -> Tensor:
        return functional.linear(values, self.weight, self.bias)


class Convolution(Frozen):
    """Over time and frequency. One that has a single input for each output is depthwise."""

    def __init__(self, exported: Exported, name: str, stride: tuple[int, int] = (1, 1), margin: int = 0) -> None:
        super().__init__()
        self.weight, self.bias = exported.kernel(name)
        self.stride, self.padding = stride, (0, margin)

    def forward(self, values: Tensor) -> Tensor:
        groups = values.shape[1] // self.weight.shape[1]
        return functional.conv2d(values, self.weight, self.bias, self.stride, self.padding, groups=groups)


class Norm(Frozen):
    """x · scale / rms(x − bias)."""

    def __init__(self, exported: Exported, name: str) -> None:
        super().__init__()
        self.bias = exported[f"{name}.bias"]
        self.scale = exported.factor_after(f"{name}.bias")

    def forward(self, values: Tensor) -> Tensor:
        return values * (self.scale * (values - self.bias).square().mean(-1, keepdim=True).rsqrt())


class Embedding(Frozen):
    """(N, T, 80) -> (N, (T − 13) / 2, W)."""

    def __init__(self, exported: Exported) -> None:
        super().__init__()
        self.convolutions = nn.ModuleList(
            Convolution(exported, f"encoder_embed.conv.{number}", stride, margin)
            for number, stride, margin in ((0, (1, 1), 1), (4, (2, 2), 0), (7, (1, 2), 0))
        )
        self.depthwise = Convolution(exported, "encoder_embed.convnext.depthwise_conv", margin=3)
        self.widen, self.narrow = (
            Linear(exported, f"encoder_embed.convnext.pointwise_conv{number}") for number in (1, 2)
        )
        self.out = Linear(exported, "encoder_embed.out")
        self.norm = Norm(exported, "encoder_embed.out_norm")

    def forward(self, features: Tensor) -> Tensor:
        hidden = features[:, None]
        for convolution in self.convolutions:
            hidden = swoosh(convolution(hidden), *RIGHT).contiguous(memory_format=torch.channels_last)
        wide = self.widen(self.depthwise(functional.pad(hidden, (0, 0, 3, 0))).movedim(1, 3))
        hidden = hidden[:, :, :-3] + self.narrow(swoosh(wide, *LEFT)).movedim(3, 1)
        return self.norm(self.out(hidden.transpose(1, 2).flatten(2)))


class Layer(Frozen):
    """(N, T, W) -> (N, T, W), where T is a whole number of chunks."""

    def __init__(self, exported: Exported, name: str, chunk: int, positions: Tensor) -> None:
        super().__init__()
        self.chunk, self.positions = chunk, positions
        self.queries = Linear(exported, f"{name}.self_attn_weights.in_proj")
        self.into = nn.ModuleDict({part: Linear(exported, f"{name}.{part}.in_proj") for part in PARTS})
        self.out = nn.ModuleDict({part: Linear(exported, f"{name}.{part}.out_proj") for part in PARTS})
        self.filters = nn.ModuleDict({part: Filter(exported, f"{name}.{part}.depthwise_conv") for part in FILTERS})
        self.norm = Norm(exported, f"{name}.norm")
        self.middle_share, self.share = (exported[f"{name}.{part}.bypass_scale"] for part in ("bypass_mid", "bypass"))

    def forward(self, given: Tensor) -> Tensor:
        attention = self._attention(given)
        hidden = given + self._fed("feed_forward1", given)
        gate, values, scale = self.into["nonlin_attention"](hidden).chunk(3, 2)
        hidden = hidden + self.out["nonlin_attention"](attention[:, 0] @ (values * gate.tanh()) * scale)
        hidden = hidden + self._attended("self_attn1", hidden, attention)
        hidden = hidden + self._filtered("conv_module1", hidden)
        hidden = hidden + self._fed("feed_forward2", hidden)
        hidden = given + self.middle_share * (hidden - given)
        hidden = hidden + self._attended("self_attn2", hidden, attention)
        hidden = hidden + self._filtered("conv_module2", hidden)
        hidden = hidden + self._fed("feed_forward3", hidden)
        return given + self.share * (self.norm(hidden) - given)

    def _attention(self, hidden: Tensor) -> Tensor:
        """(N, T, W) -> (N, H, T, T). A frame sees its own chunk, and a fixed number of frames before that."""
        heads, size, offsets = self.positions.shape
        projected = self.queries(hidden)
        parts = (*projected[..., : -heads * size].chunk(2, 2), projected[..., -heads * size :])
        queries, keys, where = (part.unflatten(2, (heads, -1)).transpose(1, 2) for part in parts)
        frames, left = torch.arange(hidden.shape[1], device=hidden.device), offsets + 1 - 2 * self.chunk
        in_chunk = frames - (frames // self.chunk * self.chunk)[:, None]
        offset = (frames - frames[:, None] + left + self.chunk - 1).clamp(0, offsets - 1)
        scores = queries @ keys.mT
        scores = scores + (where @ self.positions).gather(3, offset.expand_as(scores))
        return scores.masked_fill((in_chunk < -left) | (in_chunk >= self.chunk), -1000).softmax(3)

    def _fed(self, part: str, hidden: Tensor) -> Tensor:
        return self.out[part](swoosh(self.into[part](hidden), *LEFT))

    def _attended(self, part: str, hidden: Tensor, attention: Tensor) -> Tensor:
        values = self.into[part](hidden).unflatten(2, (attention.shape[1], -1)).transpose(1, 2)
        return self.out[part]((attention @ values).transpose(1, 2).flatten(2))

    def _filtered(self, part: str, hidden: Tensor) -> Tensor:
        return self.out[part](swoosh(self.filters[part](functional.glu(self.into[part](hidden))), *RIGHT))


class Filter(Frozen):
    """(N, T, W) -> (N, T, W): for each channel, a causal filter plus one that looks both ways within a chunk."""

    def __init__(self, exported: Exported, name: str) -> None:
        super().__init__()
        self.causal, self.causal_bias = exported.kernel(f"{name}.causal_conv")
        kernel, bias = exported.kernel(f"{name}.chunkwise_conv")
        scale = exported.factor_after(f"{name}.chunkwise_conv.weight")
        width, chunk = scale.shape
        # A chunk is shorter than the filter, so its response to each of its frames makes a small matrix.
        impulses = torch.eye(chunk)[:, None].expand(-1, width, -1)
        responses = functional.conv1d(impulses, kernel, padding="same", groups=width)
        self.within = (responses * scale).transpose(0, 1)
        self.within_bias = bias[:, None, None] * scale[:, None]

    def forward(self, hidden: Tensor) -> Tensor:
        width, _, taps = self.causal.shape
        past = functional.pad(hidden, (0, 0, taps - 1, 0)).mT[..., None]
        causal = functional.conv2d(past, self.causal[..., None], self.causal_bias, groups=width)[..., 0].mT
        chunks = hidden.permute(2, 0, 1).reshape(width, -1, self.within.shape[1])
        within = torch.baddbmm(self.within_bias, chunks, self.within)
        return causal + within.reshape(width, len(hidden), -1).permute(1, 2, 0)
