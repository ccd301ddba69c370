"""The network in training, with its losses."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from splice_lhotse.nn import Memory
from splice_lhotse.plugin import Filterbank
from splice_lhotse_methods.networks.gain.estimator import Estimator
from splice_lhotse_methods.networks.gain.losses import spectral_loss
from splice_lhotse_methods.networks.gain.stage import Gain
from splice_lhotse_methods.networks.gain.teacher import Teacher

from .batches import WHISPER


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
    to_whisper: Tensor

    def __init__(self, architecture: Architecture, dry: float) -> None:
        super().__init__()
        self.architecture, self.dry, self.filterbank = architecture, dry, Filterbank(architecture.bands)
        sizes = (architecture.channels, architecture.width, architecture.layers, architecture.lookahead)
        self.estimator = Estimator(architecture.bands, *sizes)
        self.dryness = nn.Linear(architecture.bands, 1) if architecture.adaptive else None
        self.register_buffer("to_whisper", torch.tensor(self.filterbank.onto(WHISPER)).float(), persistent=False)

    def forward(self, bands: Tensor, flush: bool) -> tuple[Tensor, Tensor]:
        """(N, T, B) -> the log gains, alone and with the dry share. Without `flush`, the last frames get none."""
        delay, frames = self.estimator.delay, bands.shape[1]
        padding = (0, 0, 0, delay + frames % 2 if flush else 0)
        valid = functional.pad(torch.ones_like(bands[..., :1]), padding)
        logits = self.estimator(functional.pad(bands, padding), valid, Memory())[:, delay : delay + frames]
        gains, dry = logits.sigmoid(), torch.tensor(self.dry)
        if self.dryness:
            dry = torch.sigmoid(self.dryness(gains.detach() - 0.5).float() + dry.logit())
        return 2 * functional.logsigmoid(logits), 2 * torch.log(dry + (1 - dry) * gains)

    def losses(self, teacher: Teacher | None, gains: tuple[Tensor, Tensor], sides: list[Tensor]) -> list[Tensor]:
        """The spectral loss, and the teacher's if there is one. `sides` are the fields of a Batch but the first."""
        noisy, clean, whisper_noisy, whisper_clean = (each[:, : gains[0].shape[1]] for each in sides)
        spectral = spectral_loss(noisy + gains[0], clean, noisy, self.dry)
        if teacher is None:
            return [spectral]
        enhanced = whisper_noisy + gains[1] @ self.to_whisper
        return [spectral, teacher(_whispers_scale(enhanced), _whispers_scale(whisper_clean))]


def _whispers_scale(bands: Tensor) -> Tensor:
    decades = bands / math.log(10)
    return (decades.maximum(decades.detach().amax((1, 2), keepdim=True) - 8) + 4) / 4
