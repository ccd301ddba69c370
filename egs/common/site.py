"""What the two site benchmarks share: their corpus, their flags, and how a table says where it is from."""

import argparse
import datetime
import os
import platform
from collections.abc import Iterable, Sequence
from pathlib import Path

from lhotse import CutSet

from egs.librispeech.local.corpus import Corpus

from .table import markdown

TABLES = Path(__file__).parents[2] / "docs" / "tables"


def site_parser(description: str | None, exp: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--train", type=Path, nargs="+", required=True, help="LibriSpeech train-clean-5 and dev-clean")
    parser.add_argument("--test", type=Path, required=True, help="LibriSpeech test-clean, or a part of it")
    parser.add_argument("--noise", type=Path, nargs="+", required=True, help="folders of Moodist's recordings")
    parser.add_argument("--rooms", type=Path, required=True, help="holds train/ and test/, with 16 kHz FLAC responses")
    parser.add_argument("--exp", type=Path, default=Path(exp), help="keeps every result, so that a run resumes")
    parser.add_argument("--only", nargs="+", default=[""], help="only the rows whose name holds one of these texts")
    parser.add_argument("--minutes", type=float, default=15, help="each fit's budget")
    parser.add_argument("--every", type=int, default=1, help="score only the first of every so many speakers")
    parser.add_argument("--validation", action="store_true", help="score on the split for choosing options")
    parser.add_argument("--jobs", type=int, default=1, help="for mixing and scoring")
    return parser


def open_corpus(args: argparse.Namespace) -> Corpus:
    return Corpus(args.train, args.test, args.noise, args.rooms, args.exp.absolute().parent / "cuts", args.jobs)


def scored_speech(corpus: Corpus, site: str, args: argparse.Namespace) -> CutSet:
    """Whole speakers, so that their statistics are those of the full set."""
    cuts = list(CutSet.from_file(corpus.recordings("validation" if args.validation else "test", site)))
    speakers = sorted({cut.supervisions[0].speaker for cut in cuts})[:: args.every]
    return CutSet.from_cuts(cut for cut in cuts if cut.supervisions[0].speaker in speakers)


def write_table(name: str, headings: Sequence[str], rows: Iterable[Sequence[str]], args: argparse.Namespace) -> None:
    """Into the manual, with its run and its machine. Figures of the validation split stay in --exp."""
    speakers = "all speakers" if args.every == 1 else f"one speaker in {args.every}"
    text = (
        f"{markdown(headings, rows)}\nRun on {datetime.date.today()} by `egs/{name.split('-')[0]}/run.py`, scoring "
        f"{speakers} of the test set, on {platform.system()} {platform.machine()} with {os.cpu_count()} cores.\n"
    )
    ((args.exp if args.validation else TABLES) / f"{name}.md").write_text(text, "utf-8")
    print(text)
