"""Finds where a long pair stops being in step, as when a recorder drops samples or is paused."""

import itertools

import numpy as np

from . import Array
from .lag import Lag, changes

#: The sides are compared in blocks of this many frames.
BLOCK = 200
#: So many blocks of speech in a row must disagree. Fewer may be drowned by a passing noise.
LOST_BLOCKS = 3
#: A block holds speech if its features vary this share as much as a lively block's.
LIVELY = 0.4
#: It disagrees if it correlates less than this share as well as a good block.
AGREEING = 0.25
#: Unless good blocks correlate this well, a bad one cannot be told from them.
CLEAR = 0.1


def steady_span(noisy: Array, clean: Array, lag: Lag) -> slice | None:
    """(T, D) and (T′, D) -> the longest run of noisy frames in which the lag holds, or None if it holds throughout.

    A block's agreement is the mean over t and d of Δnoisy[t, d] · Δclean[t − lag(t), d], with Δ in its own deviations.
    """
    times = np.rint(np.arange(len(noisy)) - lag.at(np.arange(len(noisy)))).astype(int)
    shared = np.flatnonzero((times >= 0) & (times < len(clean)))
    count = len(shared) // BLOCK
    if count < 2 * LOST_BLOCKS:
        return None
    frames = shared[: count * BLOCK]
    sides = noisy[frames], clean[times[frames]]
    agreement = np.einsum("dt,dt->t", *map(changes, sides)).reshape(count, BLOCK).mean(axis=1) / noisy.shape[1]
    good = np.quantile(agreement, 0.9)
    if good < CLEAR:
        return None
    # Silence on the clean side, or a steady noise over the other, says nothing about the lag.
    spreads = [side.reshape(count, BLOCK, -1).var(axis=1).sum(axis=1) for side in sides]
    telling = np.all([spread >= LIVELY * np.median(spread[agreement >= good]) for spread in spreads], axis=0)
    lost = _lost(agreement < AGREEING * good, telling)
    if not lost.any():
        return None
    edges = np.flatnonzero(np.diff(np.r_[True, lost, True])).reshape(-1, 2)
    first, stop = max(edges, key=lambda edge: edge[1] - edge[0])
    # The step lies somewhere in the block beside a lost one.
    start = frames[min(first + 1, count - 1) * BLOCK] if first else 0
    end = frames[(stop - 1) * BLOCK] if stop < count else len(noisy)
    return slice(int(start), int(max(start, end)))


def _lost(disagrees: Array, telling: Array) -> Array:
    """(blocks,) twice -> (blocks,): the runs of disagreement that hold enough speech to be believed."""
    lost = np.zeros(len(disagrees), bool)
    for is_run, members in itertools.groupby(range(len(lost)), key=disagrees.__getitem__):
        run = list(members)
        lost[run] = is_run and telling[run].sum() >= LOST_BLOCKS
    return lost
