"""The CTC loss of wav2vec 2.0 and its kin, which take samples."""

import ctypes
import platform
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from splice_lhotse.plugin import RecogniserLoss, Utterance

from .ctc_layers import save_memory, speed_up
from .frozen import frozen_copy
from .spellings import spoken

#: Longer utterances are left out, since every second holds tens of megabytes for the gradient.
MOST_FRAMES = 3600
#: Beyond this many samples, which are 15 seconds, memory is saved at the cost of time.
LONG_SAMPLES = 240_000
#: The convolutions fail on much fewer samples than this.
FEWEST_SAMPLES = 1600


class CTCLoss(RecogniserLoss):
    """−log p(transcript | samples), for each token."""

    takes = "audio"

    def __init__(self, model: Any, tokenizer: Any, normalises: bool, dtype: torch.dtype) -> None:
        """`normalises` says whether the model's processor gives the samples unit variance."""
        self.model, self.tokenizer, self.normalises = frozen_copy(model, torch.float32), tokenizer, normalises
        speed_up(self.model, dtype)
        self.lean_model = frozen_copy(self.model)
        save_memory(self.lean_model)

    def targets(self, utterances: Sequence[Utterance]) -> list[list[int] | None]:
        return [
            None if utterance.text is None or len(utterance.features) > MOST_FRAMES else self._tokens(utterance.text)
            for utterance in utterances
        ]

    def _tokens(self, text: str) -> list[int] | None:
        """In the case that the model writes. None if it cannot spell the text, as when that holds digits."""
        words = spoken(text)
        for spelling in (words, words.lower(), words.upper()):
            tokens = self.tokenizer.encode(spelling, add_special_tokens=False)
            if self.tokenizer.unk_token_id not in tokens:
                return tokens
        return None

    def __call__(self, inputs: Tensor, lengths: Tensor, targets: list[list[int]]) -> Tensor:
        _release_freed_memory()
        # One at a time, since many of these models normalise over time, and would hear the padding.
        losses = [
            self._loss(samples[:length], tokens)
            for samples, length, tokens in zip(inputs, lengths.tolist(), targets, strict=True)
        ]
        return torch.stack(losses).sum().to(inputs.device) / max(1, sum(map(len, targets)))

    def _loss(self, samples: Tensor, tokens: list[int]) -> Tensor:
        samples = functional.pad(samples, (0, max(0, FEWEST_SAMPLES - len(samples))))
        if self.normalises:
            samples = functional.layer_norm(samples, samples.shape, eps=1e-7)
        model = self.lean_model if len(samples) > LONG_SAMPLES else self.model
        (logits,) = model(samples[None].to(model.device)).logits
        return functional.ctc_loss(
            logits.log_softmax(1).cpu(),
            torch.tensor(tokens, dtype=torch.long),
            torch.tensor(len(logits)),
            torch.tensor(len(tokens)),
            blank=self.tokenizer.pad_token_id,
            reduction="sum",
            zero_infinity=True,
        )


def _release_freed_memory() -> None:
    """glibc keeps what torch frees, in pieces that the next utterance does not fit. They add up to two gigabytes."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
