"""Compares models on a transcribed test set, with a recogniser trained on clean speech."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.corpus import Corpus
from ..core.files import PathLike
from ..core.model import Model, as_model, run, scale_problem
from ..core.pipeline import Pipeline
from ..core.source import Reading
from ..core.textfile import words
from ..core.utterance import Need, Utterance, as_clean
from ..errors import DataError, some, warn
from ..frontends import open_frontend
from ..hmm import Recogniser, read_lexicon, train_hmm
from ..hmm.training import CLEAN_FLOOR
from ..jobs.feed import Feed
from ..jobs.job import Job
from ..jobs.pairing import pairing_keys
from ..jobs.sources import Table, open_source
from ..numerics import Array, time_mean
from .scores import Report, Score, snr_of, word_errors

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
    seed: int = 0,
    jobs: int = 1,
) -> Recogniser:
    """Train a small HMM-GMM from a flat start on any transcribed source.

    Units are whole words of 10 `states`, or with a `lexicon` phones of 3. `cepstra` turns log-mel input
    into that many cepstra, which diagonal Gaussians model far better. `variance_floor` is a share of the
    overall variance; for noisy training speech 0.01 does better.
    """
    with Job(jobs=jobs) as job:
        how = Reading(frontend is not None, channel, allow_commands)
        feed = Feed(job, open_source(speech, how, "the training speech", text=text), open_frontend(frontend))
        feed.default_frontend()
        return train_hmm(
            _transcribed(feed, None, seed),
            lexicon=read_lexicon(lexicon) if lexicon else None,
            states=states,
            gaussians=gaussians,
            variance_floor=variance_floor,
            subtract_mean=subtract_mean,
            cepstra=cepstra,
            penalty=penalty,
        )


def _transcribed(feed: Feed, dim: int | None, seed: int = 0) -> Corpus:
    if Need.TEXT not in feed.offers():
        raise DataError(f"{feed.source.name} has no transcripts. Supply a text file for it.")
    return feed.corpus(dim, {Need.TEXT}, seed)


def evaluate(
    systems: Mapping[str, Model | PathLike | None],
    test: Any,
    *,
    clean: Any = None,
    recogniser: Recogniser | PathLike | None = None,
    train: Any = None,
    train_text: Table | None = None,
    lexicon: PathLike | None = None,
    cepstra: int = 0,
    penalty: float = PENALTY,
    text: Table | None = None,
    utt2env: Table | None = None,
    utt2spk: Table | None = None,
    noise: Any = None,
    pair_map: Table | None = None,
    pair_pattern: str | None = None,
    frontend: Any = None,
    channel: int | None = None,
    allow_commands: bool = False,
    jobs: int = 1,
) -> Report:
    """Score named models, where None is no compensation, on each condition of a test set.

    Word errors need transcripts, and either a frozen `recogniser` or clean speech to `train` one on. That
    one is trained through each model's normalisers, and subtracts the utterance's mean. Distances need the
    test set's `clean` side. The other arguments are the flags of `splice-lhotse evaluate`.
    """
    if not isinstance(systems, Mapping):
        raise DataError("Pass the systems as a dict, such as {'none': None, 'mine': model}.")
    models = {name: None if model is None else as_model(model) for name, model in systems.items()}
    fitted = [model for model in models.values() if model]
    if not models or len({model.dim for model in fitted}) > 1:
        raise DataError("Give at least one system, and only models of one dimension.")
    if recogniser is not None and train is not None:
        raise DataError("Give either --recogniser or --train, not both.")
    frozen = recogniser if recogniser is None or isinstance(recogniser, Recogniser) else Recogniser.load(recogniser)
    pipelines = {name: model.pipeline if model else Pipeline() for name, model in models.items()}
    how = Reading(frontend is not None, channel, allow_commands)
    with Job(jobs=jobs) as job:
        source = open_source(test, how, "the test set", text=text, speaker=utt2spk, environment=utt2env)
        feed = Feed(job, source, open_frontend(frontend))
        feed.follow(fitted)
        if clean is None:
            feed.pair_with_tracks()
        elif problem := feed.pair_with(
            open_source(clean, how, "the clean test set"), pairing_keys(pair_map, pair_pattern)
        ):
            raise DataError(problem)
        if noise is not None:
            feed.attach(Need.NOISE, open_source(noise, how, "the noise"))
        decoding, offers = frozen is not None or train is not None, feed.offers()
        if decoding and Need.TEXT not in offers:
            raise DataError(f"{source.name} has no transcripts. Pass --text.")
        if not decoding and Need.PAIRS not in offers:
            raise DataError(
                "There is nothing to measure. Pass --train or --recogniser for errors, or --clean for distances."
            )
        if not fitted:
            feed.default_frontend()
        required = {need for each in pipelines.values() for need in each.needs() & {Need.NOISE}} | (
            {Need.TEXT} if decoding else set()
        )
        corpus = feed.corpus(fitted[0].dim if fitted else None, required)
        recognisers = dict.fromkeys(pipelines, frozen)
        if train is not None:
            speech = Feed(job, open_source(train, how, "the training speech", text=train_text), feed.frontend)
            feed.check_alike(speech.source)
            options = {"lexicon": read_lexicon(lexicon) if lexicon else None, "cepstra": cepstra, "penalty": penalty}
            recognisers = dict(_recognisers(pipelines, _transcribed(speech, corpus.dim), options))
        _warn_of_mismatch(corpus, fitted, next(iter(recognisers.values())))
        scores: list[Score] = []
        for name, pipeline in pipelines.items():
            pipelines[name] = pipeline.adapt(corpus)
            scores += corpus.sum(functools.partial(_score, name, pipelines[name], recognisers[name]), f"Scoring {name}")
        return Report(scores, _example(corpus, scores, pipelines), len(feed.total.skipped))


def _recognisers(pipelines: dict[str, Pipeline], speech: Corpus, options: dict[str, Any]) -> dict[str, Recogniser]:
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
                trained.append(
                    (probe, same := train_hmm(stored, subtract_mean=True, variance_floor=CLEAN_FLOOR, **options))
                )
        result[name] = same
    return result


def _normalised(pipeline: Pipeline, utterance: Utterance) -> Utterance:
    return Utterance(utterance.id, pipeline.apply_clean(utterance), text=utterance.text)


def _warn_of_mismatch(corpus: Corpus, models: list[Model], recogniser: Recogniser | None) -> None:
    first = next(iter(corpus))
    for problem in {scale_problem(model.training, first.features) for model in models} - {None}:
        warn(f"The test utterance {first.id} {problem}")
    if recogniser:
        spoken = corpus.sum(lambda utterances: list({word for each in utterances for word in words(each.text or "")}))
        if unknown := sorted(set(spoken) - set(recogniser.lexicon)):
            warn(f"The recogniser does not know {len(unknown)} test words, which count as errors: {some(unknown)}")


def _score(name: str, pipeline: Pipeline, recogniser: Recogniser | None, utterances: list[Utterance]) -> list[Score]:
    # No stage gets to see the answers.
    outputs = [run(pipeline, each.replace(clean=None, text=None)) for each in utterances]
    hypotheses = recogniser.decode(outputs) if recogniser else [None] * len(outputs)
    scores = []
    for each, output, hypothesis in zip(utterances, outputs, hypotheses, strict=True):
        counts, error, cells = (0, 0, 0, 0), 0.0, 0
        if hypothesis is not None:
            reference = words(each.text or "")
            counts = (len(reference), *word_errors(reference, words(hypothesis)))
        if each.clean is not None:
            # A normaliser may rescale. Undoing that keeps all systems' distances in the features' own units.
            target = pipeline.apply_clean(each)
            scale = (each.clean.std(axis=0) + 1e-6) / (target.std(axis=0) + 1e-6)
            error, cells = float(np.square(scale * (output - target)).sum()), output.size
        scores.append(Score(name, each.id, each.environment or "all", each.text, hypothesis, *counts, error, cells))
    return scores


def _example(corpus: Corpus, scores: list[Score], pipelines: dict[str, Pipeline]) -> tuple[str, dict[str, Array]]:
    """An utterance of a few words near 5 dB, where there is both damage and something to recover."""
    id = min(
        scores, key=lambda each: (abs(40 if (snr := snr_of(each.condition)) is None else snr - 5), abs(each.words - 4))
    ).id
    utterance = next(each for each in corpus if each.id == id)
    panels = {} if utterance.clean is None else {"clean": np.array(utterance.clean)}
    panels["noisy"] = np.array(utterance.features)
    for name, pipeline in pipelines.items():
        if pipeline.stages:
            panels[f"compensated: {name}"] = run(pipeline, utterance.replace(clean=None, text=None))
    return id, panels
