"""The benchmark's Zipformer, which comes as an ONNX export alone, in the shape of icefall's AsrModel."""

import math
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn import functional

from egs.pretrain.local.exported import Exported
from egs.pretrain.local.zipformer import Linear, Zipformer
from splice_lhotse_recognisers.hf.frozen import fastest_dtype

from .transducer_loss import SILENCE, TransducerLoss

#: The frames of silence after which this streaming model has given up its last words.
TAIL = 45
#: Frames and the joiner's rows come in multiples of these, since torch compiles its kernels anew for each shape.
FRAME_STEP, ROW_STEP = 64, 128


def benchmark_loss(folder: Path, dtype: torch.dtype | None = None) -> TransducerLoss:
    """For `sl.fit(recogniser=f"transducer:{folder}", loss=...)`. By default, in the processor's fastest type."""
    model = ExportedModel(folder, dtype or fastest_dtype(torch.device("cpu")))
    return TransducerLoss(model, Tokeniser(folder / "tokens.txt"), TAIL)


class ExportedModel(nn.Module):
    """`dtype` is for its two large parts, the first convolutions and the joiner."""

    def __init__(self, folder: Path, dtype: torch.dtype) -> None:
        super().__init__()
        self.encoder = Zipformer(folder)
        self.encoder.embed = Narrowed(self.encoder.embed, dtype)  # type: ignore[assignment]
        self.decoder, self.joiner = Decoder(Exported(folder / "decoder.onnx")), Joiner(folder, dtype)

    def forward_encoder(self, features: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
        """(B, T, 80) -> (B, T', C) and the (B,) lengths. One at a time, so that little work is spent on padding."""
        window, hop, encoded = self.encoder.window, self.encoder.hop, []
        for matrix, length in zip(features, lengths.tolist(), strict=True):
            rest = (window - hop - length) % FRAME_STEP
            encoded.append(self.encoder(functional.pad(matrix[:length], (0, 0, 0, rest), value=SILENCE)[None])[0])
        return nn.utils.rnn.pad_sequence(encoded, batch_first=True), torch.tensor([len(each) for each in encoded])


class Narrowed(nn.Module):
    def __init__(self, module: nn.Module, dtype: torch.dtype) -> None:
        super().__init__()
        self.module, self.dtype = module, dtype

    def forward(self, values: Tensor) -> Tensor:
        with torch.autocast("cpu", torch.bfloat16, enabled=self.dtype == torch.bfloat16):
            return self.module(values).float()


class Decoder(nn.Module):
    """(B, U) tokens -> (B, U, C), each from the last few tokens."""

    def __init__(self, exported: Exported) -> None:
        super().__init__()
        self.embedding, self.kernel = exported["decoder.embedding.weight"], exported["decoder.conv.weight"]

    def forward(self, tokens: Tensor) -> Tensor:
        width, group, context = self.kernel.shape
        past = functional.pad(self.embedding[tokens].mT, (context - 1, 0))
        return functional.conv1d(past, self.kernel, groups=width // group).mT.relu()


class Joiner(nn.Module):
    """(..., C) twice -> (..., V)."""

    def __init__(self, folder: Path, dtype: torch.dtype) -> None:
        super().__init__()
        self.encoder_proj = nn.Identity()  # the export's encoder ends with it
        self.decoder_proj = Linear(Exported(folder / "decoder.onnx"), "decoder_proj")
        output = Linear(Exported(folder / "joiner.onnx"), "output_linear")
        self.weight, self.bias = output.weight.to(dtype), output.bias.to(dtype)

    def forward(self, frames: Tensor, predictions: Tensor, project_input: bool = False) -> Tensor:
        hidden = (frames + predictions).tanh_().to(self.weight.dtype)
        rows = hidden.flatten(0, -2)
        scores = functional.linear(functional.pad(rows, (0, 0, 0, -len(rows) % ROW_STEP)), self.weight, self.bias)
        return scores[: len(rows)].unflatten(0, hidden.shape[:-1])


class Tokeniser:
    """Stands in for the BPE model, which the export lacks. tokens.txt lists the commonest pieces first."""

    def __init__(self, path: Path) -> None:
        rows = (line.split() for line in path.read_text("utf-8").splitlines())
        self.numbers = {piece: int(number) for piece, number in rows if not piece.startswith("<")}
        self.longest = max(map(len, self.numbers))

    def __call__(self, text: str) -> list[int]:
        return [token for word in text.upper().split() for token in self._split(word)]

    def _split(self, word: str) -> list[int]:
        """The likeliest pieces, if a piece's probability falls as 1 / rank. Unknown letters are left out."""
        word = "▁" + "".join(letter for letter in word if letter in self.numbers)
        best: list[tuple[float, list[int]]] = [(0, [])]
        for end in range(1, len(word) + 1):
            starts = range(max(0, end - self.longest), end)
            pieces = ((best[start], token) for start in starts if (token := self.numbers.get(word[start:end])))
            best.append(min((cost + math.log(10 * token), [*tokens, token]) for (cost, tokens), token in pieces))
        return best[-1][1]
