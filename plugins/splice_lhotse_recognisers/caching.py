"""Loads a library's model once in each process."""

import functools
import os
from collections.abc import Callable, Hashable
from typing import TypeVar

T = TypeVar("T")


def per_process(load: Callable[..., T]) -> Callable[..., T]:
    """Remember the last two results. A forked child loads its own, since its parent's threads are not there.

    The child also keeps hold of its parent's results: freeing one would wait for those threads.
    """
    cache_of = functools.cache(lambda process: functools.lru_cache(2)(load))

    @functools.wraps(load)
    def cached(*arguments: Hashable) -> T:
        return cache_of(os.getpid())(*arguments)

    return cached
