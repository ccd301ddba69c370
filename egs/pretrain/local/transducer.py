"""The benchmark's Zipformer as a teacher that minds its decisions, and not only its encoder's output."""

from pathlib import Path

import torch
from torch import Tensor
from torch.nn import functional

from splice_lhotse_methods.networks.losses.teacher import Teacher

from .exported import Exported
from .zipformer import Frozen, Linear, Zipformer

BLANK = 0
#: The weight of the decisions, beside the distance between the encoder's outputs.
DECISIONS = 2.0


class TransducerTeacher(Teacher):
    def __init__(self, folder: Path, device: torch.device, dtype: torch.dtype) -> None:
        super().__init__(Zipformer(folder), device, dtype)
        self.decisions = Decisions(folder).to(device)

    def distance(self, heard: Tensor, wanted: Tensor) -> Tensor:
        return super().distance(heard, wanted) + DECISIONS * self.decisions(heard, wanted)


class Decisions(Frozen):
    """The decoder and the joiner. They need no transcript, since the clean speech's greedy search stands in."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        decoder = Exported(folder / "decoder.onnx")
        embedding, kernel = decoder["decoder.embedding.weight"], decoder["decoder.conv.weight"]
        groups = len(kernel) // kernel.shape[1]
        # The decoder is a convolution over the last two tokens, so each of them adds a row of a table.
        self.older, self.newer = (
            functional.conv1d(embedding[..., None], tap, groups=groups)[..., 0] for tap in kernel.chunk(2, 2)
        )
        self.project = Linear(decoder, "decoder_proj")
        self.join = Linear(Exported(folder / "joiner.onnx"), "output_linear")

    def forward(self, heard: Tensor, clean: Tensor) -> Tensor:
        """(N, T, C) encoder frames twice -> the mean over frames of KL(p(token | clean) ‖ p(token | heard))."""
        predictions, wanted = self.greedy(clean)
        return (wanted.exp() * (wanted - self._scores(heard, predictions))).sum(2).mean()

    @torch.no_grad()
    def greedy(self, frames: Tensor) -> tuple[Tensor, Tensor]:
        """(N, T, C) -> the decoder's (N, T, C) output at each frame, and the (N, T, V) log probabilities."""
        older = newer = torch.full((len(frames),), BLANK, device=frames.device)
        predictions, scores = [], []
        for frame in frames.unbind(1):
            predictions.append(self.project((self.older[older] + self.newer[newer]).relu()))
            scores.append(self._scores(frame, predictions[-1]))
            tokens = scores[-1].argmax(1)
            older, newer = torch.where(tokens == BLANK, older, newer), torch.where(tokens == BLANK, newer, tokens)
        return torch.stack(predictions, 1), torch.stack(scores, 1)

    def _scores(self, frames: Tensor, predictions: Tensor) -> Tensor:
        return self.join((frames + predictions).tanh()).log_softmax(-1)
