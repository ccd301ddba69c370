"""Runs a function over items, in order: here, in local processes, or on an executor such as Dask's."""

import collections
import functools
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar, Union

from ..errors import SpliceError
from ..progress import progress
from .cluster import open_cluster

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")
R = TypeVar("R")
#: A Dask scheduler's address, a Dask client, or any executor.
ExecutorLike = Union[str, "Client", Executor]

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
#: loky would take the loading of a recogniser for a leak, restart the worker, and warn the user.
NO_RESTARTS = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}


@dataclass(frozen=True)
class Workers:
    executor: Any = None
    count: int = 1
    #: Whether the workers may be on other machines.
    remote: bool = False

    @property
    def tasks_per_pass(self) -> int:
        """Enough tasks to even out the load, and few enough that the statistics sent back stay small."""
        return 3 * self.count if self.executor else 64

    def map(self, function: Callable[[T], R], items: Iterable[T], label: str | None = None) -> Iterator[R]:
        results = map(function, items) if self.executor is None else self._distributed(function, items)
        if label is None:
            return results
        return progress(results, label, "parts", len(items) if isinstance(items, Sized) else None)

    def _distributed(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        # cloudpickle carries closures and classes defined in notebooks through any executor.
        from cloudpickle import dumps

        task = dumps(function)
        pending: collections.deque[Any] = collections.deque()
        try:
            for item in items:
                pending.append(self.executor.submit(_run, task, dumps(item)))
                if len(pending) > 2 * self.count:  # bounds the results held in memory
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except Exception as error:
            if {cls.__name__ for cls in type(error).__mro__} & {"BrokenExecutor", "KilledWorker"}:
                raise SpliceError(
                    "A worker process died, perhaps for lack of memory. Run again with fewer --jobs."
                ) from error
            raise
        finally:
            for future in pending:
                future.cancel()


def _run(task: bytes, item: bytes) -> Any:
    from cloudpickle import loads

    return loads(task)(loads(item))


@contextmanager
def open_workers(jobs: int = 1, executor: Any = None) -> Iterator[Workers]:
    """`executor` is a concurrent.futures executor, a Dask client, or a Dask scheduler's address."""
    from threadpoolctl import threadpool_limits

    if jobs < 1:
        raise SpliceError(f"The number of jobs must be at least 1, not {jobs}.")
    with ExitStack() as stack:
        # A job is one core. The products are too small to gain from BLAS threads, and N jobs would each start N.
        stack.enter_context(threadpool_limits(1, "blas"))
        if isinstance(executor, str) or hasattr(executor, "get_executor"):
            cluster = stack.enter_context(open_cluster(executor))
            yield Workers(cluster, max(jobs, cluster.threads), remote=True)
        elif executor is not None:
            yield Workers(executor, jobs if jobs > 1 else os.cpu_count() or 1)
        elif jobs > 1:
            from loky import ProcessPoolExecutor

            pool = ProcessPoolExecutor(jobs, initializer=_follow, initargs=(os.getpid(),), env=ONE_THREAD | NO_RESTARTS)
            stack.callback(functools.partial(pool.shutdown, kill_workers=True))
            yield Workers(pool, jobs)
        else:
            yield Workers()


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
