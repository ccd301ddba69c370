"""Brings the two sides of a pair into step, frame for frame."""

from dataclasses import dataclass

import numpy as np

from ..core.source import Entry
from ..errors import LeftOut, UtteranceError
from ..numerics import Array
from ..numerics.lag import Lag, find_lag
from ..numerics.steadiness import steady_span
from .extraction import Extracted
from .tally import Moved, Tally

#: Extractors that snip the edges give up to this many frames fewer than those that do not.
MAX_TRIM = 2
#: From this many frames on, sides that hold the same speech show it. Shorter ones are trusted.
TELLING_FRAMES = 200
#: From this many frames on, a drift can be measured.
DRIFT_FRAMES = 2000
NO_MATCH = "the sides do not hold the same speech within 3 s. Check the ids, or pass --no-align to trust them."
LOSES_STEP = "the sides lose step part of the way. Cut them into shorter pairs, or pass --no-align to trust them."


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
    if search and (span := steady_span(noisy.features, clean.features, lag)):
        return _steady_part(noisy, clean, lag, span)
    times = np.arange(frames) - lag.at(np.arange(frames))
    kept = _shared(times, others)
    count = kept.stop - kept.start
    start = round(times[kept][0])
    if lag == Lag(given or 0) and given is not None:
        return InStep(kept, clean.features[start:][:count], Tally(trimmed=frames != others), start)
    moved = Moved(1000 * noisy.frame_shift * lag.offset, 1e6 * lag.drift if count >= DRIFT_FRAMES else None)
    return InStep(kept, clean.at(times[kept]), Tally(moved=(moved,)), start)


def _steady_part(noisy: Extracted, clean: Extracted, lag: Lag, span: slice) -> InStep:
    """A transcript would not fit a part of the speech, so a pair that has one is left out."""
    if noisy.entry.text or clean.entry.text or span.stop - span.start < TELLING_FRAMES:
        raise LeftOut(f"{noisy.entry}: {LOSES_STEP}", LOSES_STEP)
    # The part that is out of step has pulled the line aside, so it is fitted again.
    first = max(0, round(span.start - lag.at(np.array(span.start)).item()))
    own = find_lag(noisy.features[span], clean.features[first:][: span.stop - span.start], 0)
    if own is None:
        raise LeftOut(f"{noisy.entry}: {LOSES_STEP}", LOSES_STEP)
    frames = np.arange(span.stop - span.start)
    times = first + frames - own.at(frames)
    shared = _shared(times, len(clean.features))
    kept = slice(span.start + shared.start, span.start + shared.stop)
    lost = (len(noisy.features) - len(times[shared])) * noisy.frame_shift
    return InStep(kept, clean.at(times[shared]), Tally(cut_short=((noisy.entry.id, lost),)), round(times[shared][0]))


def _shared(times: Array, frames: int) -> slice:
    """Where the times fall on a side with so many frames."""
    inside = np.flatnonzero((times > -0.5) & (times < frames - 0.5))
    return slice(inside[0], inside[-1] + 1)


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
