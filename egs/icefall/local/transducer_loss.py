"""A `loss=` function for an icefall transducer. It needs only torch and NumPy, so copy it into your recipe."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

BLANK = 0
#: icefall pads features with this. A streaming model gives up its last words only after some of it.
SILENCE = float(np.log(1e-10))
#: A step that fewer of the alignments take is left out of the gradient. That is nearly every step.
LEAST_SHARE = 1e-4


class TransducerLoss:
    """−log p(text | features) for each token, summed over the alignments that have at most one token a frame.

    Those are the alignments that greedy search and modified beam search can find.
    """

    def __init__(self, model: Any, tokenise: Callable[[str], list[int]], tail: int = 0) -> None:
        """`model` is icefall's AsrModel, and `tokenise` is `sp.encode`. `tail` frames of silence end each utterance."""
        self.model, self.tokenise, self.tail = model.eval().requires_grad_(False), tokenise, tail

    def __call__(self, features: Tensor, lengths: Tensor, texts: list[str]) -> Tensor:
        """(B, T, 80), (B,) and B transcripts -> a scalar."""
        is_padding = torch.arange(features.shape[1], device=features.device) >= lengths[:, None]
        padded = functional.pad(
            features.masked_fill(is_padding[..., None], SILENCE), (0, 0, 0, self.tail), value=SILENCE
        )
        encoded, counts = self.model.forward_encoder(padded, lengths + self.tail)
        encoded = self.model.joiner.encoder_proj(encoded)
        total, scored = 0 * encoded.float().sum(), 0
        for frames, count, text in zip(encoded, counts, texts, strict=True):
            if len(tokens := self.tokenise(text)) <= count:  # or there is no alignment
                total = total - self._log_probability(frames[:count], tokens)
                scored += len(tokens)
        return total / max(1, scored)

    def _log_probability(self, frames: Tensor, tokens: list[int]) -> Tensor:
        """For (T, C) encoder frames. The whole lattice is scored without a gradient, and its likely steps with one."""
        history = torch.tensor([BLANK, *tokens], device=frames.device)
        predictions = self.model.joiner.decoder_proj(self.model.decoder(history[None])[0])
        choices = torch.stack([torch.full_like(history, BLANK), history.roll(-1)], 1)
        with torch.no_grad():
            lattice = torch.cat([self._steps(part[:, None], predictions[None], choices) for part in frames.split(32)])
        total, shares = forward_backward(lattice.double().cpu().numpy())
        times, places = np.nonzero(shares.sum(2) > LEAST_SHARE)
        steps = self._steps(frames[times], predictions[places], choices[places])
        expected = (steps * steps.new_tensor(shares[times, places])).sum()  # it has the total's gradient
        return expected - expected.detach() + total

    def _steps(self, frames: Tensor, predictions: Tensor, choices: Tensor) -> Tensor:
        """(..., C) twice -> (..., 2): the log probabilities of a blank, and of the next token."""
        scores = self.model.joiner(frames, predictions, project_input=False).log_softmax(-1, dtype=torch.float32)
        return scores.gather(-1, choices.expand(*scores.shape[:-1], 2))


def forward_backward(lattice: NDArray) -> tuple[float, NDArray]:
    """(T, U + 1, 2) log probabilities -> the log of their sum over alignments, and each step's share of that sum.

    α(t + 1, u) = α(t, u) · blank(t, u) + α(t, u − 1) · token(t, u − 1), and β likewise from the end.
    """
    blank, token = lattice[..., 0], lattice[:, :-1, 1]
    alpha, beta = np.full((2, len(blank) + 1, blank.shape[1]), -np.inf)
    alpha[0, 0] = beta[-1, -1] = 0
    for time in range(len(blank)):
        alpha[time + 1] = alpha[time] + blank[time]
        alpha[time + 1, 1:] = np.logaddexp(alpha[time + 1, 1:], alpha[time, :-1] + token[time])
    for time in reversed(range(len(blank))):
        beta[time] = beta[time + 1] + blank[time]
        beta[time, :-1] = np.logaddexp(beta[time, :-1], beta[time + 1, 1:] + token[time])
    total, shares = float(alpha[-1, -1]), np.zeros_like(lattice)
    shares[..., 0] = np.exp(alpha[:-1] + blank + beta[1:] - total)
    shares[:, :-1, 1] = np.exp(alpha[:-1, :-1] + token + beta[1:, 1:] - total)
    return total, shares
