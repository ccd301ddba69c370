"""Fits and scores front ends on the open speech corpus. Every result is a file, so a run resumes."""

import dataclasses
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from lhotse import CutSet
from whisper_normalizer.english import EnglishTextNormalizer

import splice_lhotse as sl
from egs.common.experiment import name_for, remembered
from splice_lhotse.evaluation import Report, Score
from splice_lhotse.plugin import Recogniser

from .corpus import Corpus


@dataclass(frozen=True)
class Fit:
    """One run of `splice-lhotse fit` on a site's pairs."""

    #: A key of `Experiment.recognisers`.
    recogniser: str
    site: str
    #: judged: from audio, with --recogniser. stored: from the recogniser's features, and it is not named.
    way: Literal["judged", "stored"] = "judged"
    pipeline: str = "auto"


@dataclass
class Experiment:
    corpus: Corpus
    recognisers: dict[str, Recogniser]
    out: Path
    #: "test", or "validation" while options are chosen.
    part: str = "test"
    jobs: int = 1

    def fit(self, fit: Fit) -> dict[str, Any]:
        """The model's `path`, and the `seconds` and peak `megabytes` of a fit with default flags."""
        path = self.out / "models" / f"{name_for(*dataclasses.astuple(fit))}.safetensors"

        def run() -> dict[str, float]:
            sides = {"noisy": self.corpus.noisy("train", fit.site), "clean": self.corpus.clean("train")}
            flags = [f"--pipeline={fit.pipeline}"]
            if fit.way == "judged":
                flags.append(f"--recogniser={self.recognisers[fit.recogniser]}")
            else:
                names = {"noisy": fit.site, "clean": "clean"}
                sides = {side: self._stored(fit.recogniser, names[side], cuts) for side, cuts in sides.items()}
            flags += [f"--{side}={source}" for side, source in sides.items()]
            return _measured([sys.executable, "-m", "splice_lhotse", "fit", str(path), *flags])

        return {"path": path, **remembered(path.with_suffix(".json"), run)}

    def _stored(self, recogniser: str, name: str, cuts: Path) -> Path:
        """A Kaldi data directory, which does not say what made its features."""
        folder = self.out / "features" / recogniser / name
        if not folder.exists():
            sl.apply(None, cuts, folder, frontend=self.recognisers[recogniser].frontend(), jobs=self.jobs)
        return folder

    def report(self, fit: Fit, site: str) -> Report:
        """The fit's errors at a site, or on "clean" speech, beside those of no front end."""
        scores = self._scores(fit.recogniser, site, None) + self._scores(fit.recogniser, site, self.fit(fit)["path"])
        return Report(scores, baseline="none")

    def _scores(self, recogniser: str, site: str, model: Path | None) -> list[Score]:
        def decode() -> list[dict[str, Any]]:
            manifest = self.corpus.clean(self.part) if site == "clean" else self.corpus.noisy(self.part, site)
            cuts = list(CutSet.from_file(manifest))
            report = sl.evaluate(
                {"fitted" if model else "none": model},
                CutSet.from_cuts(cuts[::3] if recogniser == "PocketSphinx" else cuts),  # it is slow
                recogniser=self.recognisers[recogniser],
                frontend="recogniser",
                normaliser=EnglishTextNormalizer(),
                jobs=self.jobs,
            )
            return [dataclasses.asdict(each) for each in report.scores]

        path = self.out / "scores" / self.part / recogniser / site / f"{model.stem if model else 'none'}.json"
        return [_capped(Score(**each)) for each in remembered(path, decode)]


def _capped(score: Score) -> Score:
    """No more errors than words, so that one looping hypothesis cannot swamp a set."""
    return dataclasses.replace(score, insertions=score.insertions - max(0, score.errors - score.words))


def _measured(command: list[str]) -> dict[str, float]:
    start, process = time.perf_counter(), subprocess.Popen(command)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This failed: {' '.join(command)}")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return {"seconds": time.perf_counter() - start, "megabytes": megabytes}
