"""Rivals to the `gain` network's estimator: small layers that every band and every moment share.

They look as far ahead as it does. They keep no state between chunks, so one that wins has yet to be made a stage.
"""

from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn import functional

from splice_lhotse.nn import Memory, full_precision
from splice_lhotse_methods.networks.gain.estimator import Convolution, Dilated, _cues, last_layer, log_gains
from splice_lhotse_methods.networks.gain.timing import BAND_STRIDE, TIME_STRIDE

#: How many steps of two frames each block looks ahead.
LAGS = (1, 2, 4)
HEADS = 3
#: Attention over time sees this many steps.
REACH = 100

Kind = Literal["recurrent", "attention"]


class Shared(nn.Module):
    """Convolutions down to a quarter of the bands and half of the frames, blocks, and convolutions back."""

    delay = TIME_STRIDE * sum(LAGS)

    def __init__(self, kind: Kind, bands: int, details: int, width: int = 48) -> None:
        """`details` is how many further inputs each band has."""
        super().__init__()
        self.first = Convolution(3 + details, width // 2, size=(4, 4), stride=(TIME_STRIDE, 2))
        self.down = Convolution(width // 2, width, size=(1, 3), stride=(1, 2))
        #: Tells the shared layers which band they are in. It is flat, or Muon would take it for a layer.
        self.places = nn.Parameter(0.1 * torch.randn(bands // BAND_STRIDE * width))
        self.blocks = nn.Sequential(*(Block(kind, width, lag) for lag in LAGS))
        self.up = Convolution(width, width, size=(1, 3))
        self.last = last_layer(width // 2, raises=True, size=(1, 3))

    def forward(self, bands: Tensor, valid: Tensor, memory: Memory, details: Tensor | None = None) -> Tensor:
        """(N, T, B) log energies and (N, T, B, K) details -> (N, T, B) log gains, `delay` frames late."""
        cues = _cues(bands, valid, memory)
        fine = self.first(cues if details is None else torch.cat([cues, details], 3), memory).relu()
        coarse = self.down(fine, memory)
        hidden = self.blocks(coarse + self.places.view(coarse.shape[2:]))
        merged = self.up(_normalised(hidden).relu(), memory).reshape(fine.shape)
        outputs = self.last((memory.delayed(fine, sum(LAGS)) + merged).relu(), memory).float()
        return log_gains(outputs, memory.delayed(cues[..., 0], self.delay))


class Block(nn.Module):
    """(N, T, B, W) -> the same, `lag` steps late: across the bands of each step, and then along each band."""

    def __init__(self, kind: Kind, width: int, lag: int) -> None:
        super().__init__()
        layer = Recurrent if kind == "recurrent" else Attention
        self.across, self.along = layer(width, causal=False), layer(width, causal=True)
        self.ahead = Dilated(width, lag, centred=True)

    def forward(self, hidden: Tensor) -> Tensor:
        hidden = hidden + self.across(_normalised(hidden).flatten(0, 1)).view(hidden.shape)
        tracks = self.ahead(hidden.transpose(1, 2).flatten(0, 1), Memory())
        tracks = tracks + self.along(_normalised(tracks))
        return tracks.unflatten(0, (len(hidden), -1)).transpose(1, 2)


class Recurrent(nn.Module):
    """(N, S, W) -> (N, S, W)."""

    def __init__(self, width: int, causal: bool) -> None:
        super().__init__()
        self.gru = nn.GRU(width, width if causal else width // 2, batch_first=True, bidirectional=not causal)
        self.out = nn.Linear(width, width)

    def forward(self, values: Tensor) -> Tensor:
        with full_precision(values):  # rounding errors would add up from step to step
            states, _ = self.gru(values.float())
        return self.out(states)


class Attention(nn.Module):
    """(N, S, W) -> (N, S, W)."""

    def __init__(self, width: int, causal: bool) -> None:
        super().__init__()
        self.causal, self.into, self.out = causal, nn.Linear(width, 3 * width), nn.Linear(width, width)

    def forward(self, values: Tensor) -> Tensor:
        projected = self.into(values).unflatten(2, (3, HEADS, -1)).permute(2, 0, 3, 1, 4)
        # On a CPU, the gradient of attention is several times as slow in bfloat16.
        queries, keys, contents = projected.float() if projected.is_cpu else projected
        bias = _recency(values.shape[1], values.device).to(queries.dtype) if self.causal else None
        with full_precision(values):
            attended = functional.scaled_dot_product_attention(queries, keys, contents, bias)
        return self.out(attended.transpose(1, 2).flatten(2))


def _recency(steps: int, device: torch.device) -> Tensor:
    """(1, HEADS, S, S): each head's scores fall with a key's age at a rate of its own. None sees the future."""
    places = torch.arange(steps, device=device)
    ages = places[:, None] - places
    rates = 0.2 ** torch.arange(1, HEADS + 1, device=device)
    return (-rates[:, None, None] * ages).masked_fill((ages < 0) | (ages >= REACH), -torch.inf)[None]


def _normalised(hidden: Tensor) -> Tensor:
    return functional.layer_norm(hidden, hidden.shape[-1:])
