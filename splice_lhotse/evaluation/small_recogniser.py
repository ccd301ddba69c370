"""Trains this project's own small HMM-GMM, for users who have no recogniser at hand."""

import functools
from typing import Any

import numpy as np

from ..core.corpus import Corpus
from ..core.job import Job
from ..core.pipeline import Pipeline
from ..core.source import ReadOptions
from ..core.utterance import Need, Utterance, as_clean
from ..errors import DataError
from ..files.paths import PathLike
from ..frontends import open_frontend
from ..hmm import Recogniser, read_lexicon, train_hmm
from ..hmm.training import CLEAN_FLOOR
from ..inputs.batches import load_corpus
from ..inputs.opening import Input, open_input
from ..inputs.sources import open_source
from ..kaldi.tables import Table
from ..numerics import Array, time_mean

#: The log-likelihood that a word costs. Chosen for the baseline on held-out training data of egs/digits.
PENALTY = 30.0


def train_recogniser(
    speech: Any,
    *,
    text: Table | None = None,
    lexicon: PathLike | None = None,
    states: int | None = None,
    gaussians: int = 4,
    variance_floor: float = CLEAN_FLOOR,
    subtract_mean: bool = True,
    cepstra: int = 0,
    penalty: float = PENALTY,
    frontend: Any = None,
    channel: int | None = None,
    allow_commands: bool = False,
    skip_bad: bool = False,
    seed: int = 0,
    jobs: int = 1,
) -> Recogniser:
    """Train a small HMM-GMM from a flat start on any transcribed source.

    Units are whole words of 10 `states`, or with a `lexicon` phones of 3. `cepstra` turns log-mel input
    into that many cepstra, which diagonal Gaussians model far better. `variance_floor` is a share of the
    overall variance; for noisy training speech 0.01 does better.
    """
    options = ReadOptions.of(open_frontend(frontend), channel, allow_commands, skip_bad)
    with Job(jobs) as job:
        source = open_source(speech, options, "the training speech", text=text)
        return train_hmm(
            transcribed(open_input(job, source, options), None, seed),
            lexicon=read_lexicon(lexicon) if lexicon else None,
            states=states,
            gaussians=gaussians,
            variance_floor=variance_floor,
            subtract_mean=subtract_mean,
            cepstra=cepstra,
            penalty=penalty,
        )


def transcribed(speech: Input, dim: int | None, seed: int = 0) -> Corpus:
    if Need.TEXT not in speech.offers():
        raise DataError(f"{speech.name} has no transcripts. Supply a text file for it.")
    return load_corpus(speech, dim, {Need.TEXT}, seed)[0]


def train_for_each(pipelines: dict[str, Pipeline], speech: Corpus, options: dict[str, Any]) -> dict[str, Recogniser]:
    """A recogniser for each system. Those that leave clean speech in the same space share one."""
    speech = speech.map(as_clean).replace(available=speech.available | {Need.CLEAN})
    trained: list[tuple[Array, Recogniser]] = []
    result = {}
    for name, pipeline in pipelines.items():
        adapted = pipeline.adapt(speech) if pipeline.normalises() else Pipeline()
        view = speech.map(functools.partial(_normalised, adapted))
        probe = next(iter(view)).features
        probe = probe - time_mean(probe)
        same = next((recogniser for seen, recogniser in trained if np.allclose(seen, probe, atol=1e-3)), None)
        if same is None:
            with view.stored() as stored:
                same = train_hmm(stored, subtract_mean=True, variance_floor=CLEAN_FLOOR, **options)
            trained.append((probe, same))
        result[name] = same
    return result


def _normalised(pipeline: Pipeline, utterance: Utterance) -> Utterance:
    return Utterance(utterance.id, pipeline.apply_clean(utterance), text=utterance.text)
