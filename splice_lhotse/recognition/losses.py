"""Turns what a recogniser or a user offers into one kind of loss: on features, and known to work."""

import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from ..audio.torch_resynthesis import Resynthesis
from ..core.loss import AUDIO_RATE, LossLike, RecogniserLoss
from ..errors import DataError, RecogniserError, SpliceError
from ..models.sound import Resynthesiser
from ..numerics.resampling import resample
from ..parallel.corpus import Corpus
from ..utterances.utterance import Sound, Utterance
from .hearing import resynthesiser_of

#: The loss is tried on the shortest of so many utterances.
TRIED = 16
#: Torch keeps the kernels that it compiles for each shape. Utterances differ in length, so its 1,024 take gigabytes.
KERNELS_KEPT = 64


class FunctionLoss(RecogniserLoss):
    """The user's function of (B, T, D) features, (B,) lengths and B texts."""

    def __init__(self, function: Callable[..., Tensor]) -> None:
        self.function = function

    def __call__(self, inputs: Tensor, lengths: Tensor, targets: list[str]) -> Tensor:
        return self.function(inputs, lengths, targets)


class Heard(NamedTuple):
    sound: Sound
    target: Any


class ThroughAudio(RecogniserLoss):
    """A loss on samples as one on features: the recording is given the change that was made to its mel bands."""

    reads_sound = True

    def __init__(self, loss: RecogniserLoss, resynthesiser: Resynthesiser) -> None:
        self.loss, self.resynthesiser = loss, resynthesiser
        self.whole_speakers = loss.whole_speakers
        self.resynthesis = Resynthesis(resynthesiser.filterbank, AUDIO_RATE)
        layout = resynthesiser.layout
        if not layout.logarithmic:
            raise DataError("A recogniser of audio can teach only through log energies. Leave out --frontend.")
        #: (D, bands): from a change in the features to the log gains.
        self.to_gains = torch.tensor(layout.inverse.T[:, layout.is_band]).float()

    def targets(self, utterances: Sequence[Utterance]) -> list[Heard | None]:
        pairs = zip(utterances, self.loss.targets(utterances), strict=True)
        return [None if target is None or one.sound is None else Heard(one.sound, target) for one, target in pairs]

    def __call__(self, inputs: Tensor, lengths: Tensor, targets: list[Heard]) -> Tensor:
        frontend, waves = self.resynthesiser.frontend, []
        for features, count, target in zip(inputs, lengths.tolist(), targets, strict=True):
            samples, rate = target.sound.samples(count, frontend.frame_shift)
            before = frontend.compute(samples, rate).take(np.arange(count), axis=0, mode="clip")
            log_gains = (features[:count].float().cpu() - torch.tensor(before)) @ self.to_gains
            wave = torch.tensor(resample(samples, rate, AUDIO_RATE))
            waves.append(self.resynthesis(wave[None], log_gains[None])[0])
        counts = torch.tensor([len(wave) for wave in waves])
        return self.loss(pad_sequence(waves, batch_first=True), counts, [target.target for target in targets])


def on_features(given: LossLike, corpus: Corpus, name: str) -> RecogniserLoss:
    """The loss as stages take it. It is tried once, so that a fault shows before minutes of work."""
    for variable in ("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "LRU_CACHE_CAPACITY"):  # torch has no function for it
        os.environ.setdefault(variable, str(KERNELS_KEPT))
    loss = given if isinstance(given, RecogniserLoss) else FunctionLoss(given)
    if loss.takes == "audio":
        if next(iter(corpus)).sound is None:
            raise DataError(f"{name} takes audio, and there are only stored features. Pass the recordings.")
        loss = ThroughAudio(loss, resynthesiser_of(corpus))
    trial_value(loss, corpus, name)
    return loss


def trial_value(loss: RecogniserLoss, corpus: Corpus, name: str = "The loss") -> float:
    """The loss of one short utterance that gives a gradient. The same corpus gives the same utterance."""
    some = list(corpus.filter(lambda one: bool(one.text) or one.alignment is not None).subset(TRIED))
    for utterance in sorted(some, key=lambda one: len(one.features)):
        if (value := _tried(loss, utterance, name)) is not None:
            return value
    raise RecogniserError(
        f"{name} gives no finite gradient on any of {len(some)} utterances. "
        "Check that the transcripts are in its language, and that it does not detach its input."
    )


def _tried(loss: RecogniserLoss, utterance: Utterance, name: str) -> float | None:
    features = torch.tensor(utterance.features)[None].requires_grad_()
    try:
        if (target := loss.targets([utterance])[0]) is None:
            return None
        with torch.enable_grad():
            value = loss(features, torch.tensor([features.shape[1]]), [target])
            (gradient,) = torch.autograd.grad(value, features)
    except SpliceError:
        raise
    except Exception as error:
        raise RecogniserError(
            f"{name} fails on utterance {utterance.id} ({type(error).__name__}: {error}). It must take (B, T, D) "
            "features, (B,) lengths and B texts, and return one number as a tensor, with a gradient for the features."
        ) from error
    return value.item() if value.isfinite() and gradient.isfinite().all() and gradient.any() else None
