"""Streams any input through a model, or through none, to any destination."""

import dataclasses
import functools
import os
import pickle
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ..core.pipeline import Pipeline, run
from ..core.source import ReadOptions
from ..errors import OutputError, warn
from ..features.frontend import FrontendLike
from ..features.opening import open_for_audio, open_frontend
from ..features.scale import scale_problem
from ..files.guard import guarded
from ..files.paths import PathLike, reading, writing
from ..inputs.batches import Batch, announced, corpus_of, loader_for, process, run_batch
from ..inputs.loading import Loaded, Loader
from ..inputs.opening import Input, open_input
from ..inputs.piped import is_piped_recording, stored
from ..inputs.pretrained import adapted_to_input
from ..inputs.sources import SourceLike, open_source
from ..inputs.tally import Tally
from ..kaldi.tables import Table
from ..models.model import Model, as_model, told_of
from ..models.strength import with_strength
from ..numerics import Array
from ..outputs.audio_file import STANDARD_OUTPUT, is_audio_file, write_audio_file
from ..outputs.destinations import Destination, open_destination
from ..outputs.wav_folder import write_wav_folder
from ..parallel.job import Job
from ..parallel.shards import SHARD_FRAMES
from ..parallel.workers import ExecutorLike, Workers
from ..utterances.utterance import Need, Utterance

WAV = "wav:"
#: Frames in a parallel task: enough to outweigh sending the model with it.
TASK_FRAMES = 50_000


@dataclasses.dataclass(frozen=True)
class Summary:
    """How many utterances were written, and the id and the reason for each that was skipped."""

    done: int
    skipped: list[tuple[str, str]]

    def __str__(self) -> str:
        return f"Done {self.done} utterances, skipped {len(self.skipped)}."


@guarded()
def apply(
    model: Model | PathLike | None,
    source: SourceLike,
    destination: PathLike,
    *,
    text: Table | None = None,
    utt2env: Table | None = None,
    utt2spk: Table | None = None,
    noise: SourceLike | None = None,
    frontend: FrontendLike | None = None,
    channel: int | None = None,
    allow_commands: bool = False,
    skip_bad: bool = False,
    compress: bool = False,
    jobs: int = 1,
    executor: ExecutorLike | None = None,
    scratch: PathLike | None = None,
    strength: float | None = None,
) -> Summary:
    """Compensate a source, and write it in the order that it came.

    Args:
        model: A model, its file, or "builtin:speech-2". With None, the features are written as they are.
        source: Noisy speech: a CutSet, a dict of arrays, or the name of any source.
        destination: A Kaldi wspecifier, a folder for a data directory, or "htk:FOLDER". For audio, "wav:FOLDER",
            or for one recording, a .wav or .flac file, or "wav:-" for standard output.
        text: Transcripts, as a file or a dict by id. They replace those that the source brings.
        utt2env: Environment labels, in the same forms.
        utt2spk: Speaker labels, in the same forms.
        noise: The noise alone, under the same ids, for stages that take the true noise.
        frontend: What makes features from audio: a Lhotse extractor, its YAML file, or a Kaldi config file. By
            default, the model's own.
        channel: The channel to take where audio has several. Without it, a .wav or .flac file gets them all.
        allow_commands: Whether to run the commands that are found inside scp files and manifests.
        skip_bad: Whether to list bad utterances and carry on without them.
        compress: Whether to use Kaldi's lossy compression.
        jobs: How many worker processes to start.
        executor: Where to run instead: a Dask scheduler's address, a Dask client, or any executor.
        scratch: A folder for working files, which all workers can reach.
        strength: How much of its change the model makes, from 0 for none to 1 for all. By default, as it was fitted.

    Returns:
        A summary: `done` counts the utterances written, and `skipped` lists the others with their reasons.

    Raises:
        DataError: if the input is damaged, or does not suit the model.
        ModelError: if the model cannot be opened.
        OutputError: if the destination cannot be written, or would replace an input.
    """
    fitted = None if model is None else with_strength(as_model(model), strength)
    name = os.fspath(destination)
    is_piped = is_piped_recording(source, wants_one=is_audio_file(name))
    name = STANDARD_OUTPUT if is_piped and name == "-" else name
    writes_audio = name.startswith(WAV) or is_audio_file(name)
    if writes_audio and (compress or name == WAV):
        raise OutputError("For audio, name a .wav or .flac file or wav:FOLDER, and leave out --compress.")
    pipeline = fitted.pipeline if fitted else Pipeline()
    hears = pipeline.audio_step() is not None
    named = open_for_audio(frontend or (fitted and fitted.frontend)) if writes_audio else open_frontend(frontend)
    options = ReadOptions.of(named, channel, allow_commands, skip_bad, writes_audio or hears)
    options = dataclasses.replace(options, copying=True)
    required = frozenset(pipeline.needs() & {Need.NOISE})
    with Job(jobs, executor, scratch) as job, ExitStack() as stack:
        source = stack.enter_context(stored(str(source), job.shared_folder())) if is_piped else source
        opened = open_source(source, options, text=text, speaker=utt2spk, environment=utt2env)
        if is_audio_file(name):
            fitted = told_of(fitted, named) if fitted and named else fitted
            write_audio_file(fitted, opened, name, Path(scratch or tempfile.gettempdir()))
            return Summary(1, [])
        models = [fitted] if fitted else []
        speech = open_input(job, opened, options, models=models, noise=noise, from_tracks=required, keep_sound=hears)
        fitted = fitted and adapted_to_input(fitted, speech)
        if writes_audio:
            tally = write_wav_folder(fitted, speech, name.removeprefix(WAV))
        else:
            with open_destination(name, speech, compress) as target:
                tally = _write_features(fitted, speech, required, target)
    return Summary(tally.done, [(skip.id, skip.message) for skip in tally.skipped])


