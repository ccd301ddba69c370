"""What the user reads: progress, as a bar on a terminal and as plain lines in a log, and tables."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

log = logging.getLogger("splice_lhotse")
SECONDS_BETWEEN_LINES = 10


def progress(items: Iterable[T], label: str, unit: str, total: int | None = None) -> Iterator[T]:
    """Yield the items, and show how many are done if the log is at INFO."""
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
                done = f"{count} of {total} {unit}" if total else f"{count} {unit} so far"
                log.info("%s: %s", label, done)


def aligned(grid: list[list[str]]) -> str:
    """A table as text: the first column to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    rows = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in grid)
    return "\n".join("  ".join(row).rstrip() for row in rows)
