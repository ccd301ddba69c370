"""The loss of this package's own HMM."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .. import hmm
from ..core.loss import RecogniserLoss
from ..files.text import words
from ..utterances.utterance import Utterance

#: The factor on the log-likelihoods. At 1, the transcript's posterior is all or nothing, and has no gradient.
SCALE = 0.1


class HMMLoss(RecogniserLoss):
    """−log p(text | features) for each word, which is the MMI objective."""

    def __init__(self, model: hmm.Recogniser) -> None:
        self.model = model

    def targets(self, utterances: Sequence[Utterance]) -> list[str | None]:
        texts = (utterance.text or "" for utterance in utterances)
        return [text if text and self.model.lexicon.keys() >= set(words(text)) else None for text in texts]

    def __call__(self, inputs: Tensor, lengths: Tensor, targets: list[str]) -> Tensor:
        rows = [features[:count] for features, count in zip(inputs, lengths.tolist(), strict=True)]
        results = self.model.mmi([row.detach().cpu().numpy() for row in rows], targets, SCALE)
        values, gradients = zip(*results, strict=True)
        # Zero in value, and with the gradient that the HMM has worked out.
        pairs = zip(rows, gradients, strict=True)
        slopes = [((row - row.detach()) * row.new_tensor(gradient)).sum() for row, gradient in pairs]
        return -(sum(values) + torch.stack(slopes).sum()) / sum(max(1, len(words(text))) for text in targets)
