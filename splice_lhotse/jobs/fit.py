"""Fits a pipeline on any input."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..choosing.choice import choose
from ..core.pipeline import Pipeline, run
from ..core.source import ReadOptions
from ..errors import DataError, PipelineError, warn
from ..features.frontend import FrontendLike
from ..files.guard import claim, guarded
from ..files.paths import PathLike, is_special, real_path
from ..hmm import read_lexicon
from ..inputs.batches import load_corpus
from ..inputs.levels import check_levels
from ..inputs.matching import Pairing
from ..inputs.opening import Input, open_input
from ..inputs.sources import SourceLike, open_source
from ..kaldi.tables import Table
from ..models.model import Model
from ..parallel.corpus import Corpus
from ..parallel.job import Job
from ..parallel.workers import ExecutorLike
from ..progress import log
from ..recognition.features import check_features, named_frontend, ready_for
from ..recognition.listener import Listener
from ..recognition.opening import RecogniserLike, Takes, open_recogniser
from ..recognition.options import RecogniserOptions
from ..recognition.teachers import open_teacher
from ..scoring.words import TextNormaliser
from ..utterances.utterance import FIELDS, Need, Utterance, as_clean

if TYPE_CHECKING:
    import torch

#: The plugin that chooses a method to suit the data.
DEFAULT_PIPELINE = "auto"
HOLDOUT_SHARE = 0.05
#: The most frames that a streaming model may hold back.
STREAMING_LOOKAHEAD = 16
NO_PROOF = "That does not show that a recogniser will make fewer errors: check with `evaluate --recogniser`."


@guarded()
def fit(
    pipeline: str | None = None,
    *,
    noisy: SourceLike,
    clean: SourceLike | None = None,
    recogniser: RecogniserLike | None = None,
    recogniser_options: RecogniserOptions | None = None,
    recogniser_takes: Takes | None = None,
    teacher: "torch.nn.Module | str | None" = None,
    streaming: bool = False,
    dev: SourceLike | None = None,
    dev_text: Table | None = None,
    normaliser: TextNormaliser | None = None,
    timeout: float | None = None,
    decode_minutes: float = 4.0,
    text: Table | None = None,
    alignments: PathLike | Mapping[str, ArrayLike] | None = None,
    lexicon: PathLike | None = None,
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
    holdout: int = 32,
    seed: int = 0,
    jobs: int = 1,
    executor: ExecutorLike | None = None,
    scratch: PathLike | None = None,
    output: PathLike | None = None,
) -> Model:
    """Fit pipeline text, or by default the method that suits the data, and return the model.

    Args:
        pipeline: Stages, such as "cmn | splice". None chooses them.
        noisy: Speech as the recogniser now gets it: a CutSet, a dict of arrays, or the name of any source.
        clean: Speech as the recogniser likes it, paired with `noisy` by id if possible.
        recogniser: Text such as "transducer:DIR", a saved HMM, or a function from (T, D) features to words. It judges
            the candidates on held-out speakers. If none clearly helps, the model changes nothing.
        recogniser_options: Its settings, such as {"language": "en"}.
        recogniser_takes: With "audio", the recogniser hears resynthesised audio. A function is then called with (N,)
            samples and their rate, and a command reads a wav.scp.
        teacher: A frozen torch module from (B, T, D) features to embeddings, such as the recogniser's encoder, or
            text such as "whisper:DIR". `gain` learns to keep its output as it is on clean speech.
        streaming: Whether the model must be able to stream, and hold back no more than 16 frames.
        dev: Transcribed recordings from the site, for the recogniser to judge on instead.
        dev_text: Transcripts for `dev`, if it brings none.
        normaliser: Turns a transcript or a hypothesis into the text that is scored. By default, case and punctuation
            are removed.
        timeout: The longest wait for the recogniser's next utterance, in seconds.
        decode_minutes: Roughly how long the recogniser may spend on judging.
        text: Transcripts, as a file or a dict by id. They replace those that the source brings.
        alignments: Kaldi pdf-ids, one for each frame, as a specifier or a dict by id.
        lexicon: Pronunciations, for the methods that train an HMM from transcripts.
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
        holdout: Without a recogniser, one pair in twenty, up to this many, is kept back to measure distances.
        seed: Seeds all randomness.
        jobs: How many worker processes to start.
        executor: Where to run instead: a Dask scheduler's address, a Dask client, or any executor.
        scratch: A folder for working files, which all workers can reach.
        output: Where to save the model. A path that would replace an input is refused first.

    Returns:
        The model. With a recogniser, `model.training["choice"]` holds each candidate's figures.

    Raises:
        DataError: if the input is damaged, or does not suit the recogniser.
        PipelineError: if the text is wrong, or a stage lacks what it needs.
        RecogniserError: if the recogniser crashes, hangs or skips an utterance.
    """
    stages = Pipeline.parse(DEFAULT_PIPELINE if pipeline is None else pipeline)
    if min(seed, holdout) < 0:
        raise PipelineError(f"The seed and the holdout must not be negative, and they are {seed} and {holdout}.")
    listener = (
        None
        if recogniser is None
        else Listener(open_recogniser(recogniser, recogniser_takes, recogniser_options), normaliser, timeout)
    )
    if listener is None and dev is not None:
        raise DataError("A dev set is for a recogniser to judge on. Pass --recogniser too.")
    if dev is None and dev_text is not None:
        raise DataError("--dev-text holds the transcripts of a dev set. Pass --dev too.")
    if dev is not None and Need.NOISE in stages.needs():
        raise PipelineError("A dev set has no true noise, which this pipeline needs. Leave out --dev.")
    if not 0 < decode_minutes < math.inf:
        raise PipelineError(f"The minutes for decoding must be above zero, not {decode_minutes}.")
    if streaming:
        _check_streams(stages)
    judge = listener.recogniser if listener else None
    audible = bool(judge and judge.takes == "audio")
    teacher, tutor = open_teacher(teacher)
    options = ReadOptions.of(named_frontend(frontend, judge or tutor), channel, allow_commands, skip_bad, audible)
    needs = stages.needs()
    pronunciations = read_lexicon(lexicon) if lexicon else None
    if Need.TEXT_OR_ALIGNMENTS in needs:
        needs.add(Need.TEXT if alignments is None else Need.ALIGNMENTS)
    with Job(jobs, executor, scratch) as job:
        if output and not is_special(output):  # refuse now, and not after minutes of work
            job.enter_context(claim(real_path(output)))
        speech = open_input(
            job,
            open_source(noisy, options, "the noisy side", text=text, speaker=utt2spk, environment=utt2env),
            options,
            recogniser=judge or tutor,
            clean=None if clean is None else open_source(clean, options, "the clean side"),
            pairing=Pairing(pair_map, pair_pattern, _pairs_wanted(needs, judged=bool(judge)), align),
            noise=noise,
            alignments=alignments,
            from_tracks=frozenset({Need.PAIRS} | needs & {Need.NOISE}),
            keep_sound=audible,
        )
        stages.require(speech.offers())
        real = None if dev is None else speech.beside(open_source(dev, options, "the dev set", text=dev_text))
        if real and Need.TEXT not in real.offers():
            raise DataError(f"{real.name} has no transcripts. Pass them with --dev-text.")
        corpus, skipped = _load(speech, needs & set(FIELDS), seed)
        if tutor:
            check_features(tutor, corpus)
        corpus = corpus.replace(
            lexicon=pronunciations, teacher=teacher, lookahead=STREAMING_LOOKAHEAD if streaming else None
        )
        training = {**_statistics(corpus), "seed": seed, "skipped": skipped, "check": None}
        log.info(
            "Fitting on %(utterances)d utterances: %(frames)d frames of %(dim)d dimensions.",
            training | {"dim": corpus.dim},
        )
        if listener:
            listener = ready_for(listener, corpus)
            judged = load_corpus(real, corpus.dim, {Need.TEXT}, seed)[0] if real else None
            stages, training["choice"] = choose(stages, corpus, judged, listener, 60 * decode_minutes)
        else:
            training["check"] = _fit_and_check(stages, corpus, holdout)
        if teacher is not None and stages.stages and not _is_taught(stages):
            warn("No stage of the model learns from a teacher, so it made no difference. `gain` does.")
        if streaming:
            _check_streams(stages)  # a stage may choose its method as it fits
        model = Model(stages, corpus.dim, corpus.frontend, training)
    if output:
        model.save(output)
    return model


def _is_taught(stages: Pipeline) -> bool:
    return any(getattr(component, "takes_teacher", False) for component in stages.components())


def _check_streams(stages: Pipeline) -> None:
    if (frames := stages.frames_ahead()) > STREAMING_LOOKAHEAD:
        raise PipelineError(
            f"The pipeline holds back {frames} frames, and --streaming allows {STREAMING_LOOKAHEAD}. "
            "Take out a stage that looks ahead, or leave out --streaming: the model can stream without it."
        )


def _pairs_wanted(needs: set[Need], judged: bool) -> Literal["always", "if possible", "never"]:
    """A recogniser has a use for pairs even where the pipeline has none."""
    if Need.PAIRS in needs:
        return "always"
    return "never" if Need.CLEAN in needs and not judged else "if possible"


def _load(speech: Input, required: set[Need], seed: int) -> tuple[Corpus, int]:
    """The corpus, with any unpaired clean speech, and the number of utterances that were skipped."""
    corpus, tally = load_corpus(speech, required=required, seed=seed)
    if speech.unpaired:
        clean = load_corpus(speech.unpaired, corpus.dim, seed=seed)[0].map(as_clean)
        corpus = corpus.replace(unpaired=clean, available=corpus.available | {Need.CLEAN})
    check_levels(corpus)
    return corpus, len(tally.skipped)


def _statistics(corpus: Corpus) -> dict[str, Any]:
    """What the noisy side looked like, so that input on another scale can be noticed later."""

    def sums(utterances: list[Utterance]) -> tuple[Any, ...]:
        frames = np.concatenate([utterance.features for utterance in utterances]).astype(float)
        levels = [float(utterance.features[:, 0].mean()) for utterance in utterances]
        return (
            len(utterances),
            len(frames),
            frames.sum(axis=0),
            np.square(frames).sum(axis=0),
            [min(levels), max(levels)],
        )

    count, frames, first, second, levels = corpus.sum(sums)
    mean = first / frames
    return {
        "utterances": count,
        "frames": frames,
        "mean": mean.tolist(),
        "deviation": np.sqrt(np.maximum(second / frames - mean**2, 0)).tolist(),
        "level_range": [min(levels), max(levels)],
    }


def _fit_and_check(stages: Pipeline, corpus: Corpus, holdout: int) -> dict[str, Any] | None:
    """Fit, and measure the root-mean-square distance to the clean side on pairs that were kept back."""
    if Need.PAIRS not in corpus.available or not holdout or not any(stage.learns() for stage in stages.stages):
        stages.fit(corpus)
        return None
    rest, held = corpus.hold_out(HOLDOUT_SHARE, holdout)
    with held.stored() as held:
        stages.fit(rest if held.shards else corpus)
        checked = held if held.shards else corpus
        adapted, plain = stages.adapt(checked), stages.adapt(checked.map(as_clean))

        def errors(utterances: list[Utterance]) -> Any:
            total = np.zeros(4)
            for utterance in utterances:
                # "Before" has been through the same normalisers, so that both distances are in one space.
                target = adapted.apply_clean(utterance)
                before = plain.apply_clean(as_clean(utterance))
                after = run(adapted, utterance.replace(clean=None))
                total += 1, target.size, np.square(before - target).sum(), np.square(after - target).sum()
            return total

        count, cells, *squares = checked.sum(errors)
    before, after = (float(np.sqrt(total / cells)) for total in squares)
    pairs = f"{count:.0f} {'held-out' if held.shards else 'training'} pairs"
    log.info("Distance to clean on %s: %.3f before, %.3f after. %s", pairs, before, after, NO_PROOF)
    if after > 1.001 * before + 1e-4:
        warn(
            f"The model moves {pairs} further from clean ({before:.3f} before, {after:.3f} after). "
            "Check that the sides match, use more data or a smaller model, and compare error rates with `evaluate`."
        )
    return {"pairs": int(count), "held_out": bool(held.shards), "before": before, "after": after}
