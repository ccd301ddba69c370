"""Means over past frames, as streams. A whole utterance is one chunk."""

import numpy as np

from splice_lhotse.plugin import Array, Stream


class FadingMean(Stream):
    """sₜ = Σₖ aᵏ xₜ₋ₖ / Σₖ aᵏ, over the frames so far, where a is the pole."""

    def __init__(self, pole: float) -> None:
        self.pole = pole
        self.state: Array | None = None

    def push(self, frames: Array) -> Array:
        from scipy.signal import lfilter

        counted = np.column_stack([frames, np.ones(len(frames))])
        state = np.zeros((1, counted.shape[1])) if self.state is None else self.state
        sums, self.state = lfilter([1], [1, -self.pole], counted, axis=0, zi=state)
        return (sums[:, :-1] / sums[:, -1:]).astype(np.float32)


class LessSlidingMean(Stream):
    """x̂ₜ = yₜ − (Σy + p·start) / (n + p) + added, as in Kaldi's OnlineCmvn.

    The sum is over the latest n frames, at most `window` and this one among them, and p = min(prior, window − n).
    """

    def __init__(self, window: int, prior: int, start: Array, added: Array) -> None:
        self.window = window
        self.prior = prior
        self.start = start
        self.added = added
        self.history: Array = np.empty((0, len(start)), np.float32)

    def push(self, frames: Array) -> Array:
        both = np.concatenate([self.history, frames - self.start])
        totals = np.pad(both.cumsum(axis=0, dtype=float), ((1, 0), (0, 0)))
        stops = np.arange(len(self.history), len(both)) + 1
        counts = np.minimum(stops, self.window)
        means = (totals[stops] - totals[stops - counts]) / np.minimum(counts + self.prior, self.window)[:, None]
        self.history = both[-self.window :].copy()
        return both[-len(frames) :] - means.astype(np.float32) + self.added
