"""Finds how far one recording of some speech lags behind another, from the features of both.

Two microphones start at different times, and their clocks drift apart. Blocks of the noisy side are
cross-correlated with the clean side, and the straight line of lags with the highest sum is taken.
"""

import math
from dataclasses import dataclass

import numpy as np

from . import Array

#: How many frames the sides may start apart, beyond the difference of their lengths.
REACH = 300
MOST_DRIFT = 1e-3
#: A long recording is judged by this many blocks of at most this many frames, spread over it.
BLOCKS, BLOCK_FRAMES = 40, 400
#: A match must stand this many deviations above the best that chance would give among as many lags.
MARGIN = 1.5
#: The lag that the sides were given with is one guess, and not the best of many, so it needs only this many.
GIVEN_DEVIATIONS = 2.5
#: It stands if it correlates this share as well as the best. Reverberation makes a later lag look better than it is.
NEAR_ENOUGH, NEAR_ENOUGH_IF_LATER = 0.85, 0.65
#: It also stands if all columns together are coupled this many times as strongly as by chance.
COUPLING = 4
#: The usual error of one block's lag in frames, and the usual size of a drift.
LAG_ERROR, USUAL_DRIFT = 0.15, 3e-4


@dataclass(frozen=True)
class Lag:
    """Frame t of the noisy side holds the speech of frame t − (offset + drift · t) of the clean side."""

    offset: float
    drift: float = 0.0

    def at(self, frames: Array) -> Array:
        return self.offset + self.drift * frames


def changes(features: Array) -> Array:
    """(T, D) -> (D, T): how each column rises and falls, in units that no channel and no loud click can sway."""
    padded = np.pad(features, ((1, 1), (0, 0)), "edge").T
    steps = padded[:, 2:] - padded[:, :-2]
    return np.clip(steps / (steps.std(axis=1, keepdims=True) + np.float32(1e-6)), -2.5, 2.5)


def _correlations(noisy: Array, clean: Array, starts: Array, size: int, lags: Array) -> Array:
    """(D, T) twice -> (blocks, lags): Σ noisy[d, t] · clean[d, t − lag] over the frames of each block."""
    from scipy import fft

    length, curves = fft.next_fast_len(size + len(lags), real=True), []
    padded = np.pad(clean, ((0, 0), (lags[-1], max(0, noisy.shape[1] - clean.shape[1] - lags[0]))))
    for start in starts:
        block = noisy[:, start : start + size]
        around = padded[:, start : start + size + len(lags) - 1]
        spectrum = np.einsum("df,df->f", fft.rfft(around, length), fft.rfft(block, length).conj())
        curves.append(fft.irfft(spectrum, length)[len(lags) - 1 :: -1])
    return np.array(curves)


def find_lag(noisy: Array, clean: Array, given: int | None) -> Lag | None:
    """(T, D) and (T′, D) -> the lag, or None if no lag makes the sides more alike than chance would.

    `given` is the lag that the sides are taken to have. It is returned unless another is clearly better.
    """
    frames, spare = len(noisy), len(noisy) - len(clean)
    reach = min(REACH + int(MOST_DRIFT * frames), min(frames, len(clean)) * 3 // 4)
    lags = np.arange(min(0, spare) - reach, max(0, spare) + reach + 1)
    count = min(BLOCKS, math.ceil(frames / BLOCK_FRAMES))
    size = min(BLOCK_FRAMES, frames // count)
    starts = np.linspace(0, frames - size, count).astype(int)
    centres = starts + size / 2
    sides = changes(noisy), changes(clean)
    curves = _correlations(*sides, starts, size, lags)
    overlaps = np.minimum(starts[:, None] + size, len(clean) + lags) - np.maximum(starts[:, None], lags)
    places, scores = _best_line(curves, overlaps.clip(min=0), centres - frames / 2, frames)
    is_found = scores.max() > np.sqrt(2 * np.log(scores.size)) + MARGIN
    if given is not None:
        score = scores[len(scores) // 2, given - lags[0]]
        share = NEAR_ENOUGH_IF_LATER if lags[places].min() > given else NEAR_ENOUGH
        if score >= (share * scores.max() if is_found else GIVEN_DEVIATIONS):
            return Lag(given)
        if _is_coupled(*sides, given, rival=int(np.median(lags[places])) if is_found else None):
            return Lag(given)
    return _refined(curves, places, lags, centres) if is_found else None


def _is_coupled(noisy: Array, clean: Array, lag: int, rival: int | None) -> bool:
    """Whether the sides are most alike at this lag, when any column of one may go with any of the other.

    A transform that mixes the columns or turns their signs hides a true pair from the plain correlation.
    """
    frames = min(noisy.shape[1], clean.shape[1], BLOCKS * BLOCK_FRAMES)

    def coupling(shift: int) -> float:
        return float(np.square(noisy[:, :frames] @ np.roll(clean[:, :frames], shift, axis=1).T).sum())

    by_chance = np.median([coupling(int(shift)) for shift in np.linspace(0.1, 0.9, 9) * frames])
    return coupling(lag) > max(COUPLING * by_chance, 0 if rival is None else coupling(rival))


def _best_line(curves: Array, overlaps: Array, times: Array, frames: int) -> tuple[Array, Array]:
    """Each block's place on the best line, and every line's score in deviations of chance, as (slopes, lags)."""
    steps, width = int(MOST_DRIFT * frames / 2), curves.shape[1]
    padded = np.pad(np.stack([curves, overlaps]), ((0, 0), (0, 0), (steps + 1, steps + 1)))
    lines = [np.rint(2 * step / frames * times).astype(int) for step in range(-steps, steps + 1)]
    scores = np.empty((len(lines), width))
    for line, shifts in enumerate(lines):
        total, overlap = np.sum([padded[:, block, at : at + width] for block, at in enumerate(shifts + steps + 1)], 0)
        scores[line] = total / np.sqrt(np.maximum(overlap, 1))
    best, place = np.unravel_index(scores.argmax(), scores.shape)
    chance = np.median(np.abs(scores)) / 0.6745  # the deviation of a normal variable, whatever the peak
    return (place + lines[best]).clip(0, width - 1), scores / (chance + 1e-6)


def _refined(curves: Array, places: Array, lags: Array, centres: Array) -> Lag:
    """A parabola through each block's peak gives a fraction of a frame, and a line is fitted through those."""
    padded = np.pad(curves, ((0, 0), (2, 2)), "edge")
    blocks = np.arange(len(curves))
    places = places + np.argmax([padded[blocks, places + 2 + step] for step in (-1, 0, 1)], axis=0) - 1
    before, peak, after = (padded[blocks, places + 2 + step] for step in (-1, 0, 1))
    fractions = ((after - before) / np.maximum(2 * (2 * peak - before - after), 1e-6)).clip(-0.5, 0.5)
    found = lags[0] + places + fractions
    weights = (peak.clip(min=0) / peak.max()) ** 2
    centre, lag = (float(np.average(values, weights=weights)) for values in (centres, found))
    times = centres - centre
    drift = float((weights * times) @ (found - lag) / (weights @ times**2 + (LAG_ERROR / USUAL_DRIFT) ** 2))
    return Lag(lag - drift * centre, drift)
