"""Progress as a bar on a terminal and as plain lines in a log. Both follow the logger's level."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

log = logging.getLogger("splice_lhotse")
SECONDS_BETWEEN_LINES = 10


def progress(items: Iterable[T], label: str, unit: str, total: int | None = None) -> Iterator[T]:
    if not log.isEnabledFor(logging.INFO):
        yield from items
    elif sys.stderr.isatty():
        from tqdm import tqdm

        yield from tqdm(items, label, total, leave=False, unit=f" {unit}", delay=0.5)
    else:
        last = time.monotonic()
        for count, item in enumerate(items, 1):
            yield item
            if time.monotonic() - last > SECONDS_BETWEEN_LINES:
                last = time.monotonic()
                log.info("%s: %d%s %s", label, count, f" of {total}" if total else "", unit)
