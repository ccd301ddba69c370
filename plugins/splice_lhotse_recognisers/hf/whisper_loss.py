"""Whisper's cross-entropy, for transcripts that lack its capitals and punctuation."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from splice_lhotse.plugin import RecogniserLoss, Utterance

from ..whisper_scale import DEPTH, SILENCE, WINDOW
from .frozen import frozen_copy
from .loading import languages_of
from .spellings import Spellings, spoken
from .whisper_network import decode, encode

#: An utterance is followed by at least this many frames of silence, in place of the rest of 30 seconds.
PAUSE = 50
#: Windows are a multiple of this many frames, since torch compiles its kernels anew for each shape.
STEP = 64
#: A token costs at most this many nats, so that "42" against "forty two" does not steer the training.
CAP = 12.0


class Target(NamedTuple):
    #: (P + U − 1,): the prompt, then the transcript's tokens but the last.
    given: Tensor
    #: (U, K): the spellings of each token, padded with −1.
    wanted: Tensor


class WhisperLoss(RecogniserLoss):
    """mean over tokens of min(CAP, −log Σ p(spelling)), where p leaves out punctuation and times.

    A window is only as long as its utterance. That changes the words' probabilities little, and is three times as
    fast. But Whisper is then unsure where the text ends, so the end is not scored.
    """

    def __init__(self, model: Any, tokenizer: Any, language: str | None, dtype: torch.dtype) -> None:
        """`language` is a token such as <|en|>, or None to detect each speaker's."""
        self.model, self.tokenizer, self.language = frozen_copy(model, dtype), tokenizer, language
        self.spellings = Spellings(tokenizer, model.config.vocab_size)
        self.mask = torch.where(self.spellings.ignored, -torch.inf, 0).to(model.device)

    def targets(self, utterances: Sequence[Utterance]) -> list[Target | None]:
        prompt = self._prompt(utterances) if utterances else []
        return [self._target(utterance, prompt) for utterance in utterances]

    def _target(self, utterance: Utterance, prompt: list[int]) -> Target | None:
        if utterance.text is None or len(utterance.features) > WINDOW:
            return None
        words = spoken(utterance.text)
        text = "".join(f" {word}" for word in (words.lower() if words.isupper() else words).split())
        tokens = self.tokenizer.encode(text if self._has_spaces(prompt) else text.strip(), add_special_tokens=False)
        if not tokens or len(prompt) + len(tokens) > self.model.config.max_target_positions:
            return None
        return Target(torch.tensor(prompt + tokens[:-1]), self.spellings.of(tokens))

    def _has_spaces(self, prompt: list[int]) -> bool:
        """Whisper starts with a space, except in Chinese and Japanese."""
        return not {"<|zh|>", "<|yue|>", "<|ja|>"} & set(self.tokenizer.convert_ids_to_tokens(prompt))

    def _prompt(self, utterances: Sequence[Utterance]) -> list[int]:
        task, languages = [], languages_of(self.model)
        if languages:
            task = [self.language or self._detect(utterances, languages), "<|transcribe|>"]
        return self.tokenizer.convert_tokens_to_ids(["<|startoftranscript|>", *task, "<|notimestamps|>"])

    def _detect(self, utterances: Sequence[Utterance], languages: dict[str, int]) -> str:
        """From the first window of a speaker's speech."""
        speech = torch.cat([torch.tensor(utterance.features[:WINDOW]) for utterance in utterances[:10]])[:WINDOW]
        start = torch.tensor([self.tokenizer.convert_tokens_to_ids("<|startoftranscript|>")])
        (hidden,) = self._predictions([speech], [start])
        scores = self.model.proj_out(hidden[0])
        return max(languages, key=lambda language: scores[languages[language]])

    def __call__(self, inputs: Tensor, lengths: Tensor, targets: list[Target]) -> Tensor:
        utterances = [features[:length] for features, length in zip(inputs, lengths.tolist(), strict=True)]
        hidden = self._predictions(utterances, [target.given for target in targets])
        scored = [rows[-len(target.wanted) :] for rows, target in zip(hidden, targets, strict=True)]
        scores = (self.model.proj_out(torch.cat(scored)) + self.mask).log_softmax(1)
        wanted = pad_sequence([row for target in targets for row in target.wanted], True, -1).to(scores.device)
        spelt = scores.gather(1, wanted.clamp(min=0)).masked_fill(wanted < 0, -torch.inf).clamp(min=-4 * CAP)
        return (-spelt.logsumexp(1)).clamp(max=CAP).mean().to(inputs.device)

    def _predictions(self, utterances: list[Tensor], tokens: list[Tensor]) -> list[Tensor]:
        device, dtype = self.model.device, self.model.dtype
        encoded = encode(self.model.model.encoder, [_window(each).to(device, dtype) for each in utterances])
        return decode(self.model.model.decoder, [each.to(device) for each in tokens], encoded)


def _window(features: Tensor) -> Tensor:
    """(T, D) -> the same, followed by a pause at the features' floor."""
    frames = min(WINDOW, -(-(len(features) + PAUSE) // STEP) * STEP)
    floor = (features.max() - DEPTH).clamp(min=SILENCE)
    return torch.cat([features, floor.expand(max(0, frames - len(features)), features.shape[1])])[:WINDOW]
