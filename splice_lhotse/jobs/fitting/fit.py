"""Fits a pipeline on any input."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from ...choosing.choice import choose
from ...core.loss import LossLike
from ...core.pipeline import Pipeline
from ...core.source import ReadOptions
from ...errors import DataError, PipelineError, warn
from ...features.frontend import FrontendLike
from ...files.guard import claim, guarded
from ...files.paths import PathLike, is_special, real_path
from ...hmm import read_lexicon
from ...inputs.batches import load_corpus
from ...inputs.levels import check_levels
from ...inputs.matching import Pairing
from ...inputs.opening import Input, open_input
from ...inputs.sources import SourceLike, open_source
from ...kaldi.tables import Table
from ...models.model import Model
from ...parallel.corpus import Corpus
from ...parallel.job import Job
from ...parallel.workers import ExecutorLike
from ...progress import log
from ...recognition.features import named_frontend, ready_for
from ...recognition.opening import RecogniserLike, Takes
from ...recognition.options import RecogniserOptions
from ...scoring.words import TextNormaliser
from ...utterances.utterance import FIELDS, Need, as_clean
from .budget import Budget
from .checks import STREAMING_LOOKAHEAD, check_alignments, check_fitted, checked_stages
from .distance import fit_and_measure
from .guides import Guides
from .record import record_of
from .resuming import resumable
from .sound import choose_audio, with_common_audio

if TYPE_CHECKING:
    import torch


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
    loss: LossLike | None = None,
    denoiser: str | None = None,
    streaming: bool = False,
    minutes: float | None = None,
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
            the candidates on held-out speakers. If it offers a loss, they also learn from it.
        recogniser_options: Its settings, such as {"language": "en"}.
        recogniser_takes: With "audio", the recogniser hears resynthesised audio. A function is then called with (N,)
            samples and their rate, and a command reads a wav.scp.
        teacher: A frozen torch module from (B, T, D) features to embeddings, such as the recogniser's encoder, or
            text such as "whisper:DIR". `gain` learns to keep its output as it is on clean speech.
        loss: What to learn from, in place of the recogniser's own loss: a function from (B, T, D) features, (B,)
            lengths and B texts to a scalar tensor, which is low where the recogniser finds the texts likely.
        denoiser: One more candidate for the default pipeline, such as "sherpa:gtcrn.onnx". It needs audio.
        minutes: The budget of the whole fit, choice included. The default pipeline plans for 15.
        streaming: Whether the model must be able to stream, and hold back no more than 16 frames.
        dev: Transcribed recordings from the site, for the recogniser to judge on instead.
        dev_text: Transcripts for `dev`, if it brings none.
        normaliser: Turns a transcript or a hypothesis into the text that is scored. By default, case and punctuation
            are removed.
        timeout: The longest wait for the recogniser's next utterance, in seconds.
        decode_minutes: Roughly the most that the recogniser may spend on judging.
        text: Transcripts, as a file or a dict by id. They replace those that the source brings.
        alignments: Kaldi pdf-ids, one for each frame, as a specifier or a dict by id. With a Kaldi recogniser,
            transition-ids serve too.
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
        output: Where to save the model. A path that would replace an input is refused first. A fit that is
            interrupted keeps its finished candidates beside it, and takes them up when it is run again.

    Returns:
        The model. With a recogniser, `model.training["choice"]` holds each candidate's figures.

    Raises:
        DataError: if the input is damaged, or does not suit the recogniser.
        PipelineError: if the text is wrong, or a stage lacks what it needs.
        RecogniserError: if the recogniser crashes, hangs or skips an utterance.
    """
    stages = checked_stages(pipeline, denoiser, streaming, seed, holdout)
    budget = Budget(minutes, decode_minutes, judged=recogniser is not None)
    guides = Guides.open(recogniser, recogniser_takes, recogniser_options, normaliser, timeout, teacher, loss)
    _check_judging(stages, guides, denoiser, dev, dev_text)
    options = ReadOptions.of(named_frontend(frontend, guides.knowing_features), channel, allow_commands, skip_bad)
    needs = _needs(stages, has_alignments=alignments is not None)
    sources = [source for source in (noisy, clean, dev) if source is not None]
    pronunciations = read_lexicon(lexicon) if lexicon else None

    with Job(jobs, executor, scratch) as job:
        if output and not is_special(output):  # refuse now, and not after minutes of work
            job.enter_context(claim(real_path(output)))
        options, keep_sound = choose_audio(sources, options, stages, guides, denoiser)
        speech = open_input(
            job,
            open_source(noisy, options, "the noisy side", text=text, speaker=utt2spk, environment=utt2env),
            options,
            recogniser=guides.knowing_features,
            clean=None if clean is None else open_source(clean, options, "the clean side"),
            pairing=Pairing(pair_map, pair_pattern, _pairs_wanted(needs, judged=recogniser is not None), align),
            noise=noise,
            alignments=alignments,
            from_tracks=frozenset({Need.PAIRS} | needs & {Need.NOISE}),
            keep_sound=keep_sound,
        )
        stages.require(speech.offers() | guides.offers())
        dev_set = None if dev is None else _open_dev(speech, dev, dev_text)
        corpus, training = _load(speech, needs & set(FIELDS), seed)
        if guides.recogniser and guides.recogniser.takes == "features":
            corpus = with_common_audio(corpus, dev_set, stages, denoiser)

        corpus = guides.attached_to(corpus, stages).replace(
            lexicon=pronunciations,
            per_speaker=_is_per_speaker(corpus, stages, guides, sources),
            denoiser=denoiser,
            lookahead=STREAMING_LOOKAHEAD if streaming else None,
            minutes=budget.training_minutes,
            deadline=budget.training_deadline(stages),
        )
        check_alignments(corpus)
        with resumable(corpus, output, guides, has_dev=dev is not None) as corpus:
            stages, outcome = _fit(stages, corpus, dev_set, guides, budget, holdout)
            check_fitted(stages, corpus)
            model = Model(stages, corpus.dim, corpus.frontend, training | outcome)
            if output:
                model.save(output)
    return model


