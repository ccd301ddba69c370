"""The resources of one job: its workers, its scratch files, and the guard on its outputs."""

import functools
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

from ..core.files import InputGuard, PathLike, scratch_directory
from ..core.source import Entry, Source
from ..core.workers import Workers, open_workers
from ..kaldi.tables import StoredMatrix
from .pairing import Index, Key

T = TypeVar("T")

_ENCLOSING_INPUTS: ContextVar[frozenset[str]] = ContextVar("inputs", default=frozenset())


class Job(ExitStack):
    """What the feeds of one job share. Leaving it stops the workers and removes the scratch files."""

    def __init__(
        self, *, jobs: int = 1, executor: Any = None, scratch: PathLike | None = None, outputs: Iterable[PathLike] = ()
    ) -> None:
        super().__init__()
        self._opening = (jobs, executor)
        self.scratch = Path(scratch).absolute() if scratch else None
        self.guard = InputGuard(outputs)
        self.guard.check(_ENCLOSING_INPUTS.get())
        self._inputs: set[str] = set()

    @functools.cached_property
    def workers(self) -> Workers:
        return self.enter_context(open_workers(*self._opening))

    def folder(self) -> Path:
        """A new scratch folder. Other machines cannot see our /tmp, so for them it is in the working directory."""
        if self.scratch is None and self.workers.remote:
            self.scratch = Path.cwd()
        return self.enter_context(scratch_directory(self.scratch))

    def watched(self, source: Source) -> Source:
        """The source, refusing any of its files that the job's outputs would replace."""

        def entries(inner: Iterator[Entry]) -> Iterator[Entry]:
            for entry in inner:
                if self.guard.outputs:
                    self.guard.check(entry.data.files())
                if isinstance(entry.data, StoredMatrix):
                    self._inputs.add(entry.data.location.path)
                yield entry

        self.guard.check(source.files)
        self._inputs.update(source.files)
        source.entries = entries(source.entries)
        return source

    def protect_inputs(self) -> None:
        """From now on, a job that a stage starts within this one may not replace what this one has read."""
        self.callback(_ENCLOSING_INPUTS.reset, _ENCLOSING_INPUTS.set(frozenset(self._inputs)))

    def index(self, source: Source, key: Key = str) -> Index:
        folder = self.enter_context(scratch_directory(self.scratch))
        return self.enter_context(closing(Index(self.watched(source), folder / "index", key)))


def batched(items: Iterable[T], size: Callable[[T], int], limit: int) -> Iterator[list[T]]:
    batch, total = [], 0
    for item in items:
        batch.append(item)
        total += max(size(item), 10)
        if total >= limit:
            yield batch
            batch, total = [], 0
    if batch:
        yield batch
