"""Makes a part of a batch on the device, and adds up the student's losses on it."""

from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from splice_lhotse_methods.networks.losses.spectral import blended, spectral_loss

from .dice import Dice
from .features import HOP, Features
from .mixtures import Mixer, Mixtures
from .student import DRY, Student
from .teachers import Teachers


@dataclass(frozen=True)
class School:
    """What all lessons share. It is all on one device."""

    mixer: Mixer
    features: Features
    teachers: Teachers
    device: torch.device
    #: Of the networks' arithmetic. Samples and features stay in float32.
    dtype: torch.dtype

    def loss(self, student: Student, count: int, shares: Mapping[str, float], dice: Dice) -> Tensor:
        """On that many fresh examples. `shares` says how many of them each teacher hears."""
        mixtures = self.mixer(count, dice)
        noisy, intact, clean = map(self.features.fbank, mixtures)
        heard = self.features.by_way_of_guests(noisy, mixtures.noisy, dice)
        details = self.features.harmonics(mixtures.noisy) if student.architecture.harmonics else None
        with torch.autocast(self.device.type, torch.bfloat16, enabled=self.dtype == torch.bfloat16):
            change = student(heard, details)
        frames = change.shape[1]
        total = mending_loss(noisy[:, :frames] + change, intact[:, :frames], clean[:, :frames])
        return total + self._taught(change, mixtures, shares, dice)

    def _taught(self, change: Tensor, mixtures: Mixtures, shares: Mapping[str, float], dice: Dice) -> Tensor:
        """The teachers' distances, each on its own share of the examples."""
        total, length = change.new_zeros(()), change.shape[1] * HOP
        for name, share in shares.items():
            if len(rows := dice.rows(len(change), share)):
                noisy, clean = mixtures.noisy[rows, :length], mixtures.clean[rows, :length]
                weight = len(rows) / (len(change) * share)
                total = total + weight * self.teachers.distance(name, noisy, change[rows], clean)
        return total


def mending_loss(outputs: Tensor, intact: Tensor, clean: Tensor) -> Tensor:
    """Each is (N, T, B). The spectral loss, towards the speech with the dry share of its noise and no bad channel."""
    return spectral_loss(outputs, intact + blended((clean - intact).clamp(max=0), DRY), intact, dry=0)
