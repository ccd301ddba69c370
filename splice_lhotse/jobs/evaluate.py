"""Compares models on a test set, by a recogniser's errors and by the distance to the clean features."""

import dataclasses
import functools
import math
import re
from collections.abc import Sequence

import numpy as np

from ..core.pipeline import Pipeline, run
from ..core.source import ReadOptions
from ..errors import DataError, some, warn
from ..features.frontend import FrontendLike
from ..features.scale import scale_problem
from ..files.paths import PathLike
from ..hmm import read_lexicon
from ..inputs.batches import load_corpus
from ..inputs.levels import check_levels
from ..inputs.matching import Pairing
from ..inputs.opening import open_input
from ..inputs.pretrained import adapted_to_input
from ..inputs.sources import SourceLike, open_source
from ..kaldi.tables import Table
from ..models.model import Model
from ..parallel.corpus import Corpus, Shard
from ..parallel.job import Job
from ..recognition.features import named_frontend, ready_for
from ..recognition.hearing import hear, hear_unchanged, heard_nothing
from ..recognition.listener import Listener
from ..recognition.opening import OwnHMM, RecogniserLike, Takes, open_recogniser
from ..recognition.options import RecogniserOptions
from ..recognition.speakers import in_whole_speakers
from ..reports.example import example_of
from ..reports.report import Report
from ..reports.scores import Score, with_errors
from ..scoring.words import TextNormaliser, notes_on
from ..utterances.utterance import Need, Utterance
from .systems import Systems, open_systems
from .train_recogniser import PENALTY, train_for_each, transcribed

#: A recogniser that works may hear nothing in so little speech.
MISSABLE_UTTERANCES, MISSABLE_WORDS = 2, 50
#: What messages call a test set that is no file or folder.
UNNAMED = "the test set"


