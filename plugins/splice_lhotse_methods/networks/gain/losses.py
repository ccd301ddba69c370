"""What the `gain` network is trained to reduce."""

import math

import torch
from torch import Tensor

#: c, the power to which the spectral loss compresses amplitudes.
COMPRESSION = 0.3
#: Brings the cepstral loss to about the size of the spectral one, so that both train with the same settings.
CEPSTRAL_SCALE = 0.03


def spectral_loss(outputs: Tensor, targets: Tensor, inputs: Tensor, dry: float) -> Tensor:
    """Each is (N, T, B) log power. The result is mean(e²) + mean((Δₜe)²) + mean((Δₖe)²).

    With amplitudes X̂, X and Y, and d = `dry`:  e = (dY + (1 − d)X̂)ᶜ − (dY + (1 − d) min(X, Y))ᶜ,
    in units of each input's root mean Y²ᶜ. The dry share spares the network from errors that `blend` will
    cover with noise anyway. The differences, two frames and two bands apart, stress the contours of speech.
    """
    level = torch.logsumexp(COMPRESSION * inputs, (1, 2), keepdim=True) - math.log(inputs[0].numel())
    compressed = torch.exp((COMPRESSION * inputs - level) / 2)

    def blended(side: Tensor) -> Tensor:
        gains = torch.exp((side - inputs).clamp(min=-40) / 2)
        return (dry + (1 - dry) * gains) ** COMPRESSION

    errors = compressed * (blended(outputs) - blended(targets.minimum(inputs)))
    parts = (errors, errors[:, 2:] - errors[:, :-2], errors[:, :, 2:] - errors[:, :, :-2])
    return torch.stack([each.square().sum() for each in parts]).sum() / errors.numel()


def cepstral_loss(outputs: Tensor, targets: Tensor) -> Tensor:
    """Each is (N, T, D) features. The squared error as an HMM-GMM sees it.

    That is over the features less their mean, their deltas and their second deltas, each column in units of
    its deviation on the clean side.
    """
    total = outputs.new_zeros(())
    for error, clean in zip(_with_deltas(outputs - targets), _with_deltas(targets), strict=True):
        total = total + (error.square() / (clean.var((0, 1)) + 1e-3)).mean()
    return CEPSTRAL_SCALE * total


def _with_deltas(features: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    deltas = features[:, 4:] - features[:, :-4]
    return features - features.mean(1, keepdim=True), deltas, deltas[:, 2:] - deltas[:, :-2]
