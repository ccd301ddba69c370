"""Trains this project's own small HMM-GMM, for users who have no recogniser at hand."""

import functools
from typing import Any

import numpy as np

from ..core.pipeline import Pipeline
from ..core.source import ReadOptions
from ..errors import DataError
from ..features.frontend import FrontendLike
from ..features.opening import open_frontend
from ..files.paths import PathLike
from ..hmm import Recogniser, read_lexicon, train_hmm
from ..hmm.training import CLEAN_FLOOR
from ..inputs.batches import load_corpus
from ..inputs.opening import Input, open_input
from ..inputs.sources import SourceLike, open_source
from ..kaldi.tables import Table
from ..numerics import Array, time_mean
from ..parallel.corpus import Corpus
from ..parallel.job import Job
from ..utterances.utterance import Need, Utterance, as_clean

#: The log-likelihood that a word costs. Chosen for the baseline on held-out training data of egs/digits.
PENALTY = 30.0


def train_recogniser(
    speech: SourceLike,
    *,
    text: Table | None = None,
    lexicon: PathLike | None = None,
    states: int | None = None,
    gaussians: int = 4,
    variance_floor: float = CLEAN_FLOOR,
    subtract_mean: bool = True,
    cepstra: int = 0,
    penalty: float = PENALTY,
    frontend: FrontendLike | None = None,
    channel: int | None = None,
    allow_commands: bool = False,
    skip_bad: bool = False,
    seed: int = 0,
    jobs: int = 1,
    scratch: PathLike | None = None,
) -> Recogniser:
    """Train a small HMM-GMM from a flat start. It decodes a free word loop, so it suits small vocabularies.

    Args:
        speech: Transcribed speech: a CutSet, a dict of arrays, or the name of any source.
        text: Transcripts, as a file or a dict by id. They replace those that the source brings.
        lexicon: Pronunciations, for a small HMM-GMM of phones. Without them it models whole words.
        states: The states of each unit. By default a word has 10, and a phone 3.
        gaussians: The Gaussians of each state.
        variance_floor: As a share of the overall variance. For noisy training speech, 0.01 does better.
        subtract_mean: Whether the recogniser subtracts each utterance's mean.
        cepstra: How many cepstra the small HMM-GMM makes of log-mel features. 0 takes the features as they are.
        penalty: The log-likelihood that each word costs in the small HMM-GMM.
        frontend: What makes features from audio: a Lhotse extractor, its YAML file, or a Kaldi config file.
        channel: The channel to take where audio has several.
        allow_commands: Whether to run the commands that are found inside scp files and manifests.
        skip_bad: Whether to list bad utterances and carry on without them.
        seed: Seeds all randomness.
        jobs: How many worker processes to start.
        scratch: A folder for working files.

    Returns:
        A recogniser for `fit` and `evaluate`. Its `save` writes a file that `--recogniser` takes.

    Raises:
        DataError: if the input is damaged, or has no transcripts.
    """
    options = ReadOptions.of(open_frontend(frontend), channel, allow_commands, skip_bad)
    with Job(jobs, scratch=scratch) as job:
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
