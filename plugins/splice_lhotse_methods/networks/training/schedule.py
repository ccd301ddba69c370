"""The learning rate of each update, in a training that ends on time."""

import time
from collections.abc import Iterator

from splice_lhotse.plugin import log

#: The shares of the updates over which the learning rate rises from zero, and falls to it.
WARM_UP, COOL_DOWN = 0.03, 0.7
#: The pace is checked after every so many updates.
CHECK_EVERY = 20


def learning_rates(peak: float, updates: int, seconds: float) -> Iterator[float]:
    """A rate for each update. On a machine too slow for them all, the fall to zero comes sooner."""
    start, step, last = time.monotonic(), 0, updates
    while step < last:
        step += 1
        yield peak * min(step / (WARM_UP * last), (last + 1 - step) / (COOL_DOWN * last), 1)
        if step % CHECK_EVERY == 0:
            last = int(min(updates, step * seconds / (time.monotonic() - start)))
    if step < updates:
        log.info("Training was shortened from %d to %d updates, to end within %g minutes.", updates, step, seconds / 60)


def rate_at(done: float) -> float:
    """The learning rate as a share of its peak, when that share of the training is done."""
    return min(done / WARM_UP, (1 - done) / COOL_DOWN, 1)
