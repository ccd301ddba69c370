"""Fits through a recogniser's own encoder. The Zipformer's is a torch module, which `splice-lhotse fit` cannot name."""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[3]))

import splice_lhotse as sl
from egs.pretrain.local.zipformer import Zipformer
from splice_lhotse_recognisers import Transducer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path, help="the file to write")
    parser.add_argument("--noisy", required=True)
    parser.add_argument("--clean", required=True)
    parser.add_argument("--pipeline", required=True)
    parser.add_argument("--teacher", required=True, help="whisper:DIR, or transducer:DIR for the benchmark's Zipformer")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    kind, _, folder = args.teacher.partition(":")
    is_zipformer = kind == Transducer.name
    sl.fit(
        args.pipeline,
        noisy=args.noisy,
        clean=args.clean,
        teacher=Zipformer(Path(folder)) if is_zipformer else args.teacher,
        frontend=Transducer(folder).frontend() if is_zipformer else None,  # Whisper names its own
        jobs=args.jobs,
        output=args.model,
    )


if __name__ == "__main__":
    main()