def evaluate(
    systems: Systems,
    test: SourceLike,
    *,
    strengths: Sequence[float] | None = None,
    clean: SourceLike | None = None,
    recogniser: RecogniserLike | None = None,
    recogniser_options: RecogniserOptions | None = None,
    recogniser_takes: Takes | None = None,
    normaliser: TextNormaliser | None = None,
    timeout: float | None = None,
    train: SourceLike | None = None,
    train_text: Table | None = None,
    lexicon: PathLike | None = None,
    cepstra: int = 0,
    penalty: float = PENALTY,
    text: Table | None = None,
    utt2env: Table | None = None,
    utt2spk: Table | None = None,
    noise: SourceLike | None = None,
    pair_map: Table | None = None,
    pair_pattern: str | None = None,
    align: bool = True,
    frontend: FrontendLike | None = None,
    channel: int | None = None,
    allow_commands: bool = False,
    skip_bad: bool = False,
    jobs: int = 1,
    scratch: PathLike | None = None,
) -> Report:
    """Compare models with no front end, on each condition of a test set.

    Args:
        systems: A model or its file, or a list of them, to compare with a baseline called "none". Or a dict of them by
            name, in which the first None is the baseline.
        test: Any source of noisy speech. Its environments are the conditions.
        strengths: Strengths from 0 to 1. Each model is scored at each, under a name such as "model at 0.5".
        clean: The test set's clean side, for distances.
        recogniser: Text such as "transducer:DIR", a saved HMM, or a function from (T, D) features to words.
        recogniser_options: Its settings, such as {"language": "en"}.
        recogniser_takes: With "audio", the recogniser hears resynthesised audio. A function is then called with (N,)
            samples and their rate, and a command reads a wav.scp.
        normaliser: Turns a transcript or a hypothesis into the text that is scored. By default, case, punctuation
            and tags are removed, and scripts without spaces are split into characters.
        timeout: The longest wait for the recogniser's next utterance, in seconds.
        train: Clean transcribed speech, in place of a recogniser. A small HMM-GMM is trained on it, through each
            model's normalisers.
        train_text: Transcripts for `train`, if it brings none.
        lexicon: Pronunciations, for a small HMM-GMM of phones. Without them it models whole words.
        cepstra: How many cepstra the small HMM-GMM makes of log-mel features. 0 takes the features as they are.
        penalty: The log-likelihood that each word costs in the small HMM-GMM.
        text: Transcripts, as a file or a dict by id. They replace those that the source brings.
        utt2env: Environment labels, in the same forms.
        utt2spk: Speaker labels, in the same forms.
        noise: The noise alone, under the same ids, for stages that take the true noise.
        pair_map: Each noisy id's clean id, as a file or a dict.
        pair_pattern: A regular expression. Ids are paired if its groups match.
        align: Whether to correct the offset and drift of each pair, and leave out pairs that do not match.
        frontend: What makes features from audio: a Lhotse extractor, its YAML file, or a Kaldi config file. The word
            "recogniser" names the recogniser's own.
        channel: The channel to take where audio has several.
        allow_commands: Whether to run the commands that are found inside scp files and manifests.
        skip_bad: Whether to list bad utterances and carry on without them.
        jobs: How many worker processes to start.
        scratch: A folder for working files.

    Returns:
        A report. Print it for the tables, or call its `total` and `compare`.

    Raises:
        DataError: if the input is damaged, lacks transcripts, or does not suit the recogniser.
        RecogniserError: if the recogniser crashes, hangs, skips an utterance or hears no word at all.
    """
    models = open_systems(systems, strengths)
    fitted = [model for model in models.values() if model]
    if recogniser is not None and train is not None:
        raise DataError("Give either --recogniser or --train, not both.")
    frozen = (
        None
        if recogniser is None
        else Listener(open_recogniser(recogniser, recogniser_takes, recogniser_options), normaliser, timeout)
    )
    judge = frozen.recogniser if frozen else None
    decoding = frozen is not None or train is not None
    audible = bool(judge and judge.takes == "audio") or any(model.pipeline.audio_step() for model in fitted)
    options = ReadOptions.of(named_frontend(frontend, judge), channel, allow_commands, skip_bad, audible)
    required = {need for model in fitted for need in model.pipeline.needs() & {Need.NOISE}}
    with Job(jobs, scratch=scratch) as job:
        speech = open_input(
            job,
            open_source(test, options, UNNAMED, text=text, speaker=utt2spk, environment=utt2env),
            options,
            models=fitted,
            recogniser=judge,
            clean=None if clean is None else open_source(clean, options, "the clean test set"),
            pairing=Pairing(pair_map, pair_pattern, align=align),
            noise=noise,
            from_tracks=frozenset({Need.PAIRS} | required),
            keep_sound=True,
        )
        models = {name: model and adapted_to_input(model, speech, judge) for name, model in models.items()}
        fitted = [model for model in models.values() if model]
        pipelines = {name: model.pipeline if model else Pipeline() for name, model in models.items()}
        if decoding and Need.TEXT not in speech.offers():
            raise DataError(f"{speech.name} has no transcripts. Pass --text.")
        if not decoding and Need.PAIRS not in speech.offers():
            raise DataError(
                "There is nothing to measure. Pass --train or --recogniser for errors, or --clean for distances."
            )
        required |= {Need.TEXT} if decoding else set()
        corpus, tally = load_corpus(speech, fitted[0].dim if fitted else None, required, keep_whole=decoding)
        check_levels(corpus)
        listeners = dict.fromkeys(pipelines, frozen and ready_for(frozen, corpus))
        if train is not None:
            lessons = speech.beside(open_source(train, options, "the training speech", text=train_text))
            settings = {"lexicon": read_lexicon(lexicon) if lexicon else None, "cepstra": cepstra, "penalty": penalty}
            trained = train_for_each(pipelines, transcribed(lessons, corpus.dim), settings)
            listeners = {name: Listener(OwnHMM(hmm), normaliser, timeout) for name, hmm in trained.items()}
        listener = next(iter(listeners.values()))
        _warn_of_mismatch(corpus, fitted, listener)
        scores: list[Score] = []
        for name, pipeline in pipelines.items():
            pipelines[name] = pipeline.adapt(corpus)
            scores += _scores(name, pipelines[name], listeners[name], corpus)
        if listener and frozen:
            _check_that_it_heard(listener, scores, corpus)
        example = example_of(corpus, scores, pipelines)
    return Report(
        [_with_original(score, speech.partners.clean_key(score.id)) for score in scores],
        (example.id, example.features),
        skipped=len(tally.skipped),
        baseline=next((name for name, model in models.items() if model is None), None),
        sounds=example.sounds,
        gains=example.gains,
        recogniser=listener and (_shown(str(judge)) if judge else "a small HMM-GMM, trained for this test"),
        test=None if speech.name == UNNAMED else _shown(speech.name),
        notes=_notes(listener, scores) if listener else [],
    )


