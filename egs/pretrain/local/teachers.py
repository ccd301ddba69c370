"""The recognisers' encoders through which the network is trained."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from splice_lhotse.features.layout import KALDI_FLOOR
from splice_lhotse.plugin import Filterbank
from splice_lhotse_methods.networks.hardware import has_bfloat16
from splice_lhotse_methods.networks.losses.teacher import Teacher
from splice_lhotse_recognisers import Whisper

from .batches import WHISPER
from .zipformer import Zipformer

CPU = torch.device("cpu")
DTYPE = torch.bfloat16 if has_bfloat16(CPU) else torch.float32
#: Whisper's first layers teach as well as all four, in half the time.
WHISPER_LAYERS = 2

Name = Literal["Zipformer", "Whisper"]


class Sides(NamedTuple):
    """The fields of a Batch that the losses compare."""

    noisy: Tensor
    clean: Tensor
    whisper_noisy: Tensor
    whisper_clean: Tensor


@dataclass(frozen=True)
class Teachers:
    zipformer: Teacher
    whisper: Teacher

    @classmethod
    def load(cls, zipformer: Path, whisper: str) -> "Teachers":
        encoder = Whisper(whisper).teacher()
        del encoder.layers[WHISPER_LAYERS:]
        return cls(Teacher(Zipformer(zipformer), CPU, DTYPE), Teacher(encoder, CPU, DTYPE))

    def distance(self, name: Name, log_gains: Tensor, own: Filterbank, sides: Sides) -> Tensor:
        """How far that encoder's output is from what it is on clean speech. The (N, T, B) gains are in `own` bands."""
        if name == "Zipformer":
            return self.zipformer((sides.noisy + log_gains).clamp(min=KALDI_FLOOR), sides.clean)
        enhanced = sides.whisper_noisy + log_gains @ torch.tensor(own.onto(WHISPER)).float()
        return self.whisper(_whispers_scale(enhanced), _whispers_scale(sides.whisper_clean))


def _whispers_scale(bands: Tensor) -> Tensor:
    decades = bands / math.log(10)
    return (decades.maximum(decades.detach().amax((1, 2), keepdim=True) - 8) + 4) / 4
