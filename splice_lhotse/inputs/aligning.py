"""Brings the two sides of a pair into step, frame for frame."""

from dataclasses import dataclass

import numpy as np

from ..core.source import Entry
from ..errors import LeftOut, UtteranceError
from ..numerics import Array
from ..numerics.lag import Lag, find_lag
from .extraction import Extracted
from .tally import Moved, Tally

#: Extractors that snip the edges give up to this many frames fewer than those that do not.
MAX_TRIM = 2
#: From this many frames on, sides that hold the same speech show it. Shorter ones are trusted.
TELLING_FRAMES = 200
#: From this many frames on, a drift can be measured.
DRIFT_FRAMES = 2000
NO_MATCH = "the sides do not hold the same speech within 3 s. Check the ids, or pass --no-align to trust them."


@dataclass(frozen=True)
class InStep:
    #: The frames of the noisy side that have a clean counterpart.
    kept: slice
    clean: Array | None
    tally: Tally
    #: The frame of the clean side that goes with the first of those.
    clean_start: int = 0


def in_step(noisy: Extracted, clean: Extracted, search: bool) -> InStep:
    """Without `search`, the sides are only trimmed to one length."""
    frames, others = len(noisy.features), len(clean.features)
    if np.array_equal(noisy.features, clean.features):
        return InStep(slice(frames), clean.features, Tally(identical=1))
    given = _best_trim(noisy.features, clean.features) if abs(frames - others) <= MAX_TRIM else None
    lag = find_lag(noisy.features, clean.features, given) if search else None
    if search and lag is None and min(frames, others) >= TELLING_FRAMES:
        raise LeftOut(f"{noisy.entry}: {NO_MATCH}", NO_MATCH)
    if lag is None:
        check_lengths(noisy.entry, "clean side", frames, others)
        lag = Lag(given or 0)
    times = np.arange(frames) - lag.at(np.arange(frames))
    shared = np.flatnonzero((times > -0.5) & (times < others - 0.5))
    kept = slice(shared[0], shared[-1] + 1)
    start = round(times[kept][0])
    if lag == Lag(given or 0) and given is not None:
        return InStep(kept, clean.features[start:][: len(shared)], Tally(trimmed=frames != others), start)
    moved = Moved(1000 * noisy.frame_shift * lag.offset, 1e6 * lag.drift if len(shared) >= DRIFT_FRAMES else None)
    return InStep(kept, clean.at(times[kept]), Tally(moved=(moved,)), start)


def check_lengths(entry: Entry, name: str, frames: int, others: int) -> None:
    if abs(frames - others) > MAX_TRIM or not others:
        raise UtteranceError(
            f"{entry} has {frames} frames and its {name} {others}. They must be the same recording, "
            f"at the same frame rate, to within {MAX_TRIM} frames."
        )


def _best_trim(noisy: Array, clean: Array) -> int:
    """Spare frames may be at either end, or one at each. The result is the lag at which the sides differ least."""
    if len(noisy) < len(clean):
        return -_best_trim(clean, noisy)
    lags = range(len(noisy) - len(clean) + 1)
    if len(lags) == 1:
        return 0
    return min(lags, key=lambda lag: (noisy[lag : lag + len(clean)] - clean).var(axis=0).sum())
