"""The network in training: `adapter(blend(gain))`, perhaps with a rival in the place of the gain network."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from splice_lhotse.features.layout import KALDI_FLOOR
from splice_lhotse.nn import Memory
from splice_lhotse_methods.networks.adapter.network import Head
from splice_lhotse_methods.networks.adapter.stage import Adapter
from splice_lhotse_methods.networks.gain.estimator import Estimator
from splice_lhotse_methods.networks.gain.stage import Gain
from splice_lhotse_methods.networks.losses.spectral import blended

from .features import DETAILS, OWN
from .rivals import Kind, Shared

#: The share of the noise's amplitude that is left in.
DRY = 0.3
#: The stages whose sizes the student has. Together they look 16 frames ahead.
GAIN, ADAPTER = Gain(), Adapter(lookahead=1)
#: What the adapter knows of a site. A pretrained one has only the usual spread of log energies.
SITE = {
    "mean": np.zeros(OWN.count, np.float32),
    "deviation": np.full(OWN.count, 3, np.float32),
    "louder": np.full(OWN.count, OWN.count**-0.5, np.float32),
}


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
            Estimator(OWN.count, GAIN.channels, GAIN.width, GAIN.layers, GAIN.lookahead)
            if architecture.kind == "dense"
            else Shared(architecture.kind, OWN.count, DETAILS * architecture.harmonics)
        )
        # No example comes twice, so there is no use for dropout.
        self.head = Head(SITE, ADAPTER.width, ADAPTER.layers, ADAPTER.lookahead).eval()
        self.delay = self.estimator.delay + self.head.delay

    def forward(self, bands: Tensor, details: Tensor | None, valid: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """(N, T, B) -> (N, T − delay, B) twice: the estimator's log gains, and the whole change. T is even."""
        memory, late = Memory(), self.estimator.delay
        valid = torch.ones_like(bands[..., :1]) if valid is None else valid
        logits = self.estimator(bands, valid, memory, *([] if details is None else [details]))[:, late:]
        bands, valid = bands[:, :-late], valid[:, :-late]
        log_gains = (2 * functional.logsigmoid(logits)).maximum((KALDI_FLOOR - bands).clamp(max=0))
        outputs = self.head.step(torch.cat([bands, bands + blended(log_gains, DRY)], 2), valid, memory)
        frames = outputs.shape[1] - self.head.delay
        return log_gains[:, :frames], outputs[:, self.head.delay :] - bands[:, :frames]

    def enhanced(self, bands: Tensor, details: Tensor | None) -> Tensor:
        """(N, T, B) -> (N, T, B), for whole utterances."""
        frames = bands.shape[1]
        padding = (0, 0, 0, self.delay + (frames + self.delay) % 2)
        valid = functional.pad(torch.ones_like(bands[..., :1]), padding)
        details = None if details is None else functional.pad(details, (0, 0, *padding))
        return bands + self(functional.pad(bands, padding), details, valid)[1][:, :frames]
