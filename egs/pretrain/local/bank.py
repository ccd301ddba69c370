"""Many recordings in one tensor, from which training draws excerpts without decoding anything."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .dice import Dice

RATE = 16000


class Sound(NamedTuple):
    name: str
    samples: NDArray
    #: How often it is drawn, beside the others in its bank.
    weight: float


def in_int16(samples: NDArray) -> NDArray:
    """With the peak at full scale."""
    return np.rint(32767 / np.abs(samples).max().item() * samples).astype(np.int16)


class Bank(NamedTuple):
    #: The sounds end to end, in int16.
    samples: Tensor
    #: Sound k runs from edges[k] to edges[k + 1], and is drawn for chances up to cumulative[k].
    edges: Tensor
    cumulative: Tensor

    @classmethod
    def of(cls, sounds: Sequence[Sound]) -> "Bank":
        """From sounds in int16."""
        samples = np.concatenate([sound.samples for sound in sounds])
        edges = np.cumsum([0, *(len(sound.samples) for sound in sounds)])
        totals = np.cumsum([sound.weight for sound in sounds])
        return cls(torch.from_numpy(samples), torch.from_numpy(edges), torch.from_numpy(totals / totals[-1]).float())

    def __str__(self) -> str:
        return f"{len(self.cumulative)} sounds, {len(self.samples) / RATE / 3600:.1f} hours"

    def to(self, device: torch.device) -> "Bank":
        return Bank(*(tensor.to(device) for tensor in self))

    def excerpts(self, count: int, length: int, dice: Dice) -> Tensor:
        """(count, length), each from anywhere in one sound. A short sound loops."""
        starts, sizes = self._choose(count, dice)
        room = torch.where(sizes < length, sizes, sizes - length + 1)
        places = (dice.uniform(count) * room).long() + torch.arange(length, device=dice.device)
        return self.samples[starts + places % sizes].float()

    def beginnings(self, count: int, length: int, dice: Dice) -> Tensor:
        """(count, length), each from the start of one sound. Zeros follow a short sound."""
        starts, sizes = self._choose(count, dice)
        places = torch.arange(length, device=dice.device)
        return self.samples[starts + places.minimum(sizes - 1)].float() * (places < sizes)

    def _choose(self, count: int, dice: Dice) -> tuple[Tensor, Tensor]:
        """(count, 1) twice: where each chosen sound starts, and its length."""
        chosen = torch.searchsorted(self.cumulative, dice.uniform(count))
        return self.edges[chosen], self.edges[chosen + 1] - self.edges[chosen]


class Sounds(NamedTuple):
    speech: Bank
    noises: Bank
    rooms: Bank
    babble: Bank
