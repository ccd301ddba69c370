"""What a source of batches hands to the trainer."""

import dataclasses
from typing import Any

import torch
from torch import Tensor

from splice_lhotse.plugin import Array, Need

#: On a CPU, excerpts go to the threads in parts of this many.
PART = 4


@dataclasses.dataclass(frozen=True)
class Part:
    """The share of a batch that one thread works on. Features are (N, T, D)."""

    noisy: Tensor
    clean: Tensor | None = None
    #: (N,), for whole utterances. Excerpts have none, since they fill every frame.
    lengths: Tensor | None = None
    #: What the recogniser's loss made of each utterance's text or alignment.
    targets: list[Any] | None = None
    #: Its place in the batch.
    number: int = 0

    @property
    def offers(self) -> set[Need]:
        fields = {Need.PAIRS: self.clean, Need.LOSS: self.targets}
        return {need for need, value in fields.items() if value is not None}

    @property
    def target(self) -> Tensor:
        """The clean side, for losses that have said that they need it."""
        assert self.clean is not None
        return self.clean

    def to(self, device: torch.device) -> "Part":
        tensors = {name: value.to(device) for name, value in vars(self).items() if isinstance(value, Tensor)}
        return self.replace(**tensors)

    def replace(self, **changes: Any) -> "Part":
        return dataclasses.replace(self, **changes)


def paired_parts(noisy: Array, clean: Array, device: torch.device) -> list[Part]:
    """A batch of (N, T, D) excerpts. Only a CPU gains from cutting it up."""
    size = PART if device.type == "cpu" else len(noisy)
    pairs = zip(torch.from_numpy(noisy).split(size), torch.from_numpy(clean).split(size), strict=True)
    return [Part(inputs, targets, number=number) for number, (inputs, targets) in enumerate(pairs)]
