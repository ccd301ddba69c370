"""Puts a fit's losses together."""

from dataclasses import dataclass

import torch
from torch import Tensor

from splice_lhotse.nn import Memory

from .losses import CepstralLoss, blended, spectral_loss
from .network import GainNetwork
from .teacher import WEIGHT, Teacher


@dataclass(frozen=True)
class Objective:
    network: GainNetwork
    dtype: torch.dtype
    #: The share of the input that `blend` is expected to leave in.
    dry: float
    cepstral: CepstralLoss | None
    teacher: Teacher | None

    def __call__(self, number: int, noisy: Tensor, clean: Tensor) -> Tensor:
        """The loss on one part of a batch. Each side is (N, T, D)."""
        delay, bands = self.network.delay, self.network.bands
        with torch.autocast(noisy.device.type, torch.bfloat16, enabled=self.dtype == torch.bfloat16):
            outputs = self.network.step(noisy, torch.ones_like(noisy[..., :1]), Memory())[:, delay:]
        noisy, clean = noisy[:, :-delay], clean[:, :-delay]
        if self.cepstral:
            loss, heard = self.cepstral(outputs, clean), outputs
        else:
            after, before = bands.of(outputs), bands.of(noisy)
            loss = spectral_loss(after, bands.of(clean), before, self.dry)
            heard = bands.with_gains(noisy, blended(after - before, self.dry)) if self.teacher else outputs
        # A teacher costs several times as much as our network, so on a CPU it hears every other part.
        if self.teacher and number % 2 == 0:
            loss = loss + WEIGHT * (2 if noisy.is_cpu else 1) * self.teacher(heard, clean)
        return loss