def _check_judging(
    stages: Pipeline, guides: Guides, denoiser: str | None, dev: SourceLike | None, dev_text: Table | None
) -> None:
    if guides.listener is None and denoiser is not None:
        raise DataError("--denoiser adds a candidate for a recogniser to judge. Pass --recogniser too.")
    if guides.listener is None and dev is not None:
        raise DataError("A dev set is for a recogniser to judge on. Pass --recogniser too.")
    if dev is None and dev_text is not None:
        raise DataError("--dev-text holds the transcripts of a dev set. Pass --dev too.")
    if dev is not None and Need.NOISE in stages.needs():
        raise PipelineError("A dev set has no true noise, which this pipeline needs. Leave out --dev.")


def _needs(stages: Pipeline, has_alignments: bool) -> set[Need]:
    needs = stages.needs()
    if Need.TEXT_OR_ALIGNMENTS in needs:
        needs.add(Need.ALIGNMENTS if has_alignments else Need.TEXT)
    return needs


def _pairs_wanted(needs: set[Need], judged: bool) -> Literal["always", "if possible", "never"]:
    """A recogniser has a use for pairs even where the pipeline has none."""
    if Need.PAIRS in needs:
        return "always"
    return "never" if Need.CLEAN in needs and not judged else "if possible"


def _open_dev(speech: Input, dev: SourceLike, text: Table | None) -> Input:
    opened = speech.beside(open_source(dev, speech.options, "the dev set", text=text))
    if Need.TEXT not in opened.offers():
        raise DataError(f"{opened.name} has no transcripts. Pass them with --dev-text.")
    return opened


def _load(speech: Input, required: set[Need], seed: int) -> tuple[Corpus, dict[str, Any]]:
    """The corpus, with any unpaired clean speech, and what the model will remember of it."""
    corpus, tally = load_corpus(speech, required=required, seed=seed)
    if speech.unpaired:
        clean = load_corpus(speech.unpaired, corpus.dim, seed=seed)[0].map(as_clean)
        corpus = corpus.replace(unpaired=clean, available=corpus.available | {Need.CLEAN})
    check_levels(corpus)
    record = {**record_of(corpus), "seed": seed, "skipped": len(tally.skipped), "check": None}
    counts = (record["utterances"], record["frames"], corpus.dim)
    log.info("Fitting on %d utterances: %d frames of %d dimensions.", *counts)
    return corpus, record


def _is_per_speaker(corpus: Corpus, stages: Pipeline, guides: Guides, sources: list[SourceLike]) -> bool:
    if not guides.normalises_speakers(sources):
        return False
    if Need.SPEAKERS not in corpus.available and stages.chooser():
        warn("The recogniser seems to use per-speaker CMVN, and not every utterance has a speaker. Pass --utt2spk.")
    return Need.SPEAKERS in corpus.available


def _fit(
    stages: Pipeline, corpus: Corpus, dev: Input | None, guides: Guides, budget: Budget, holdout: int
) -> tuple[Pipeline, dict[str, Any]]:
    """The fitted stages, and how they fared: before the recogniser if there is one, and otherwise by distance."""
    if guides.listener is None:
        return stages, {"check": fit_and_measure(stages, corpus, holdout)}
    listener = ready_for(guides.listener, corpus)
    dev_corpus = load_corpus(dev, corpus.dim, {Need.TEXT}, corpus.seed)[0] if dev else None
    winner, choice = choose(stages, corpus, dev_corpus, listener, budget.judging_seconds)
    return winner, {"choice": choice}
