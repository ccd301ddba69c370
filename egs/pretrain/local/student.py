"""The network in training: `blend(gain(raises=true))`, perhaps with a rival in the place of the gain network."""

from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn import functional

from splice_lhotse.features.layout import KALDI_FLOOR
from splice_lhotse.nn import Memory
from splice_lhotse_methods.networks.gain.estimator import Estimator
from splice_lhotse_methods.networks.gain.stage import Gain
from splice_lhotse_methods.networks.losses.spectral import blended

from .features import DETAILS, OWN
from .rivals import Kind, Shared

#: The share of the noise's amplitude that is left in during training.
DRY = 0.2
#: A stored model leaves more in, since recognisers prefer a gentler front end than their encoders' distances do.
STRENGTH = 0.7
#: The stage whose sizes the student has.
GAIN = Gain(start="none", raises=True, dry=DRY)


@dataclass(frozen=True)
class Architecture:
    #: "dense" is the product's.
    kind: Literal["dense"] | Kind = "dense"
    #: Whether a rival also reads a spectrum that resolves harmonics.
    harmonics: bool = False


class Student(nn.Module):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        torch.manual_seed(0)
        self.architecture = architecture
        self.estimator = (
            Estimator(OWN.count, GAIN.channels, GAIN.width, GAIN.layers, GAIN.lookahead, GAIN.raises)
            if architecture.kind == "dense"
            else Shared(architecture.kind, OWN.count, DETAILS * architecture.harmonics)
        )
        self.delay = self.estimator.delay

    def forward(self, bands: Tensor, details: Tensor | None, valid: Tensor | None = None) -> Tensor:
        """(N, T, B) -> (N, T − delay, B): the change of each log energy, after `blend`. T is even."""
        valid = torch.ones_like(bands[..., :1]) if valid is None else valid
        log_gains = self.estimator(bands, valid, Memory(), *([] if details is None else [details]))[:, self.delay :]
        return blended(log_gains.maximum((KALDI_FLOOR - bands[:, : -self.delay]).clamp(max=0)), DRY)

    def enhanced(self, bands: Tensor, details: Tensor | None) -> Tensor:
        """(N, T, B) -> (N, T, B), for whole utterances."""
        frames = bands.shape[1]
        padding = (0, 0, 0, self.delay + (frames + self.delay) % 2)
        valid = functional.pad(torch.ones_like(bands[..., :1]), padding)
        details = None if details is None else functional.pad(details, (0, 0, *padding))
        return bands + self(functional.pad(bands, padding), details, valid)[:, :frames]
