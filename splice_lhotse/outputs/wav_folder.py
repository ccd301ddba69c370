"""Writes compensated audio: a WAV file for each utterance, in a folder that is a Kaldi data directory too."""

import dataclasses
import functools
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..audio.encoding import Written, write_audio
from ..core.pipeline import Pipeline
from ..core.source import Entry
from ..core.streams import NOTHING
from ..errors import DataError, UtteranceError, some, warn
from ..features.frontend import check_duration
from ..files.atomic import atomic_directory
from ..files.paths import real_path, writing
from ..inputs.batches import load_corpus, process
from ..inputs.index import open_index
from ..inputs.opening import Input, usual
from ..inputs.tally import Tally
from ..kaldi.datadir_carry import still_valid
from ..kaldi.datadir_writer import DirectoryTables
from ..models.model import Model
from ..models.sound import Resynthesiser, SampleStream, at_once, open_sample_stream, through
from ..numerics import Array
from ..utterances.utterance import Utterance
from .destinations import file_name, labels_of

#: Frames in a parallel task.
TASK_FRAMES = 20_000
UNNAMED = ".unnamed-"


class _Row(NamedTuple):
    labels: Entry
    #: The file as the worker left it. A task that is run again writes another.
    temporary: str
    written: Written
    rate: int
    cut: Any


def write_wav_folder(model: Model | None, speech: Input, folder: str) -> Tally:
    if not speech.is_audio:
        raise DataError(f"wav: takes audio, and {speech.name} holds only features. Supply the recordings.")
    pipeline, resynthesiser = Pipeline(), None
    if model:
        resynthesiser = Resynthesiser.of(speech.frontend, model.dim, usual(speech.source, speech.options, Entry.rate))
        pipeline, speech = _adapted(model, speech) if model.pipeline.adapts() else (model.pipeline, speech)
    final = real_path(folder)
    with atomic_directory(folder, "folder of WAV files", functools.partial(_with_earlier, final)) as staging:
        step = functools.partial(_write, pipeline, resynthesiser, staging, final)
        frames = TASK_FRAMES if speech.job.workers.executor else 0
        return _gather(process(speech, lambda sides: sides.noisy, step, list, frames), speech, staging, final)


def _with_earlier(old: Path, staging: Path, added: list[Path]) -> list[Path]:
    """The files to copy from the old folder. No recording goes, unless a new one takes its name."""
    earlier = [path for path in sorted(old.glob("*.wav")) if not (staging / path.name).exists()]
    if earlier:
        warn(
            f"{old} keeps {len(earlier)} earlier recordings, which its tables no longer list: "
            f"{some(path.name for path in earlier)}. To list them all, clean them in one run."
        )
    for path in earlier:
        with suppress(OSError):  # a link spares the copy, where the disk has links
            (staging / path.name).hardlink_to(path)
    return [path for path in {*still_valid(staging, added), *earlier} if not (staging / path.name).is_file()]


def _adapted(model: Model, speech: Input) -> tuple[Pipeline, Input]:
    """For a pipeline that must first see all its input: its adapted copy, and the input from its start again."""
    entries = open_index(speech.job, speech.source)
    first, second = (dataclasses.replace(speech, source=speech.source.with_entries(entries)) for _ in range(2))
    return model.pipeline.adapt(load_corpus(first, model.dim)[0]), second


def _write(
    pipeline: Pipeline, resynthesiser: Resynthesiser | None, staging: Path, final: Path, entry: Entry
) -> tuple[_Row, Tally]:
    """This part runs on the workers."""
    name = file_name(entry, ".wav")
    temporary = f"{UNNAMED}{uuid.uuid4().hex}"
    cut = None
    blocks, rate = entry.blocks()
    if resynthesiser:
        blocks = _compensated(pipeline, resynthesiser, entry, blocks, rate)
    with writing(final / name), entry.naming_faults(), (staging / temporary).open("wb") as file:
        written = write_audio(file, blocks, rate, staging)
        check_duration(resynthesiser.frontend if resynthesiser else None, written.samples / rate)
    if not written.samples:
        raise UtteranceError(f"{entry} is empty. Remove it.")
    if entry.cut is not None:
        from ..manifests.writer import with_recording

        cut = with_recording(entry, final / name, written.samples, rate)
    return _Row(labels_of(entry), temporary, written, rate, cut), Tally(done=1)


def _compensated(
    pipeline: Pipeline, resynthesiser: Resynthesiser, entry: Entry, blocks: Iterator[Array], rate: int
) -> Iterator[Array]:
    def stream(speaker: str | None) -> SampleStream:
        labels = Utterance(entry.id, NOTHING, speaker=speaker, environment=entry.environment)
        return open_sample_stream(pipeline, resynthesiser, rate, labels)

    if not entry.parts:
        yield from through(stream(entry.speaker), blocks)
        return
    samples = np.concatenate(list(blocks))
    for part in entry.parts:  # padding stays as it is
        span = slice(round(part.start * rate), round(part.end * rate))
        samples[span] = at_once(stream(part.speaker or entry.speaker), samples[span])
    yield samples


def _gather(batches: Iterator[Any], speech: Input, staging: Path, final: Path) -> Tally:
    """Name each file, and write the tables."""
    tables = DirectoryTables(staging, final)
    tally = Tally()
    lowered = {}
    first = speech.source.first()
    with ExitStack() as stack:
        if first and first.cut is not None:
            from ..manifests.writer import open_manifest

            write_cut = stack.enter_context(open_manifest(staging, final, "cuts.jsonl.gz"))
        for batch in batches:
            tally += batch.tally
            for row in batch.result or ():
                name = f"{row.labels.id}.wav"
                (staging / name).touch(exist_ok=False)  # ids may differ only in case; the disk may not
                (staging / row.temporary).replace(staging / name)
                tables.add_recording(row.labels, final / name, row.written.samples / row.rate)
                if row.written.lowered:
                    lowered[row.labels.id] = row.written.lowered
                if row.cut is not None:
                    write_cut(row.cut)
    tally.report(speech.name)
    for path in staging.glob(f"{UNNAMED}*"):
        path.unlink()
    tables.write(speech.source.directory)
    if lowered:
        warn(
            f"{len(lowered)} recordings would have clipped, so they were turned down, "
            f"by up to {max(lowered.values()):.1f} dB: {some(lowered)}"
        )
    return tally
