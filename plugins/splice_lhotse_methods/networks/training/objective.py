"""Runs a network on a part of a batch, and adds up the losses that this part can serve."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor

from splice_lhotse.nn import Memory, StageModule
from splice_lhotse.plugin import Need

from .batch import Part


class Loss(Protocol):
    @property
    def needs(self) -> Need:
        """What a part must offer: Need.PAIRS for a clean side, or Need.LOSS for the recogniser's targets."""

    def __call__(self, outputs: Tensor, part: Part) -> Tensor:
        """The network's (N, T, D) outputs -> a scalar, which is a mean over the examples."""


@dataclass(frozen=True)
class Objective:
    network: StageModule
    losses: Sequence[Loss]
    dtype: torch.dtype = torch.float32

    def __call__(self, part: Part) -> Tensor:
        part = part.to(next(self.network.parameters()).device)
        outputs, part = self._whole(part) if part.lengths is not None else self._excerpts(part)
        return torch.stack([loss(outputs, part) for loss in self.losses if loss.needs in part.offers]).sum()

    def _whole(self, part: Part) -> tuple[Tensor, Part]:
        return self.network(part.noisy, part.lengths), part

    def _excerpts(self, part: Part) -> tuple[Tensor, Part]:
        """Speech goes on after an excerpt, so its last frames serve only as what the network sees ahead."""
        noisy, delay = part.noisy, self.network.delay or 0
        with torch.autocast(noisy.device.type, torch.bfloat16, enabled=self.dtype == torch.bfloat16):
            outputs = self.network.step(noisy, torch.ones_like(noisy[..., :1]), Memory())[:, delay:]
        frames = outputs.shape[1]
        return outputs, part.replace(noisy=noisy[:, :frames], clean=part.target[:, :frames])
