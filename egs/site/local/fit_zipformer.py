"""Fits through the Zipformer's loss. That is a Python function, which `splice-lhotse fit` cannot name."""

import argparse
import logging
import sys
from pathlib import Path

from whisper_normalizer.english import EnglishTextNormalizer

sys.path.insert(0, str(Path(__file__).resolve().parents[3]))

import splice_lhotse as sl
from egs.icefall.local.benchmark_model import benchmark_loss


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path, help="the file to write")
    parser.add_argument("--noisy", required=True)
    parser.add_argument("--zipformer", type=Path, required=True)
    parser.add_argument("--minutes", type=float, required=True)
    args = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("splice_lhotse").setLevel(logging.INFO)
    sl.fit(
        noisy=args.noisy,
        recogniser=f"transducer:{args.zipformer}",
        loss=benchmark_loss(args.zipformer),
        normaliser=EnglishTextNormalizer(),
        minutes=args.minutes,
        output=args.model,
    )


if __name__ == "__main__":
    main()
