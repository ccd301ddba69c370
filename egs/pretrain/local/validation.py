"""Scores a student on the open speech benchmark's validation split, whose speakers training never hears."""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from lhotse import CutSet
from numpy.typing import NDArray
from whisper_normalizer.english import EnglishTextNormalizer

import splice_lhotse as sl
from splice_lhotse.features.layout import KALDI_FLOOR
from splice_lhotse.plugin import Filterbank, Recogniser

from .batches import HOP, example, kaldi_bands
from .student import Student
from .teachers import Sides, Teachers

SITES = ("A", "B", "R")
#: The teacher's distance varies so little that the first seconds of every fourth utterance tell it.
EVERY, SAMPLES = 4, 800 * HOP


@dataclass(frozen=True)
class Validation:
    #: The folder `cuts/validation` that egs/librispeech makes.
    cuts: Path
    teachers: Teachers
    zipformer: str

    def _speech(self, site: str) -> CutSet:
        return CutSet.from_file(self.cuts / ("clean.jsonl.gz" if site == "clean" else f"{site}/mix/noisy.jsonl.gz"))

    @functools.cache  # noqa: B019  there is one of these
    def _audio(self, site: str) -> dict[str, tuple[NDArray, str]]:
        cuts = self._speech(site)
        return {cut.id: (cut.load_audio()[0, : cut.num_samples // HOP * HOP], cut.supervisions[0].text) for cut in cuts}

    @torch.no_grad()
    def distance(self, student: Student, dry: float) -> float:
        """Whisper's distance, averaged over the sites."""
        distances = []
        for site in SITES:
            pairs = list(zip(self._audio(site).values(), self._audio("clean").values(), strict=True))[::EVERY]
            for (noisy, _), (clean, _) in pairs:
                fields = example(noisy[:SAMPLES], clean[:SAMPLES], student.filterbank, None, taught=True)
                heard, *sides = (torch.from_numpy(field)[None] for field in fields)
                log_gains = student(heard, dry, flush=True)[1]
                distances.append(self.teachers.distance("Whisper", log_gains, student.filterbank, Sides(*sides)))
        return float(np.mean(distances))

    @torch.no_grad()
    def error_rate(self, student: Student, dry: float) -> float:
        """The Zipformer's word error rate over the sites."""
        audio = {f"{site}-{id}": samples for site in SITES for id, samples in self._audio(site).items()}
        report = sl.evaluate(
            {"": None},
            {id: _enhanced(student, dry, samples) for id, (samples, _) in audio.items()},
            text={id: text for id, (_, text) in audio.items()},
            recogniser=self.zipformer,
            normaliser=EnglishTextNormalizer(),
            jobs=torch.get_num_threads(),
        )
        return report.total("").wer or 0.0

    def error_rate_behind(self, model: sl.Model | None, recogniser: Recogniser) -> float:
        """A recogniser's word error rate over the sites, behind a finished model, as the benchmark counts it."""
        scores = []
        for site in SITES:
            report = sl.evaluate(
                {"": model},
                self._speech(site),
                recogniser=recogniser,
                frontend="recogniser",
                normaliser=EnglishTextNormalizer(),
                jobs=torch.get_num_threads(),
            )
            scores += report.scores
        return 100 * sum(score.errors for score in scores) / sum(score.words for score in scores)


def _enhanced(student: Student, dry: float, samples: NDArray) -> NDArray:
    heard = torch.from_numpy(kaldi_bands(samples, student.filterbank))
    log_gains = student(heard[None], dry, flush=True)[1][0].numpy() @ student.filterbank.onto(Filterbank())
    return np.maximum(kaldi_bands(samples, Filterbank()) + log_gains, KALDI_FLOOR)
