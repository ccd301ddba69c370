"""What the two site benchmarks share: their corpus, their flags, and how a table says where it is from."""

import argparse
import datetime
import platform
from collections.abc import Mapping, Sequence
from pathlib import Path

import torch
from lhotse import CutSet

import splice_lhotse as sl
from egs.librispeech.local.corpus import Corpus

from .manual import TABLES
from .table import markdown

RESULT_HEADINGS = ("none", "with it", "ratio", "undamaged speech", "model", "cost of the fit")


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


def result_cells(
    rates: Sequence[float], undamaged: Sequence[float] | None, model: Path, cost: Mapping[str, float]
) -> list[str]:
    """Under RESULT_HEADINGS. The rates are without the model and with it."""
    before, after = rates
    return [
        *(f"{before:.1f}", f"{after:.1f}", f"{after / before:.2f}"),
        "{:.1f} to {:.1f}".format(*undamaged) if undamaged else "",
        sl.load(model).training.get("choice", {}).get("chosen", ""),
        f"{cost['seconds'] / 60:.1f} min, {cost['megabytes'] / 1000:.1f} GB",
    ]


def write_row(name: str, headings: Sequence[str], key: list[str], figures: list[str], args: argparse.Namespace) -> None:
    """Into the manual's table, in place of the row that starts with `key`. Validation figures stay in --exp.

    A whole table takes hours, so each row names its own run.
    """
    path = (args.exp if args.validation else TABLES) / f"{name}.md"
    lines = path.read_text("utf-8").splitlines()[2:] if path.exists() else []
    rows = {tuple(cells[: len(key)]): cells for cells in (line[2:-2].split(" | ") for line in lines)}
    speakers = "" if args.every == 1 else f", one test speaker in {args.every}"
    run = f"{datetime.date.today()}, {torch.get_num_threads()} × {platform.machine()}{speakers}"
    rows[tuple(key)] = [*key, *figures, run]
    path.write_text(markdown([*headings, "run"], sorted(rows.values())), "utf-8")
    print(*rows[tuple(key)], sep="  ", flush=True)
