"""Trains two GMM systems on clean speech, fits models from a site's recordings, and scores them with Kaldi.

It needs Kaldi's programs on the PATH, and its scripts under KALDI_ROOT.
"""

import argparse
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

import splice_lhotse as sl
from egs.common.cost import cost_of
from egs.common.experiment import name_for, remembered
from egs.common.site import RESULT_HEADINGS, open_corpus, result_cells, scored_speech, site_parser, write_row
from egs.kaldi.local.systems import SETTINGS, Systems
from egs.librispeech.local.corpus import Corpus

HEADINGS = ("system", "site", "fit", *RESULT_HEADINGS)


@dataclass(frozen=True)
class Fit:
    title: str
    pipeline: str = "auto"
    #: Audio or features come with their transcripts. Pairs are features with their true clean side.
    given: Literal["audio", "features", "pairs"] = "features"


WITH_AUDIO, FROM_FEATURES = Fit("default, with audio", given="audio"), Fit("default, from feats.scp")
PAPERS = (
    Fit("`mmi-splice`", "mmi-splice"),
    Fit("`p-splice`", "p-splice"),
    Fit("`smooth(splice)`, true pairs", "smooth(splice)", "pairs"),
)
ROWS = [
    *((system, site, fit) for system in ("tri1", "tri2b") for site in "NV" for fit in (WITH_AUDIO, FROM_FEATURES)),
    *(("tri1", site, fit) for site in "NV" for fit in PAPERS),
]


@dataclass(frozen=True)
class Benchmark:
    corpus: Corpus
    systems: Systems
    args: argparse.Namespace

    def figures(self, system: str, site: str, fit: Fit) -> list[str]:
        model, cost = self.fitted(system, site, fit)
        rates = [self.error_rate(system, site, one) for one in (None, model)]
        undamaged = [self.error_rate(system, "clean", one) for one in (None, model) if fit.pipeline == "auto"]
        return result_cells(rates, undamaged, model, cost)

    def fitted(self, system: str, site: str, fit: Fit) -> tuple[Path, dict[str, Any]]:
        """By the command that a user would type."""
        path = self.systems.folder / "models" / f"{name_for(system, site, fit.given, fit.pipeline)}.safetensors"
        path.parent.mkdir(exist_ok=True)
        noisy = self.corpus.recordings("site", site) if fit.given == "audio" else self.site_features(site)
        flags = [f"--noisy={noisy}", f"--pipeline={fit.pipeline}", f"--minutes={self.args.minutes}"]
        if fit.given == "pairs":
            flags += [f"--clean={self.site_features('clean')}", "--pair-pattern=([0-9]+-[0-9]+-[0-9]+)"]
        else:
            flags.append(f"--recogniser=kaldi:{self.systems.folder / 'exp' / system}")
            flags += [f"--recogniser-option={key}={value}" for key, value in SETTINGS.items()]
        command = [sys.executable, "-m", "splice_lhotse", "fit", str(path), *flags]
        return path, remembered(path.with_suffix(".json"), lambda: cost_of(command)._asdict())

    def site_features(self, site: str) -> Path:
        """A data directory with no wav.scp."""
        folder = self.systems.folder / "data" / f"site_{site}"
        if not folder.exists():
            sl.apply(None, self.corpus.recordings("site", site), folder, frontend=self.systems.conf)
            (folder / "wav.scp").unlink(missing_ok=True)
        return folder

    def error_rate(self, system: str, site: str, model: Path | None) -> float:
        name = name_for(site, self.args.validation, self.args.every, model.stem if model else "none")
        folder = self.systems.folder / "data" / name
        if not folder.exists():
            speech = scored_speech(self.corpus, site, self.args)
            sl.apply(model, speech, folder, frontend=self.systems.conf, jobs=self.args.jobs)
        errors, words = self.systems.errors(system, folder)
        return 100 * errors / words


def main() -> None:
    args = site_parser(__doc__, "exp/kaldi").parse_args()
    if "KALDI_ROOT" not in os.environ:
        raise SystemExit("Set KALDI_ROOT to a clone of Kaldi, whose egs/wsj/s5 has the scripts.")
    corpus, systems = open_corpus(args), Systems(args.exp.absolute(), Path(os.environ["KALDI_ROOT"]), args.jobs)
    systems.train(corpus)
    benchmark = Benchmark(corpus, systems, args)
    for system, site, fit in ROWS:
        key = [system, site, fit.title]
        if any(text in " ".join(key) for text in args.only):
            write_row("kaldi-sites", HEADINGS, key, benchmark.figures(system, site, fit), args)


if __name__ == "__main__":
    main()
