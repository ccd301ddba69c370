"""Runs the layers of a transformers Whisper on utterances of any length. Its own encoder insists on 30 seconds.

The utterances lie end to end, as the rows of one matrix. Only attention tells them apart, so no row is padding.
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional


def encode(encoder: Any, windows: list[Tensor]) -> list[Tensor]:
    """(T, D) features for each utterance -> (⌈T/2⌉, W) for each."""
    embedded = [functional.gelu(encoder.conv2(functional.gelu(encoder.conv1(window.T)))).T for window in windows]
    hidden, sizes = _with_positions(encoder, embedded)
    for layer in encoder.layers:
        normalised = layer.self_attn_layer_norm(hidden)
        hidden = hidden + _attend(layer.self_attn, normalised, sizes, normalised, sizes)
        hidden = hidden + _feed(layer, hidden)
    return list(encoder.layer_norm(hidden).split(sizes))


def decode(decoder: Any, tokens: list[Tensor], encoded: list[Tensor]) -> list[Tensor]:
    """(U,) tokens and (T, W) encoder frames for each utterance -> (U, W) for each, which predict the next tokens."""
    hidden, sizes = _with_positions(decoder, [decoder.embed_tokens(each) for each in tokens])
    frames, frame_counts = torch.cat(encoded), [len(each) for each in encoded]
    for layer in decoder.layers:
        normalised = layer.self_attn_layer_norm(hidden)
        hidden = hidden + _attend(layer.self_attn, normalised, sizes, normalised, sizes, causal=True)
        normalised = layer.encoder_attn_layer_norm(hidden)
        hidden = hidden + _attend(layer.encoder_attn, normalised, sizes, frames, frame_counts)
        hidden = hidden + _feed(layer, hidden)
    return list(decoder.layer_norm(hidden).split(sizes))


def _with_positions(stack: Any, utterances: list[Tensor]) -> tuple[Tensor, list[int]]:
    positions = stack.embed_positions.weight
    return torch.cat([each + positions[: len(each)] for each in utterances]), [len(each) for each in utterances]


def _attend(
    attention: Any, rows: Tensor, sizes: list[int], context: Tensor, context_sizes: list[int], causal: bool = False
) -> Tensor:
    """(N, W) and (M, W) -> (N, W). Each utterance's rows attend to its own rows of the context."""

    def by_head(projected: Tensor, sizes: list[int]) -> list[Tensor]:
        parts = projected.unflatten(1, (attention.num_heads, -1)).split(sizes)
        return [part.transpose(0, 1)[None] for part in parts]

    queries = by_head(attention.q_proj(rows), sizes)
    keys = by_head(attention.k_proj(context), context_sizes)
    values = by_head(attention.v_proj(context), context_sizes)
    attended = [
        _attention(*utterance, causal)[0].transpose(0, 1) for utterance in zip(queries, keys, values, strict=True)
    ]
    return attention.out_proj(torch.cat(attended).flatten(1))


def _attention(queries: Tensor, keys: Tensor, values: Tensor, causal: bool) -> Tensor:
    """softmax(Q Kᵀ / √d) V, for (1, H, N, d) and twice (1, H, M, d)."""
    if causal or not (queries.is_cpu and queries.dtype == torch.bfloat16):
        return functional.scaled_dot_product_attention(queries, keys, values, is_causal=causal)
    # The gradient of the fused kernel is slow there: this makes a whole step a third faster.
    return (queries * queries.shape[3] ** -0.5 @ keys.mT).softmax(3) @ values


def _feed(layer: Any, hidden: Tensor) -> Tensor:
    return layer.fc2(layer.activation_fn(layer.fc1(layer.final_layer_norm(hidden))))
