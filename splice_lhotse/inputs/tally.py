"""What became of the utterances of an input, and what the user is told of it."""

import dataclasses
import itertools
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..errors import DataError, some, warn
from ..features.frontend import upsampling
from ..progress import log
from ..utterances.utterance import Need

T = TypeVar("T")

SKIP_ADVICE = "(--skip-bad carries on without it.)"
LISTS = ("skipped", "moved", "cut_short")


class Skipped(NamedTuple):
    id: str
    message: str
    #: If nothing was damaged, the reason without the utterance's name, by which such cases are counted together.
    harmless_reason: str | None = None


class Moved(NamedTuple):
    """How the noisy side of a pair lay against the clean side."""

    milliseconds: float
    #: None where the recording is too short to show a drift.
    ppm: float | None


@dataclasses.dataclass(frozen=True)
class _Runs(Collection[T]):
    """Items in order, in runs that sums share. One tuple would be copied whole by every addition."""

    runs: tuple[tuple[T, ...], ...]

    def __iter__(self) -> Iterator[T]:
        return itertools.chain.from_iterable(self.runs)

    def __len__(self) -> int:
        return sum(map(len, self.runs))

    def __contains__(self, item: object) -> bool:
        return any(item in run for run in self.runs)


def _joined(first: Collection[T], second: Collection[T]) -> Collection[T]:
    """Each run stays over twice as long as the next, so there are few, and an item is seldom copied."""
    if not first or not second:
        return first or second
    runs = list(first.runs) if isinstance(first, _Runs) else [tuple(first)]
    last = tuple(second)
    while runs and len(runs[-1]) <= 2 * len(last):
        last = runs.pop() + last
    return _Runs((*runs, last))


@dataclasses.dataclass(frozen=True)
class Tally:
    """Tallies add up, so each utterance and each batch has its own."""

    done: int = 0
    trimmed: int = 0
    identical: int = 0
    #: Pairs whose clean side was dropped, since the noisy side had to stay whole.
    unpaired: int = 0
    skipped: Collection[Skipped] = ()
    moved: Collection[Moved] = ()
    #: Pairs that lose step part of the way: each one's id, and the seconds that go unused.
    cut_short: Collection[tuple[str, float]] = ()
    #: How many utterances met each need.
    met: Counter[Need] = dataclasses.field(default_factory=Counter)
    #: How many recordings went from each rate to each higher one.
    upsampled: Counter[tuple[int, int]] = dataclasses.field(default_factory=Counter)
    #: A warning about the first utterance that was written, but perhaps should not have been.
    doubt: str | None = None

    def __add__(self, other: "Tally") -> "Tally":
        listed = {name: _joined(getattr(self, name), getattr(other, name)) for name in LISTS}
        sums: dict[str, Any] = {**listed, "doubt": self.doubt or other.doubt}
        sums |= {name: value + getattr(other, name) for name, value in vars(self).items() if name not in sums}
        return Tally(**sums)

    def report(self, name: str) -> None:
        """Say what the user should know. It is an error if nothing is left."""
        if not self.done:
            raise DataError(f"No utterance of {name} is usable. The first: {next(iter(self.skipped)).message}")
        unused: dict[str, list[str]] = {}
        for skip in self.skipped:
            if skip.harmless_reason:
                unused.setdefault(skip.harmless_reason, []).append(skip.id)
        for reason, ids in unused.items():
            warn(f"{len(ids)} utterances of {name} go unused. In each case, {reason} They are: {some(ids)}")
        for (rate, target), count in self.upsampled.items():
            warn(f"{count} recordings for {name} were {upsampling(rate, target)}")
        if self.trimmed:
            warn(f"{self.trimmed} pairs differed in length by one or two frames, and were trimmed.")
        if self.moved:
            warn(f"{len(self.moved)} of {self.done} pairs were out of step, and have been aligned. {_lags(self.moved)}")
        if self.cut_short:
            pairs, seconds = zip(*self.cut_short, strict=True)
            warn(
                f"{len(pairs)} pairs lose step part of the way, so {sum(seconds):.0f} s of them go unused: "
                f"{some(pairs)}. Each keeps its longest steady stretch. To use more, cut them into shorter pairs."
            )
        if self.unpaired:
            log.info("%d pairs are out of step or do not match. They are decoded, but give no distance.", self.unpaired)
        if self.identical == self.done:
            warn(f"The two sides are identical in all {self.done} pairs. Check the paths and the mixing.")


def _lags(moved: Collection[Moved]) -> str:
    def spread(values: list[float], unit: str) -> str:
        low, middle, high = np.quantile(values, [0, 0.5, 1])
        return f"{middle:+.0f} {unit}" + (f" (from {low:+.0f} to {high:+.0f})" if round(low) != round(high) else "")

    text = f"The noisy side's typical delay was {spread([move.milliseconds for move in moved], 'ms')}"
    drifts = [move.ppm for move in moved if move.ppm is not None]
    return f"{text}, and its typical drift was {spread(drifts, 'ppm')}." if drifts else f"{text}."
