"""Random filters. An excerpt is treated as a loop, so that each is one multiplication of its (N, F) spectrum."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from .bank import RATE
from .dice import Dice


def hertz_of(spectra: Tensor) -> Tensor:
    """(F,). The first is not quite zero, so that it has a logarithm."""
    return torch.linspace(0, RATE / 2, spectra.shape[1], device=spectra.device).clamp(min=1)


def amplitude(decibels: Tensor) -> Tensor:
    return torch.exp(math.log(10) / 20 * decibels)


def rms(values: Tensor) -> Tensor:
    """(N, L), real or complex -> (N, 1), which is never zero."""
    parts = torch.view_as_real(values).flatten(1) if values.is_complex() else values
    return parts.norm(dim=1, keepdim=True) / math.sqrt(values.shape[1]) + 1e-9


def unit(values: Tensor) -> Tensor:
    """Each row at unit power. Silence stays silent."""
    return values * rms(values).reciprocal()


def coloured(spectra: Tensor, depth: Tensor | float, dice: Dice) -> Tensor:
    """Random cosines over the mel scale make a plausible microphone or a new timbre. `depth` is in nepers."""
    orders = torch.arange(1, 9, device=dice.device)[:, None]
    mels = torch.log1p(hertz_of(spectra) / 700) / math.log1p(RATE / 1400)
    curves = torch.cos(math.pi * orders * mels) / orders**0.7
    return spectra * torch.exp(depth * dice.normal(len(spectra), len(curves)) @ curves)


def sloped(spectra: Tensor, corner: Tensor, slope: Tensor, dice: Dice) -> Tensor:
    """Beyond the (N, 1) corners, they fall by `slope` dB an octave: upwards if it is positive, or else downwards.

    The knee's width and the depth at which the fall ends are random.
    """
    beyond = slope * (hertz_of(spectra).log2() - corner.log2())
    knee, depth = dice.uniform(len(spectra), 1, 8), dice.uniform(len(spectra), 25, 80)
    return spectra * amplitude(-(knee * functional.softplus(beyond / knee)).minimum(depth))
