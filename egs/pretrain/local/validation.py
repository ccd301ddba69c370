"""Scores a student on the open speech benchmark's validation split, whose speakers training never hears."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lhotse import CutSet
from numpy.typing import NDArray
from torch import nn
from whisper_normalizer.english import EnglishTextNormalizer

import splice_lhotse as sl
from splice_lhotse.core.layout import KALDI_FLOOR
from splice_lhotse.plugin import Filterbank
from splice_lhotse_methods.networks.gain.teacher import Teacher

from .batches import HOP, example, kaldi_bands
from .student import Student
from .training import CPU, DTYPE

SITES = ("A", "B", "R")
#: The teacher's distance varies so little that the first seconds of every fourth utterance tell it.
EVERY, SAMPLES = 4, 800 * HOP


@dataclass(frozen=True)
class Validation:
    #: The folder `cuts/validation` that egs/librispeech makes.
    cuts: Path
    encoder: nn.Module
    zipformer: str

    @functools.cache  # noqa: B019  there is one of these
    def _audio(self, site: str) -> dict[str, tuple[NDArray, str]]:
        cuts = CutSet.from_file(self.cuts / ("clean.jsonl.gz" if site == "clean" else f"{site}/mix/noisy.jsonl.gz"))
        return {cut.id: (cut.load_audio()[0, : cut.num_samples // HOP * HOP], cut.supervisions[0].text) for cut in cuts}

    @torch.no_grad()
    def distance(self, student: Student) -> float:
        """The teacher's loss, averaged over the sites."""
        teacher, losses = Teacher(self.encoder, CPU, DTYPE), []
        for site in SITES:
            pairs = list(zip(self._audio(site).values(), self._audio("clean").values(), strict=True))[::EVERY]
            for (noisy, _), (clean, _) in pairs:
                fields = example(noisy[:SAMPLES], clean[:SAMPLES], student.filterbank, None, taught=True)
                heard, *sides = (torch.from_numpy(each)[None] for each in fields)
                losses.append(student.losses(teacher, student(heard, flush=True), sides)[1].item())
        return float(np.mean(losses))

    @torch.no_grad()
    def error_rate(self, student: Student | None, sites: Sequence[str] = SITES) -> float:
        """The Zipformer's word error rate over those sites, behind the student or behind nothing."""
        audio = {f"{site}-{id}": each for site in sites for id, each in self._audio(site).items()}
        features = {id: _enhanced(student, samples) for id, (samples, _) in audio.items()}
        options: dict[str, Any] = {"text": {id: text for id, (_, text) in audio.items()}, "recogniser": self.zipformer}
        return sl.evaluate({"": None}, features, normaliser=EnglishTextNormalizer(), **options).total("").wer or 0.0


def _enhanced(student: Student | None, samples: NDArray) -> NDArray:
    features = kaldi_bands(samples, Filterbank())
    if student is None:
        return features
    log_gains = student(torch.from_numpy(kaldi_bands(samples, student.filterbank))[None], flush=True)[1][0].numpy()
    return np.maximum(features + log_gains @ student.filterbank.onto(Filterbank()), KALDI_FLOOR)