def _warn_of_mismatch(corpus: Corpus, models: list[Model], listener: Listener | None) -> None:
    first = next(iter(corpus))
    for problem in {scale_problem(model.training, first.features) for model in models} - {None}:
        warn(f"The test utterance {first.id} {problem}")
    if listener and isinstance(listener.recogniser, OwnHMM):
        texts = corpus.sum(lambda utterances: [utterance.text or "" for utterance in utterances])
        known = {part for word in listener.recogniser.model.lexicon for part in listener.words(word)}
        spoken = {word for text in set(texts) for word in listener.words(text)}
        if unknown := sorted(spoken - known):
            warn(f"The recogniser does not know {len(unknown)} test words, which count as errors: {some(unknown)}")


def _scores(name: str, pipeline: Pipeline, listener: Listener | None, corpus: Corpus) -> list[Score]:
    if listener and not isinstance(listener.recogniser, OwnHMM):
        regrouped = in_whole_speakers if listener.recogniser.whole_speakers else _in_small_shards
        corpus = regrouped(corpus.replace(workers=listener.workers(corpus.workers)))
    scores = corpus.sum(functools.partial(_measure, name, pipeline, listener), f"Scoring {name}")
    labels = {score.condition for score in scores}
    return [_counted(score, listener, labels) for score in scores]


def _in_small_shards(corpus: Corpus) -> Corpus:
    """A small test set is a shard or two, which would leave workers idle while one decodes."""
    parts = math.ceil(corpus.workers.tasks_per_pass / len(corpus.shards)) if corpus.workers.executor else 1

    def part(shard: Shard, number: int) -> list[Utterance]:
        utterances = shard()
        size = math.ceil(len(utterances) / parts)
        return utterances[number * size : (number + 1) * size]

    shards = (functools.partial(part, shard, number) for shard in corpus.shards for number in range(parts))
    return corpus.replace(shards=tuple(shards))


def _measure(name: str, pipeline: Pipeline, listener: Listener | None, utterances: list[Utterance]) -> list[Score]:
    """Each utterance's hypothesis and distance. This part runs on the workers."""
    # No stage gets to see the answers.
    outputs = {utterance.id: run(pipeline, utterance.replace(clean=None, text=None)) for utterance in utterances}
    heard = hear(listener, pipeline, utterances, outputs) if listener else {}
    scores = []
    for utterance in utterances:
        labels = (name, utterance.id, utterance.environment or "")
        score = Score(*labels, utterance.text, heard.get(utterance.id), speaker=utterance.speaker)
        if utterance.clean is not None:
            # A normaliser may rescale. Undoing that keeps all systems' distances in the features' own units.
            target = pipeline.apply_clean(utterance)
            scale = (utterance.clean.std(axis=0) + 1e-6) / (target.std(axis=0) + 1e-6)
            error = float(np.square(scale * (outputs[utterance.id] - target)).sum())
            score = dataclasses.replace(score, squared_error=error, cells=target.size)
        scores.append(score)
    return scores


def _counted(score: Score, listener: Listener | None, labels: set[str]) -> Score:
    """The score with its word errors, under a condition that cannot be taken for the total."""
    names = {"": "unlabelled", "all": "labelled all"} if len(labels) > 1 else {"": "all"}
    score = dataclasses.replace(score, condition=names.get(score.condition, score.condition))
    if listener is None:
        return score
    return with_errors(score, listener.words(score.reference or ""), listener.words(score.hypothesis or ""))


def _check_that_it_heard(listener: Listener, scores: list[Score], corpus: Corpus) -> None:
    spoken = {score.id: score.words for score in scores if score.words}
    if not spoken or any((score.hypothesis or "").strip() for score in scores):
        return
    hear_unchanged(listener, [next(iter(corpus))])  # what a command wrote on a worker has stayed there
    error = heard_nothing(listener, len(spoken))
    if len(spoken) > MISSABLE_UTTERANCES or sum(spoken.values()) > MISSABLE_WORDS:
        raise error
    warn(str(error))


def _with_original(score: Score, clean_id: str) -> Score:
    """Utterances that share a clean side are copies of it."""
    return score if clean_id == score.id else dataclasses.replace(score, copy_of=clean_id)


def _notes(listener: Listener, scores: list[Score]) -> list[str]:
    texts = {score.reference for score in scores if score.reference and not score.reference.isascii()}
    return notes_on(word for text in texts for word in listener.words(text))


def _shown(name: str) -> str:
    """A report gets passed around, so a command is cut where a secret could begin: at an option, setting or address."""
    is_command = name.startswith("command:") or "|" in name
    return re.sub(r"""(?s)(\s+-|["'=\n]|://).*""", " …", name) if is_command else name
