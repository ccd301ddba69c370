"""The network in training."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from splice_lhotse.nn import Memory
from splice_lhotse.plugin import Filterbank
from splice_lhotse_methods.networks.gain.estimator import Estimator
from splice_lhotse_methods.networks.gain.stage import Gain


@dataclass(frozen=True)
class Architecture:
    """The defaults are those of the `gain` stage."""

    channels: int = Gain().channels
    width: int = Gain().width
    layers: int = Gain().layers
    lookahead: int = Gain().lookahead
    bands: int = Filterbank().count
    #: Whether the network sets each frame's dry share itself.
    adaptive: bool = False


class Student(nn.Module):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        self.filterbank = Filterbank(architecture.bands)
        sizes = (architecture.channels, architecture.width, architecture.layers, architecture.lookahead)
        self.estimator = Estimator(architecture.bands, *sizes)
        self.dryness = nn.Linear(architecture.bands, 1) if architecture.adaptive else None

    def forward(self, bands: Tensor, dry: float, flush: bool) -> tuple[Tensor, Tensor]:
        """(N, T, B) -> the log gains, alone and with the dry share. Without `flush`, the last frames get none."""
        delay, frames = self.estimator.delay, bands.shape[1]
        padding = (0, 0, 0, delay + frames % 2 if flush else 0)
        valid = functional.pad(torch.ones_like(bands[..., :1]), padding)
        logits = self.estimator(functional.pad(bands, padding), valid, Memory())[:, delay : delay + frames]
        gains, share = logits.sigmoid(), torch.tensor(dry)
        if self.dryness:
            share = torch.sigmoid(self.dryness(gains.detach() - 0.5).float() + share.logit())
        return 2 * functional.logsigmoid(logits), 2 * torch.log(share + (1 - share) * gains)
