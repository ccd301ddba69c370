"""Fits and scores front ends on the open speech corpus. Every result is a file, so a run resumes."""

import dataclasses
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from lhotse import CutSet
from whisper_normalizer.english import EnglishTextNormalizer

import splice_lhotse as sl
from egs.common.cost import cost_of
from egs.common.experiment import name_for, remembered
from splice_lhotse.evaluation import Report, Score
from splice_lhotse.plugin import Recogniser

from .corpus import Corpus

BUILTIN = "builtin:speech"
NORMALISER = EnglishTextNormalizer()
FIT = (sys.executable, "-m", "splice_lhotse", "fit")
FIT_TAUGHT = (sys.executable, str(Path(__file__).with_name("fit_taught.py")))


@dataclass(frozen=True)
class Fit:
    """One run of `splice-lhotse fit` on a site's pairs."""

    #: A key of `Experiment.recognisers`.
    recogniser: str
    site: str
    #: judged: from audio, with --recogniser. stored: from the recogniser's features, and it is not named.
    #: taught: from audio, through the recogniser's encoder.
    #: pretrained: nothing is fitted, and `pipeline` names a built-in model.
    way: Literal["judged", "stored", "taught", "pretrained"] = "judged"
    pipeline: str = "auto"
    flags: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        return " ".join([self.site, *self.flags])


@dataclass
class Experiment:
    corpus: Corpus
    recognisers: dict[str, Recogniser]
    out: Path
    #: "test", or "validation" while options are chosen.
    part: str = "test"
    jobs: int = 1

    def fit(self, fit: Fit) -> dict[str, Any]:
        """The model's `path`, and the `seconds` and peak `megabytes` of the fit."""
        path = self.out / "models" / f"{name_for(*dataclasses.astuple(fit))}.safetensors"

        def run() -> dict[str, float]:
            sides = {"noisy": self.corpus.noisy("train", fit.site), "clean": self.corpus.clean("train")}
            flags = [f"--pipeline={fit.pipeline}", *fit.flags]
            if fit.way == "judged":
                flags.append(f"--recogniser={self.recognisers[fit.recogniser]}")
            elif fit.way == "taught":
                flags.append(f"--teacher={self.recognisers[fit.recogniser]}")
            else:
                names = {"noisy": fit.site, "clean": "clean"}
                sides = {side: self._stored(fit.recogniser, names[side], cuts) for side, cuts in sides.items()}
            flags += [f"--{side}={source}" for side, source in sides.items()]
            program = FIT_TAUGHT if fit.way == "taught" else FIT
            return cost_of([*program, str(path), *flags])._asdict()

        return {"path": path, **remembered(path.with_suffix(".json"), run)}

    def _stored(self, recogniser: str, name: str, cuts: Path) -> Path:
        """A Kaldi data directory, which does not say what made its features."""
        folder = self.out / "features" / recogniser / name
        if not folder.exists():
            sl.apply(None, cuts, folder, frontend=self.recognisers[recogniser].frontend(), jobs=self.jobs)
        return folder

    def manifest(self, site: str, part: str | None = None) -> Path:
        """The speech at a site, or the "clean" speech."""
        return self.corpus.clean(part or self.part) if site == "clean" else self.corpus.noisy(part or self.part, site)

    def report(self, fit: Fit, site: str) -> Report:
        """The fit's errors at a site, beside those of no front end."""
        model = fit.pipeline if fit.way == "pretrained" else self.fit(fit)["path"]
        ours = self.scores(fit.recogniser, site, name_for(*dataclasses.astuple(fit)), model=model)
        return Report(self.scores(fit.recogniser, site, "none") + ours, baseline="none")

    def scores(
        self,
        recogniser: str,
        site: str,
        name: str,
        cuts: Callable[[], CutSet] | None = None,
        model: str | Path | None = None,
        part: str | None = None,
    ) -> list[Score]:
        """The scores under that name: of the site's speech or of other cuts, behind a model or behind nothing."""

        def decode() -> list[dict[str, Any]]:
            speech = list(cuts() if cuts else CutSet.from_file(self.manifest(site, part)))
            is_sphinx = recogniser == "PocketSphinx"
            # PocketSphinx's 13 cepstra are too few for the pretrained model.
            audible = self.recognisers[recogniser].takes == "audio" or (is_sphinx and model == BUILTIN)
            report = sl.evaluate(
                {name: model},
                CutSet.from_cuts(speech[::3] if is_sphinx else speech),  # it is slow
                recogniser=self.recognisers[recogniser],
                recogniser_takes="audio" if audible else "features",
                frontend=None if audible else "recogniser",
                normaliser=NORMALISER,
                jobs=self.jobs,
            )
            return [dataclasses.asdict(score) for score in report.scores]

        path = self.out / "scores" / (part or self.part) / recogniser / site / f"{name}.json"
        return [Score(**fields) for fields in remembered(path, decode)]
