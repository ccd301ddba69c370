"""The error as an HMM-GMM sees it."""

import numpy as np
import torch
from torch import Tensor, nn

from splice_lhotse.plugin import Need

from ..training.batch import Part
from .classes import SpeechClasses

#: The weights of the cepstral loss's two terms. They bring it to about the size of the spectral one.
ERROR_WEIGHT, CLASS_WEIGHT = 0.045, 0.02
CLASSES = 256


class CepstralLoss(nn.Module):
    """The error as an HMM-GMM sees it, in the features less their mean, their deltas and their second deltas.

    It is the squared error in units of the clean side's deviations, plus the divergence between the posteriors
    that a GMM of clean speech gives the output and the target.
    """

    needs = Need.PAIRS
    deviations: Tensor

    def __init__(self, clean: Tensor, rng: np.random.Generator) -> None:
        """`clean` is an (N, T, D) sample."""
        super().__init__()
        sample = _observed(clean)
        self.register_buffer("deviations", sample.std(0).clamp(min=0.02))
        self.classes = SpeechClasses((sample / self.deviations).numpy(), CLASSES, rng)

    def forward(self, outputs: Tensor, part: Part) -> Tensor:
        heard, said = (_observed(side) / self.deviations for side in (outputs, part.target))
        # Every other frame tells the classes as much, in half the time.
        return ERROR_WEIGHT * (heard - said).square().mean() + CLASS_WEIGHT * self.classes(heard[::2], said[::2])


def _observed(features: Tensor) -> Tensor:
    """(N, T, D) -> (N·(T − 6), 3D)."""
    statics = features - features.mean(1, keepdim=True)
    deltas = features[:, 4:] - features[:, :-4]
    return torch.cat([statics[:, 3:-3], deltas[:, 1:-1], deltas[:, 2:] - deltas[:, :-2]], 2).flatten(0, 1)
