"""Streams any input through a model, or through none, to any destination."""

import dataclasses
import os
from collections.abc import Iterator
from typing import Any

from ..core.files import PathLike
from ..core.model import Model, as_model, run, scale_problem
from ..core.pipeline import Pipeline
from ..core.source import Entry, InMemory, Reading, Unusable
from ..core.utterance import Need, Utterance
from ..core.workers import Workers
from ..errors import UtteranceError, warn
from ..frontends import open_frontend
from .destinations import open_destination, output_paths
from .feed import Feed
from .job import Job
from .sources import Table, check_key, open_source

#: Frames in a parallel task: enough to outweigh sending the model with it.
TASK_FRAMES = 50_000


@dataclasses.dataclass(frozen=True)
class Summary:
    """How many utterances were written, and the id and the reason for each that was skipped."""

    done: int
    skipped: list[tuple[str, str]]

    def __str__(self) -> str:
        return f"Done {self.done} utterances, skipped {len(self.skipped)}."


def apply(
    model: Model | PathLike | None,
    source: Any,
    destination: PathLike,
    *,
    text: Table | None = None,
    utt2env: Table | None = None,
    utt2spk: Table | None = None,
    noise: Any = None,
    frontend: Any = None,
    channel: int | None = None,
    allow_commands: bool = False,
    skip_bad: bool = False,
    compress: bool = False,
    jobs: int = 1,
    executor: Any = None,
    scratch: PathLike | None = None,
) -> Summary:
    """Compensate a source and write it to a wspecifier or a directory, in the order it came.

    With None for the model, the features are written as they are. The keyword arguments are the flags of
    `splice-lhotse apply`.
    """
    loaded, name = None if model is None else as_model(model), os.fspath(destination)
    pipeline, how = loaded.pipeline if loaded else Pipeline(), Reading(frontend is not None, channel, allow_commands)
    with Job(jobs=jobs, executor=executor, scratch=scratch, outputs=output_paths(name)) as job:
        job.guard.check(each for each in (model, frontend) if isinstance(each, str | os.PathLike))
        opened = open_source(source, how, text=text, speaker=utt2spk, environment=utt2env)
        feed = Feed(job, opened, open_frontend(frontend), skip_bad)
        if loaded is None:
            feed.default_frontend()
        else:
            feed.follow([loaded])
        required = pipeline.needs() & {Need.NOISE}
        if noise is not None:
            feed.attach(Need.NOISE, open_source(noise, how, "the noise"))
        elif required:
            feed.pair_with_tracks()
        waiting: dict[str, Entry] = {}

        def remember(entry: Entry) -> None:
            check_key(entry)
            held = isinstance(entry.data, InMemory)
            waiting[entry.id] = dataclasses.replace(entry, data=Unusable("written")) if held else entry

        feed.on_entry = remember
        with open_destination(name, feed, compress) as target:
            done, warned = 0, False
            for encoded, failed, problem in _results(feed, loaded, pipeline, required, target.encode):
                if problem and not warned:
                    warned = True
                    warn(f"{opened.name}: {problem}")
                feed.skip(failed)
                for id, each in encoded.items():
                    target.write(waiting.pop(id), each)
                done += len(encoded)
            feed.check_something_done(done)
    return Summary(done, feed.total.skipped)


def _results(feed: Feed, model: Model | None, pipeline: Pipeline, required: set[Need], encode: Any) -> Iterator[Any]:
    dim, skip_bad = model.dim if model else None, feed.skip_bad
    training = model.training if model else {}

    def work(utterances: list[Utterance]) -> tuple[dict[str, Any], list[tuple[str, str]], str | None]:
        results, failed = {}, []
        for each in utterances:
            try:
                results[each.id] = run(pipeline, each)
            except UtteranceError as error:
                if not skip_bad:
                    raise
                failed.append((each.id, str(error)))
        odd = (f"utterance {each.id} {text}" for each in utterances if (text := scale_problem(training, each.features)))
        return encode(results), failed, next(odd, None)

    if not pipeline.adapts():
        # One job passes each utterance on at once, as a filter in a pipe should.
        return feed.process(work, dim, required, TASK_FRAMES if feed.job.workers.executor else 1)
    corpus = feed.corpus(dim, required)
    if Need.SPEAKERS in pipeline.needs() - corpus.available:
        warn("The model pools each speaker, but some utterances have none, and stand alone. Pass --utt2spk.")
    pipeline = pipeline.adapt(corpus)
    return corpus.workers.map(lambda shard: work(shard()), corpus.shards, "Applying")


def read(
    source: Any, *, frontend: Any = None, channel: int | None = None, allow_commands: bool = False
) -> Iterator[Utterance]:
    """The utterances of any source, one at a time, with their features and labels."""
    with Job() as job:
        job.workers = Workers()  # leaves the caller's BLAS threads alone between utterances
        opened = open_source(source, Reading(frontend is not None, channel, allow_commands))
        feed = Feed(job, opened, open_frontend(frontend))
        feed.default_frontend()
        for utterances in feed.process(list):
            yield from (each.replace(features=each.features.copy()) for each in utterances)
