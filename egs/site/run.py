"""Fits models for neural recognisers from a site's transcribed recordings, and sets them beside the pretrained one."""

import argparse
import collections
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from lhotse import CutSet, SupervisionSegment
from lhotse.utils import fastcopy
from whisper_normalizer.english import EnglishTextNormalizer

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

import splice_lhotse as sl
from egs.common.cost import cost_of
from egs.common.experiment import name_for, remembered
from egs.common.site import RESULT_HEADINGS, open_corpus, result_cells, scored_speech, site_parser, write_row
from egs.librispeech.local.corpus import Corpus

ZIPFORMER, PRETRAINED = "Zipformer", "builtin:speech-2"
WHISPER_OPTIONS = {"language": "en", "beams": 1}
#: Each one's name, and its options.
HUB: dict[str, tuple[str, dict[str, Any]]] = {
    "Whisper tiny": ("hf:openai/whisper-tiny", WHISPER_OPTIONS),
    "Whisper base": ("hf:openai/whisper-base", WHISPER_OPTIONS),
    "wav2vec 2.0": ("hf:facebook/wav2vec2-base-960h", {}),
}
#: The minutes of a site's recordings.
SITE_MINUTES = 30
HEADINGS = ("recogniser", "site", "transcripts", "pretrained", "against it", *RESULT_HEADINGS, "capped")


class Row(NamedTuple):
    recogniser: str
    site: str
    #: The minutes of recordings that the fit is given. Beyond the site's own they are copies, which test the memory.
    speech: int = SITE_MINUTES
    #: Its budget, as a multiple of --minutes.
    patience: int = 1
    #: Without the loss, the fit gets the rest of the half hour too, untranscribed.
    has_loss: bool = True

    @property
    def copies(self) -> int:
        return self.speech // SITE_MINUTES

    def cells(self) -> list[str]:
        speech = f"{self.copies} copies of {SITE_MINUTES} min" if self.copies > 1 else f"{self.speech} min"
        return [self.recogniser, self.site, speech + ("" if self.has_loss else ", no loss")]


ROWS = [
    *(Row(ZIPFORMER, site) for site in "VCSAR"),
    *(Row(ZIPFORMER, "V", speech) for speech in (15, 5, 300)),
    Row(ZIPFORMER, "S", 5, has_loss=False),
    *(Row("Whisper tiny", site) for site in "VCA"),
    Row("Whisper base", "V", patience=2),
    Row("wav2vec 2.0", "V"),
]


@dataclass(frozen=True)
class Benchmark:
    corpus: Corpus
    args: argparse.Namespace

    def figures(self, row: Row) -> list[str]:
        model, cost = self.fitted(row)
        scores = self.scored(row, row.site, [None, PRETRAINED, model])
        none, pretrained, fitted = scores["rates"]
        undamaged = self.scored(row, "clean", [None, model])["rates"]
        results = result_cells((none, fitted), undamaged, model, cost)
        capped = " and ".join(f"{errors / scores['capped'][0]:.2f}" for errors in scores["capped"][1:])
        return [f"{pretrained / none:.2f}", scores["verdict"], *results, capped]

    def fitted(self, row: Row) -> tuple[Path, dict[str, Any]]:
        """By the command that a user would type."""
        path = self.args.exp / f"{name_for(*row)}.safetensors"
        flags = [str(path), f"--noisy={self.recordings(row)}", f"--minutes={row.patience * self.args.minutes}"]
        if row.recogniser == ZIPFORMER and row.has_loss:
            command = [str(Path(__file__).parent / "local" / "fit_zipformer.py"), f"--zipformer={self.args.zipformer}"]
        else:
            recogniser, options = self.recogniser(row)
            command = ["-m", "splice_lhotse", "fit", f"--recogniser={recogniser}"]
            flags += [f"--recogniser-option={key}={value}" for key, value in options.items()]
            flags.append("--normaliser=whisper_normalizer.english:EnglishTextNormalizer")
        return path, remembered(
            path.with_suffix(".json"), lambda: cost_of([sys.executable, *command, *flags])._asdict()
        )

    def recogniser(self, row: Row) -> tuple[str, dict[str, Any]]:
        return HUB.get(row.recogniser, (f"transducer:{self.args.zipformer}", {}))

    def recordings(self, row: Row) -> Path:
        site = CutSet.from_file(self.corpus.recordings("site", row.site))
        cuts = list(site.repeat(row.copies) if row.copies > 1 else site)
        count = np.searchsorted(np.cumsum([cut.duration for cut in cuts]), 60 * row.speech)
        rest = [] if row.has_loss else [cut.map_supervisions(_untranscribed) for cut in cuts[count:]]
        CutSet.from_cuts(cuts[:count] + rest).to_file(path := self.args.exp / f"{name_for(*row)}.jsonl.gz")
        return path

    def scored(self, row: Row, site: str, models: list[Path | str | None]) -> dict[str, Any]:
        """Each model's error rate and its capped errors, and the verdict on the last against the one before it."""
        recogniser, options = self.recogniser(row)

        def compute() -> dict[str, Any]:
            report = sl.evaluate(
                {str(model): model for model in models},
                scored_speech(self.corpus, site, self.args),
                recogniser=recogniser,
                recogniser_options=options,
                normaliser=EnglishTextNormalizer(),
                jobs=self.args.jobs,
            )
            report.baseline = str(models[-2])
            comparison = report.compare(str(models[-1]))
            assert comparison
            capped = collections.Counter[str]()
            for score in report.scores:
                capped[score.system] += min(score.errors, score.words)
            return {
                "rates": [report.total(str(model)).wer for model in models],
                "capped": [capped[str(model)] for model in models],
                "verdict": comparison.verdict,
            }

        name = name_for("scores", *row, site, self.args.validation, self.args.every)
        return remembered(self.args.exp / f"{name}.json", compute)


def _untranscribed(said: SupervisionSegment) -> SupervisionSegment:
    return fastcopy(said, text=None)


def main() -> None:
    parser = site_parser(__doc__, "exp/site")
    parser.add_argument("--zipformer", type=Path, required=True, help="the benchmark's ONNX export")
    args = parser.parse_args()
    args.exp.mkdir(parents=True, exist_ok=True)
    benchmark = Benchmark(open_corpus(args), args)
    for row in ROWS:
        if any(text in " ".join(row.cells()) for text in args.only):
            write_row("site-neural", HEADINGS, row.cells(), benchmark.figures(row), args)


if __name__ == "__main__":
    main()
