"""Whisper's encoder in torch, as a teacher. CTranslate2's own has no gradients."""

from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn import functional

from splice_lhotse.plugin import Array

from .ctranslate_file import read_weights

#: Our names for the parts of a layer, and CTranslate2's.
PARTS = {
    "attention_norm": "self_attention/layer_norm",
    "attention_in": "self_attention/linear_0",
    "attention_out": "self_attention/linear_1",
    "feed_norm": "ffn/layer_norm",
    "feed_in": "ffn/linear_0",
    "feed_out": "ffn/linear_1",
}


class WhisperEncoder(nn.Module):
    """(N, T, D) features on Whisper's scale -> (N, ⌈T/2⌉, W). T may be anything up to 3,000."""

    positions: Tensor

    def __init__(self, bands: int, width: int, heads: int, layers: int, positions: int) -> None:
        super().__init__()
        self.conv1 = nn.Conv1d(bands, width, 3, padding=1)
        self.conv2 = nn.Conv1d(width, width, 3, stride=2, padding=1)
        self.register_buffer("positions", torch.zeros(positions, width))
        self.layers = nn.Sequential(*(Layer(width, heads) for _ in range(layers)))
        self.norm = nn.LayerNorm(width)

    @classmethod
    def from_ctranslate(cls, path: Path) -> "WhisperEncoder":
        """The frozen encoder of a model.bin."""
        stored = read_weights(path, "encoder/")
        positions = stored["position_encodings/encodings"]
        width, bands, _ = stored["conv1/weight"].shape
        layers = sum(name.endswith("ffn/linear_0/weight") for name in stored)
        sources = {"conv1": "conv1", "conv2": "conv2", "norm": "layer_norm"}
        for layer in range(layers):
            sources |= {f"layers.{layer}.{ours}": f"layer_{layer}/{theirs}" for ours, theirs in PARTS.items()}
        weights: dict[str, Array] = {"positions": positions}
        for ours, theirs in sources.items():
            weight, bias = ("gamma", "beta") if ours.endswith("norm") else ("weight", "bias")
            weights |= {f"{ours}.weight": stored[f"{theirs}/{weight}"], f"{ours}.bias": stored[f"{theirs}/{bias}"]}
        with torch.device("meta"):  # no time or random numbers are spent on weights that are replaced at once
            encoder = cls(bands, width, int(stored["num_heads"]), layers, len(positions))
        encoder.load_state_dict({name: torch.from_numpy(array) for name, array in weights.items()}, assign=True)
        return encoder.requires_grad_(False).eval()

    def forward(self, features: Tensor) -> Tensor:
        hidden = functional.gelu(self.conv2(functional.gelu(self.conv1(features.mT)))).mT
        return self.norm(self.layers(hidden + self.positions[: hidden.shape[1]]))


class Layer(nn.Module):
    """A transformer layer that normalises before its attention and before its feed-forward part."""

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.attention_norm = nn.LayerNorm(width)
        self.attention_in = nn.Linear(width, 3 * width)
        self.attention_out = nn.Linear(width, width)
        self.feed_norm = nn.LayerNorm(width)
        self.feed_in = nn.Linear(width, 4 * width)
        self.feed_out = nn.Linear(4 * width, width)

    def forward(self, hidden: Tensor) -> Tensor:
        """(N, T, W) -> (N, T, W)."""
        projected = self.attention_in(self.attention_norm(hidden))
        queries, keys, values = projected.unflatten(2, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)
        attended = functional.scaled_dot_product_attention(queries, keys, values)
        hidden = hidden + self.attention_out(attended.transpose(1, 2).flatten(2))
        return hidden + self.feed_out(functional.gelu(self.feed_in(self.feed_norm(hidden))))
