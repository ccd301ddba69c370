"""Times contenders against one another."""

import statistics
import time
from collections.abc import Callable
from typing import Any

#: A contest has at least this many rounds. A quick one has more, to last this long.
ROUNDS, SECONDS = 5, 15


def medians(contenders: dict[str, Callable[[], Any]]) -> dict[str, float]:
    """CPU-seconds for each. They take turns, so that a busy moment on the machine hits them all."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    rounds, end = 0, time.perf_counter() + SECONDS
    while rounds < ROUNDS or time.perf_counter() < end:
        rounds += 1
        for name, run in contenders.items():
            start = time.process_time()
            run()
            times[name].append(time.process_time() - start)
    return {name: statistics.median(seconds) for name, seconds in times.items()}
