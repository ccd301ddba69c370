"""Streams an input to the workers in batches, and gathers what they make of it."""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from ..audio.decoding import decoded_unless_seekable
from ..errors import LeftOut, UtteranceError, warn
from ..files.commands import output_of
from ..parallel.corpus import Corpus
from ..parallel.job import batched
from ..parallel.shards import SHARD_FRAMES, StoredShard
from ..progress import log, progress
from ..utterances.utterance import Need, with_implied
from .extraction import extract
from .loading import Loader
from .matching import Sides
from .opening import Input, usual
from .tally import SKIP_ADVICE, Skipped, Tally

T = TypeVar("T")
R = TypeVar("R")
L = TypeVar("L")


@dataclass(frozen=True)
class Batch(Generic[R]):
    #: None if every utterance was skipped.
    result: R | None
    tally: Tally


def run_batch(
    step: Callable[[Any], tuple[T, Tally]], gather: Callable[[list[T]], R], skip_bad: bool, items: list[tuple[str, Any]]
) -> Batch[R]:
    """Take a step on each (id, item), and gather the results. Only here is a bad utterance skipped."""
    results, tally = [], Tally()
    for id, item in items:
        try:
            result, counted = step(item)
            results.append(result)
        except LeftOut as error:
            counted = Tally(skipped=(Skipped(id, str(error), error.reason),))
        except UtteranceError as error:
            if not skip_bad:
                raise type(error)(f"{error} {SKIP_ADVICE}") from error
            counted = Tally(skipped=(Skipped(id, str(error)),))
        tally += counted
    return Batch(gather(results) if results else None, tally)


def announced(batches: Iterable[Batch[R]]) -> Iterator[Batch[R]]:
    """Name each bad utterance, and the first doubtful one, as soon as it is met."""
    doubted = False
    for batch in batches:
        for skip in batch.tally.skipped:
            if not skip.harmless_reason:
                log.warning("Skipped: %s", skip.message)
        if batch.tally.doubt and not doubted:
            doubted = True
            warn(batch.tally.doubt)
        yield batch


def loader_for(
    source: Input, dim: int | None = None, required: Iterable[Need] = (), keep_whole: bool = False
) -> Loader:
    """Without `dim`, the first utterances show it."""
    dim = dim or usual(source.source, source.options, lambda entry: extract(entry, source.frontend).features.shape[1])
    return Loader(source.frontend, dim, frozenset(required), source.align, keep_whole, source.keep_sound)


def process(
    source: Input,
    loader: Callable[[Sides], L],
    step: Callable[[L], tuple[T, Tally]],
    gather: Callable[[list[T]], R],
    frames: int = 0,
) -> Iterator[Batch[R]]:
    """Load batches of about so many frames, and `run_batch` on each, in order. Zero means one utterance."""
    items = ((sides.noisy.id, sides) for sides in progress(source.sides(), f"Reading {source.name}", "utterances"))
    batches = batched(items, lambda item: item[1].noisy.data.size() if frames else 0, frames)
    task = functools.partial(run_batch, lambda sides: step(loader(sides)), gather, source.options.skip_bad)
    try:
        yield from announced(source.job.workers.map(task, batches))
    finally:
        output_of.cache_clear()
        decoded_unless_seekable.cache_clear()


def load_corpus(
    source: Input, dim: int | None = None, required: Iterable[Need] = (), seed: int = 0, keep_whole: bool = False
) -> tuple[Corpus, Tally]:
    """Read everything once, into scratch shards. Padding is left out."""
    loader = loader_for(source, dim, required, keep_whole)
    store = functools.partial(_store, source.job.shared_folder())
    batches = list(process(source, loader, lambda loaded: (loaded.parts(), loaded.tally), store, SHARD_FRAMES))
    tally = sum((batch.tally for batch in batches), Tally())
    tally.report(source.name)
    return corpus_of(source, [batch.result for batch in batches if batch.result], loader.dim, tally, seed), tally


def _store(folder: Path, loaded: list[list[Any]]) -> StoredShard | None:
    return StoredShard.write(folder, [utterance for parts in loaded for _, utterance in parts])


def corpus_of(source: Input, shards: Iterable[Any], dim: int, tally: Tally, seed: int = 0) -> Corpus:
    for need, count in tally.met.items():
        if count < tally.done:
            log.info("Only %d of %d utterances have %s.", count, tally.done, need.value)
    return Corpus(
        tuple(shards),
        dim,
        with_implied({need for need, count in tally.met.items() if count == tally.done}),
        seed,
        source.frontend.describe() if source.frontend else None,
        workers=source.job.workers,
        scratch=source.job.scratch,
    )
