"""Fits a model through the Zipformer of an icefall recipe. Run it from this repository, in icefall's environment.

    PYTHONPATH=icefall:icefall/egs/librispeech/ASR/zipformer python -m egs.icefall.run \\
        exp/pretrained.pt data/lang_bpe_500/bpe.model site-recordings/ model.safetensors

Add the flags that describe the model, as you would for the recipe's decode.py.
"""

import argparse
import functools
import logging
from pathlib import Path
from typing import Any

import sentencepiece
import torch
import train  # the recipe's own, as are the next two
from beam_search import greedy_search_batch
from lhotse import Fbank
from numpy.typing import NDArray
from scaling_converter import convert_scaled_to_non_scaled
from torch import Tensor
from torch.nn import functional

import splice_lhotse as sl

from .local.transducer_loss import SILENCE, TransducerLoss

#: The frames of silence that end an utterance. A causal model needs them to give up its last words.
TAIL = 30


class Encoder(torch.nn.Module):
    """The teacher. `model.encoder` alone will not do: it takes (T, B, C), and comes after `model.encoder_embed`."""

    def __init__(self, model: Any) -> None:
        super().__init__()
        self.model = model

    def forward(self, features: Tensor, lengths: Tensor) -> Tensor:
        """(B, T, 80) -> (B, T', C)."""
        return self.model.forward_encoder(features, lengths)[0]


def load_model(args: argparse.Namespace, pieces: Any) -> Any:
    params = train.get_params()
    params.update(vars(args), blank_id=pieces.piece_to_id("<blk>"), vocab_size=pieces.get_piece_size())
    params.sos_id = params.eos_id = pieces.piece_to_id("<sos/eos>")
    if params.causal and "," in params.chunk_size + params.left_context_frames:
        raise SystemExit("Give one --chunk-size and one --left-context-frames, or each call draws its own.")
    model = train.get_model(params)
    model.load_state_dict(torch.load(args.checkpoint, "cpu", weights_only=True)["model"])
    model.unk_id = pieces.piece_to_id("<unk>")
    # Its Balancer and Whiten layers alter gradients at random, even in eval mode. This takes them out.
    return convert_scaled_to_non_scaled(model.eval(), inplace=True)


@torch.no_grad()
def recognise(model: Any, pieces: Any, features: NDArray) -> str:
    padded = functional.pad(torch.from_numpy(features), (0, 0, 0, TAIL), value=SILENCE)
    encoded, counts = model.forward_encoder(padded[None], torch.tensor([len(padded)]))
    return pieces.decode(greedy_search_batch(model, encoded, counts)[0])


def main(args: argparse.Namespace) -> None:
    pieces = sentencepiece.SentencePieceProcessor(model_file=str(args.bpe_model))
    model = load_model(args, pieces)
    is_upper = pieces.unk_id() not in pieces.encode("E")

    def tokenise(text: str) -> list[int]:
        """In the case that the recipe wrote, and without the punctuation that it never saw."""
        return [token for token in pieces.encode(text.upper() if is_upper else text) if token != pieces.unk_id()]

    # With clean speech the encoder can teach. Without it, the model learns from the transcripts.
    source: dict[str, Any] = {"loss": TransducerLoss(model, tokenise, TAIL)}
    if args.clean:
        source = {"clean": args.clean, "teacher": Encoder(model)}
    judge = functools.partial(recognise, model, pieces)
    fitted = sl.fit(args.pipeline, noisy=args.noisy, frontend=Fbank(), recogniser=judge, minutes=args.minutes, **source)
    fitted.save(args.out)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("checkpoint", type=Path, help="pretrained.pt, from the recipe's export.py")
    parser.add_argument("bpe_model", type=Path)
    parser.add_argument("noisy", help="transcribed recordings from the site")
    parser.add_argument("out", type=Path)
    parser.add_argument("--clean", help="the same utterances without the noise")
    parser.add_argument("--pipeline")
    parser.add_argument("--minutes", type=float, default=15)
    parser.add_argument("--context-size", type=int, default=2)
    train.add_model_arguments(parser)
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    main(parser.parse_args())
