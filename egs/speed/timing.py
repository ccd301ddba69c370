"""Times contenders against one another."""

import statistics
import time
from collections.abc import Callable
from typing import Any

ROUNDS = 5


def medians(contenders: dict[str, Callable[[], Any]]) -> dict[str, float]:
    """Seconds for each. They take turns, so that a busy moment on the machine hits them all."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(ROUNDS):
        for name, run in contenders.items():
            start = time.perf_counter()
            run()
            times[name].append(time.perf_counter() - start)
    return {name: statistics.median(each) for name, each in times.items()}
