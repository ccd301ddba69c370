"""The error in the compressed spectrum, which suits a neural recogniser."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from splice_lhotse.plugin import Need

from ...common.torch_parts import Bands
from ..training.batch import Part

#: c, the power to which the spectral loss compresses amplitudes.
COMPRESSION = 0.3


def blended(log_gains: Tensor, dry: float) -> Tensor:
    """The log gains in power that are left when a share of the input stays in: 2 log(d + (1 − d)·g)."""
    return 2 * torch.log(dry + (1 - dry) * torch.exp(log_gains.clamp(min=-40) / 2))


def spectral_loss(outputs: Tensor, targets: Tensor, inputs: Tensor, dry: float, raises: bool = False) -> Tensor:
    """Each is (N, T, B) log power. The result is mean(e²) + mean((Δₜe)²) + mean((Δₖe)²).

    With amplitudes X̂, X and Y, and d = `dry`:  e = (dY + (1 − d)X̂)ᶜ − (dY + (1 − d) min(X, Y))ᶜ,
    in units of each input's root mean Y²ᶜ. The dry share spares the network from errors that `blend` will
    cover with noise anyway. The differences, two frames and two bands apart, stress the contours of speech.
    For a network that `raises` bands, X stands in place of min(X, Y).
    """
    level = torch.logsumexp(COMPRESSION * inputs, (1, 2), keepdim=True) - math.log(inputs[0].numel())
    compressed = torch.exp((COMPRESSION * inputs - level) / 2)

    def gains(side: Tensor) -> Tensor:
        return torch.exp(COMPRESSION / 2 * blended(side - inputs, dry))

    errors = compressed * (gains(outputs) - gains(targets if raises else targets.minimum(inputs)))
    parts = (errors, errors[:, 2:] - errors[:, :-2], errors[:, :, 2:] - errors[:, :, :-2])
    return torch.stack([part.square().sum() for part in parts]).sum() / errors.numel()


@dataclass(frozen=True)
class SpectralLoss:
    bands: Bands
    #: The share of the input that `blend` is expected to leave in.
    dry: float
    raises: bool = False
    needs = Need.PAIRS

    def __call__(self, outputs: Tensor, part: Part) -> Tensor:
        bands, targets, inputs = map(self.bands.of, (outputs, part.target, part.noisy))
        return spectral_loss(bands, targets, inputs, self.dry, self.raises)

    def heard(self, outputs: Tensor, noisy: Tensor) -> Tensor:
        """(N, T, D) twice -> the outputs after `blend`."""
        return self.bands.with_gains(noisy, blended(self.bands.of(outputs) - self.bands.of(noisy), self.dry))
