"""The resources of one job: its workers and its scratch files."""

import functools
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar

from ..files.paths import PathLike
from ..files.temporary import scratch_directory
from .workers import Workers, open_workers

T = TypeVar("T")


class Job(ExitStack):
    """Leaving it stops the workers and removes the scratch files."""

    def __init__(self, jobs: int = 1, executor: Any = None, scratch: PathLike | None = None) -> None:
        super().__init__()
        self._jobs, self._executor = jobs, executor
        self._scratch = Path(scratch).absolute() if scratch else None

    @functools.cached_property
    def workers(self) -> Workers:
        """They start on first use, so that wrong input is refused without waiting for them."""
        return self.enter_context(open_workers(self._jobs, self._executor))

    @property
    def scratch(self) -> Path | None:
        """Where workers keep files. Other machines cannot see our /tmp, so for them it is the working directory."""
        return self._scratch or (Path.cwd() if self.workers.remote else None)

    def shared_folder(self) -> Path:
        return self.enter_context(scratch_directory(self.scratch))

    def own_folder(self) -> Path:
        """A scratch folder that no worker needs to see."""
        return self.enter_context(scratch_directory(self._scratch))


def batched(items: Iterable[T], size: Callable[[T], int], limit: int) -> Iterator[list[T]]:
    """Lists that each close on reaching the limit."""
    batch, total = [], 0
    for item in items:
        batch.append(item)
        total += max(size(item), 10)
        if total >= limit:
            yield batch
            batch, total = [], 0
    if batch:
        yield batch
