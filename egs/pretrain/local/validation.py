"""Counts word errors on the open speech benchmark's validation split, whose speakers training never hears."""

from pathlib import Path
from typing import Any

import torch
from lhotse import CutSet
from whisper_normalizer.english import EnglishTextNormalizer

import splice_lhotse as sl
from splice_lhotse.features.layout import KALDI_FLOOR
from splice_lhotse.plugin import Recogniser

from .features import Features
from .student import Student

MANIFESTS = {
    "clean": "clean.jsonl.gz",
    **{site: f"{site}/mix/noisy.jsonl.gz" for site in "ABRC"},
    "V": "V/radio.jsonl.gz",
}


def sites_in(folder: Path) -> dict[str, Path]:
    """The manifests that egs/librispeech has made in its folder `cuts/validation`."""
    found = {site: folder / name for site, name in MANIFESTS.items() if (folder / name).exists()}
    if not found:
        raise SystemExit(f"{folder} holds no validation set. Make one with egs/librispeech/run.py --validation.")
    return found


@torch.no_grad()
def errors_behind_student(student: Student, manifest: Path, zipformer: Recogniser) -> float:
    """The Zipformer takes the student's own features, so this serves architectures that no model can hold."""
    features, enhanced, text = Features(), {}, {}
    for cut in CutSet.from_file(manifest):
        samples = torch.from_numpy(cut.load_audio())
        details = features.harmonics(samples) if student.architecture.harmonics else None
        enhanced[cut.id] = student.enhanced(features.fbank(samples), details)[0].clamp(min=KALDI_FLOOR).numpy()
        text[cut.id] = cut.supervisions[0].text
    return _error_rate(None, enhanced, text=text, recogniser=zipformer)


def errors_behind_model(model: sl.Model | None, manifest: Path, recogniser: Recogniser) -> float:
    """The recogniser hears the model's audio."""
    return _error_rate(model, manifest, recogniser=recogniser, recogniser_takes="audio")


def _error_rate(model: sl.Model | None, speech: Any, **options: Any) -> float:
    """In percent."""
    report = sl.evaluate(
        {"": model}, speech, normaliser=EnglishTextNormalizer(), jobs=torch.get_num_threads(), **options
    )
    return report.total("").wer or 0.0
