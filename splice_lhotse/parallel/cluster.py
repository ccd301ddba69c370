"""A Dask cluster as an executor that says when it waits, and fails in one sentence."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from ..errors import SpliceError
from ..progress import log

#: How long a scheduler may take to answer, and how often a waiting job looks after the cluster.
PATIENCE, CHECK_SECONDS = 10, 2


class Cluster:
    def __init__(self, client: Any) -> None:
        self.client = client
        self.address = getattr(client.scheduler, "address", "its address")
        self._idle = False
        self.threads = self.check()

    def check(self) -> int:
        """The workers' threads. A cluster that has none may yet grow, so the job says so and waits."""
        with self.contact():
            threads = sum(self.client.nthreads().values())
        if not threads and not self._idle:
            log.warning("The Dask scheduler at %s has no workers. Waiting for `dask worker` to join it.", self.address)
        self._idle = not threads
        return threads

    def submit(self, function: Callable[..., Any], *arguments: Any) -> "Task":
        with self.contact():
            return Task(self, self.client.submit(function, *arguments, pure=False))

    @contextmanager
    def contact(self) -> Iterator[None]:
        lost = SpliceError(f"The Dask scheduler at {self.address} is gone. Start it again, and repeat the job.")
        if self.client.status != "running":
            raise lost
        try:
            yield
        except (CancelledError, OSError) as error:
            raise lost from error
        except Exception as error:
            if self.client.status == "running":
                raise
            raise lost from error


@dataclass(frozen=True)
class Task:
    cluster: Cluster
    future: Any

    def result(self) -> Any:
        from distributed import TimeoutError

        while not self.future.done():
            with self.cluster.contact(), suppress(TimeoutError):
                self.future.exception(timeout=CHECK_SECONDS)
            if not self.future.done():
                self.cluster.check()
        if self.future.status == "error":
            return self.future.result()  # raises the task's own error, which says nothing about the cluster
        with self.cluster.contact():
            return self.future.result()

    def cancel(self) -> None:
        self.future.release()  # unlike cancelling, this does not wait for a scheduler that may be gone


@contextmanager
def open_cluster(given: Any) -> Iterator[Cluster]:
    """From the caller's client, or from a scheduler's address."""
    if not isinstance(given, str):
        yield Cluster(given)
        return
    try:
        from distributed import Client
    except ImportError:
        raise SpliceError("A scheduler needs Dask. Install splice-lhotse with its [dask] extra.") from None
    with _quiet("distributed", "tornado", "asyncio"):
        try:
            client = Client(given, timeout=PATIENCE, set_as_default=False)
        except (OSError, ValueError) as error:
            raise SpliceError(f"No Dask scheduler answers at {given}. Start one with `dask scheduler`.") from error
        try:
            yield Cluster(client)
        finally:
            with suppress(Exception):  # the job's own outcome is what counts
                client.close(timeout=CHECK_SECONDS)


@contextmanager
def _quiet(*names: str) -> Iterator[None]:
    """A client that loses its scheduler logs pages of tracebacks."""
    known = [name for name in logging.root.manager.loggerDict if name.startswith(names)]
    levels = {logger: logger.level for logger in map(logging.getLogger, known)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
