"""What the `gain` network is trained to reduce."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from ..classes import SpeechClasses

#: c, the power to which the spectral loss compresses amplitudes.
COMPRESSION = 0.3
#: The weights of the cepstral loss's two terms. They bring it to about the size of the spectral one.
ERROR_WEIGHT, CLASS_WEIGHT = 0.045, 0.02
CLASSES = 256


def blended(log_gains: Tensor, dry: float) -> Tensor:
    """The log gains in power that are left when a share of the input stays in: 2 log(d + (1 − d)·g)."""
    return 2 * torch.log(dry + (1 - dry) * torch.exp(log_gains.clamp(min=-40) / 2))


def spectral_loss(outputs: Tensor, targets: Tensor, inputs: Tensor, dry: float) -> Tensor:
    """Each is (N, T, B) log power. The result is mean(e²) + mean((Δₜe)²) + mean((Δₖe)²).

    With amplitudes X̂, X and Y, and d = `dry`:  e = (dY + (1 − d)X̂)ᶜ − (dY + (1 − d) min(X, Y))ᶜ,
    in units of each input's root mean Y²ᶜ. The dry share spares the network from errors that `blend` will
    cover with noise anyway. The differences, two frames and two bands apart, stress the contours of speech.
    """
    level = torch.logsumexp(COMPRESSION * inputs, (1, 2), keepdim=True) - math.log(inputs[0].numel())
    compressed = torch.exp((COMPRESSION * inputs - level) / 2)

    def gains(side: Tensor) -> Tensor:
        return torch.exp(COMPRESSION / 2 * blended(side - inputs, dry))

    errors = compressed * (gains(outputs) - gains(targets.minimum(inputs)))
    parts = (errors, errors[:, 2:] - errors[:, :-2], errors[:, :, 2:] - errors[:, :, :-2])
    return torch.stack([part.square().sum() for part in parts]).sum() / errors.numel()


class CepstralLoss(nn.Module):
    """The error as an HMM-GMM sees it, in the features less their mean, their deltas and their second deltas.

    It is the squared error in units of the clean side's deviations, plus the divergence between the posteriors
    that a GMM of clean speech gives the output and the target.
    """

    deviations: Tensor

    def __init__(self, clean: Tensor, rng: np.random.Generator) -> None:
        """`clean` is an (N, T, D) sample."""
        super().__init__()
        sample = _observed(clean)
        self.register_buffer("deviations", sample.std(0).clamp(min=0.02))
        self.classes = SpeechClasses((sample / self.deviations).numpy(), CLASSES, rng)

    def forward(self, outputs: Tensor, targets: Tensor) -> Tensor:
        """Each is (N, T, D) features."""
        heard, said = (_observed(side) / self.deviations for side in (outputs, targets))
        # Every other frame tells the classes as much, in half the time.
        return ERROR_WEIGHT * (heard - said).square().mean() + CLASS_WEIGHT * self.classes(heard[::2], said[::2])


def _observed(features: Tensor) -> Tensor:
    """(N, T, D) -> (N·(T − 6), 3D)."""
    statics = features - features.mean(1, keepdim=True)
    deltas = features[:, 4:] - features[:, :-4]
    return torch.cat([statics[:, 3:-3], deltas[:, 1:-1], deltas[:, 2:] - deltas[:, :-2]], 2).flatten(0, 1)
