"""Fits and scores systems on a corpus with Aurora-2's layout. Every result is a file, so a run resumes."""

import hashlib
import json
import random
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

import splice_lhotse as sl
from splice_lhotse.hmm import Recogniser

from .remixing import with_fresh_noise
from .systems import System

SETS = ("A", "B", "C")
NORMALISERS = ("cmn", "mvn", "heq", "cgn")
#: What each kind of recogniser is trained on, and how many Gaussians a state gets for that.
SPEECH = {
    "frozen": "clean",
    "pseudo-cleaned": "clean",
    "multi-condition": "noisy",
    "retrained": "noisy",
    "remixed": "remixed",
}
GAUSSIANS = {"clean": 4, "noisy": 8, "remixed": 16}
#: As a share of the overall variance.
LOW_FLOOR = 0.01


def name_for(*parts: object) -> str:
    """A readable file name that differs whenever the parts do."""
    text = " ".join(map(str, parts))
    return f"{re.sub(r'[^a-z0-9]+', '-', text.lower()).strip('-')[:80]}-{hashlib.sha256(text.encode()).hexdigest()[:6]}"


def remembered(path: Path, compute: Callable[[], Any]) -> Any:
    """The JSON at the path, computed first if it is not there."""
    if not path.exists():
        text = json.dumps(compute())
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_text(text)
        path.with_suffix(".part").replace(path)
    return json.loads(path.read_text())


@dataclass
class Experiment:
    #: Holds train/, A/, B/ and C/, each with noisy.jsonl.gz, and where they exist clean and noise.
    cuts: Path
    out: Path
    frontend: Path
    jobs: int = 1
    #: For log-mel features, the cepstra that the recogniser makes of them.
    cepstra: int = 0
    states: int = 10

    def features(self, part: str, side: str = "noisy") -> Path:
        folder = self.out / "features" / part / side
        if not folder.exists():
            sl.apply(None, self.cuts / part / f"{side}.jsonl.gz", folder, frontend=self.frontend, jobs=self.jobs)
            (folder / "cmvn.scp").unlink()  # or `auto` would expect a recogniser that removes each speaker's mean
        return folder

    def _training_data(self, system: System) -> dict[str, Any]:
        rows = {name: _table(self.features("train") / name) for name in ("utt2num_frames", "utt2spk")}
        ids = [id for id, speaker in rows["utt2spk"].items() if speaker != system.without]
        random.Random(0).shuffle(ids)
        if system.minutes:
            ids = ids[: round(len(ids) * system.minutes * 6000 / sum(int(rows["utt2num_frames"][id]) for id in ids))]

        def side(name: str, wanted: list[str]) -> Any:
            folder, kept = self.features("train", name), set(wanted)
            return (
                folder
                if len(kept) == len(rows["utt2spk"])
                else (utterance for utterance in sl.read(folder) if utterance.id in kept)
            )

        if system.data == "unpaired":
            return {"noisy": _untranscribed(side("noisy", ids[::2])), "clean": side("clean", ids[1::2])}
        if system.data == "noisy":
            return {"noisy": _untranscribed(sl.read(self.features("train")))}
        return {"noisy": side("noisy", ids), "clean": side("clean", ids) if system.data == "pairs" else None}

    def _noise(self, part: str, system: System) -> Path | None:
        return self.features(part, "noise") if "noise=true" in (system.pipeline or "") else None

    def model(self, system: System) -> tuple[Path | None, float]:
        """The fitted model's file, and the seconds that fitting took."""
        if system.pipeline is None:
            return None, 0.0
        pipeline = system.pipeline
        path = self.out / "models" / f"{name_for(replace(system, own_cmn=False))}.safetensors"

        def fit() -> float:
            text = pipeline
            if "mmi-splice" in text:  # it trains through the recogniser that will decode
                text = text.replace("mmi-splice", f'mmi-splice(recogniser="{self.recogniser(system)}")')
            data = {**self._training_data(system), "noise": self._noise("train", system)}
            start = time.perf_counter()
            sl.fit(text, **data, frontend=self.frontend, jobs=self.jobs, output=path)
            return time.perf_counter() - start

        return path, remembered(path.with_suffix(".json"), fit)

    def recogniser(self, system: System) -> Path:
        speech = SPEECH[system.recogniser]
        through = system
        if system.recogniser not in ("pseudo-cleaned", "retrained"):
            stages = [stage for stage in (system.pipeline or "").split(" | ") if stage in NORMALISERS]
            through = System("cmn" if system.own_cmn else stages[-1] if stages else None)
        options: dict[str, Any] = {"gaussians": GAUSSIANS[speech]}
        if speech != "clean" or system.low_floor:
            options["variance_floor"] = LOW_FLOOR
        path = self.out / "recognisers" / f"{name_for(speech, through, options)}.safetensors"
        if not path.exists():
            source, archive = self._training_speech(speech), path.with_suffix(".ark")
            one_group = dict.fromkeys(_table(source / "utt2spk"), "clean") if speech == "clean" else None
            sl.apply(self.model(through)[0], source, archive, utt2env=one_group, jobs=self.jobs)
            options |= {"states": self.states, "subtract_mean": False, "cepstra": self.cepstra, "jobs": self.jobs}
            sl.train_recogniser(archive, text=source / "text", **options).save(path)
            archive.unlink()
        return path

    def _training_speech(self, kind: str) -> Path:
        if kind != "remixed":
            return self.features("train", kind)
        folder = self.out / "features/train/remixed"
        if not folder.exists():
            sl.apply(None, with_fresh_noise(self.features("train"), self.features("train", "clean")), folder)
        return folder

    def score(self, system: System) -> dict[str, Any]:
        """`rows` holds the set, the condition, the string, its words and its errors for each test utterance."""

        def compute() -> dict[str, Any]:
            model, seconds = self.model(system)
            recogniser = replace(Recogniser.load(self.recogniser(system)), subtract_mean=system.own_cmn)
            rows = []
            for part in SETS:
                noise = self._noise(part, system)
                rows += rows_of(
                    part,
                    sl.evaluate({"": model}, self.features(part), recogniser=recogniser, noise=noise, jobs=self.jobs),
                )
            return {"rows": rows, "fit_seconds": seconds}

        return remembered(self.out / "scores" / f"{name_for(system, system.recogniser_title)}.json", compute)

    def speed(self, system: System) -> float:
        """How many times faster than real time `Model.apply` is, on one thread."""
        model = sl.load(str(self.model(system)[0]))
        utterances = list(islice(sl.read(self.features("B")), 500))
        with threadpool_limits(1):
            start = time.process_time()
            frames = sum(len(model.apply(utterance.features)) for utterance in utterances)
            return frames / 100 / (time.process_time() - start)


def rows_of(part: str, report: Any) -> list[list[Any]]:
    """An utterance's id is its string's, a hyphen and its condition."""
    return [
        [part, score.condition, score.id.removesuffix(f"-{score.condition}"), score.words, score.errors]
        for score in report.scores
    ]


def _untranscribed(utterances: Iterator[Any]) -> Iterator[Any]:
    return (utterance.replace(text=None) for utterance in utterances)


def _table(path: Path) -> dict[str, str]:
    return dict(line.split(maxsplit=1) for line in path.read_text().splitlines())