def _write_features(model: Model | None, speech: Input, required: frozenset[Need], target: Destination) -> Tally:
    loader = loader_for(speech, model.dim if model else None, required)
    tally = Tally()
    step = _Step(model.pipeline if model else Pipeline(), model.training if model else {}, target.encode)
    for batch in (_adapted if step.pipeline.adapts() else _streamed)(speech, loader, step, target):
        tally += batch.tally
        for item in batch.result or ():
            target.write(item)
    tally.report(speech.name)
    return tally


@dataclasses.dataclass(frozen=True)
class _Step:
    """Compensates and encodes one utterance."""

    pipeline: Pipeline
    training: dict[str, Any]
    encode: Callable[[Loaded, Array], Any]

    def __call__(self, loaded: Loaded) -> tuple[Any, Tally]:
        parts = loaded.parts()
        outputs = [run(self.pipeline, part) for _, part in parts]
        result = np.array(loaded.whole.features) if loaded.spans else outputs[0]  # padding stays as it is
        for (span, _), output in zip(parts, outputs, strict=True) if loaded.spans else ():
            result[span] = output
        problem = scale_problem(self.training, parts[0][1].features) if parts else None
        tally = dataclasses.replace(loaded.tally, doubt=problem and f"{loaded.entry} {problem}")
        return self.encode(loaded, result), tally


def _streamed(speech: Input, loader: Loader, step: _Step, target: Destination) -> Iterator[Batch[list[Any]]]:
    # One job passes each utterance on at once, as a filter in a pipe should.
    return process(speech, loader, step, target.pack, TASK_FRAMES if speech.job.workers.executor else 0)


def _adapted(speech: Input, loader: Loader, step: _Step, target: Destination) -> Iterator[Batch[list[Any]]]:
    """For a pipeline that must first see all its input."""
    spill = functools.partial(_Spilled.write, speech.job.shared_folder())
    batches = list(process(speech, loader, lambda loaded: (loaded, loaded.tally), spill, SHARD_FRAMES))
    spilled = [batch.result for batch in batches if batch.result]
    tally = sum((batch.tally for batch in batches), Tally())
    yield Batch(None, Tally(skipped=tally.skipped))
    if not spilled:
        return
    corpus = corpus_of(speech, [spill.utterances for spill in spilled], loader.dim, tally)
    if Need.SPEAKERS in step.pipeline.needs() - corpus.available:
        warn("The model pools each speaker, but some utterances have none, and stand alone. Pass --utt2spk.")
    adapted = dataclasses.replace(step, pipeline=step.pipeline.adapt(corpus))
    finish = functools.partial(run_batch, adapted, target.pack, speech.options.skip_bad)
    yield from announced(corpus.workers.map(lambda spill: finish(spill.read()), spilled, "Applying"))


@dataclasses.dataclass(frozen=True)
class _Spilled:
    """A batch in a private scratch file, with all that is needed to write it later."""

    path: Path

    @classmethod
    def write(cls, folder: Path, batch: list[Loaded]) -> "_Spilled":
        path = folder / f"{uuid.uuid4().hex}.batch"
        with writing(path, "Choose a roomier or shared folder with --scratch."):
            path.write_bytes(pickle.dumps(batch, protocol=5))  # which keeps arrays read-only
        return cls(path)

    def read(self) -> list[tuple[str, Loaded]]:
        with reading(self.path):
            return [(loaded.entry.id, loaded) for loaded in pickle.loads(self.path.read_bytes())]

    def utterances(self) -> list[Utterance]:
        return [part for _, loaded in self.read() for _, part in loaded.parts()]


def read(
    source: SourceLike,
    *,
    frontend: FrontendLike | None = None,
    channel: int | None = None,
    allow_commands: bool = False,
    skip_bad: bool = False,
) -> Iterator[Utterance]:
    """Read the features and the labels of any source, one utterance at a time. Padding stays in.

    Args:
        source: A CutSet, a dict of arrays, or the name of any source.
        frontend: What makes features from audio: a Lhotse extractor, its YAML file, or a Kaldi config file. By
            default, 13 MFCCs.
        channel: The channel to take where audio has several.
        allow_commands: Whether to run the commands that are found inside scp files and manifests.
        skip_bad: Whether to list bad utterances and carry on without them.

    Yields:
        Utterances, each with its `id`, its (T, D) `features`, and any `text`, `speaker` and `environment`.

    Raises:
        DataError: if the input is missing or damaged.
    """
    options = ReadOptions.of(open_frontend(frontend), channel, allow_commands, skip_bad)
    with Job() as job:
        job.workers = Workers()  # leaves the caller's BLAS threads alone between utterances
        speech = open_input(job, open_source(source, options), options)
        tally = Tally()
        for batch in process(speech, loader_for(speech), lambda loaded: (loaded.whole, loaded.tally), list):
            tally += batch.tally
            yield from (utterance.replace(features=utterance.features.copy()) for utterance in batch.result or ())
        tally.report(speech.name)
