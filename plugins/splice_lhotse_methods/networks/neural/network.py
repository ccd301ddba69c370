"""The network of the `neural` stage, in NumPy: residual dilated convolutions at half the frame rate."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from splice_lhotse.numerics import TINY_VARIANCE, spans, time_mean
from splice_lhotse.plugin import Array, Corpus, Utterance

from ...common.loudness import quiet_and_loud

#: Each hidden step reads this many frames, and writes the middle two.
WINDOW, STRIDE = 6, 2


@dataclass(frozen=True, eq=False)
class Spaces:
    """The network works on whitened features, ordered from the most slowly changing direction to the least.

    So MFCCs and log-mel energies look alike to it, and the loss can favour what is speech over what is jitter.
    """

    loudness: Array  # (D,)
    into: Array  # (D, D), for mean-normalised input
    whitener: Array  # (D, D), for mean-normalised clean features
    steadiness: Array  # (D,): each direction's correlation with itself two frames later

    @classmethod
    def fit(cls, corpus: Corpus, loudness: Array) -> "Spaces":
        from scipy.linalg import eigh

        def view(utterance: Utterance) -> Array:
            clean = utterance.target - time_mean(utterance.target)
            return np.hstack([utterance.features - time_mean(utterance.features), clean, np.roll(clean, 2, axis=0)])

        noisy, clean, earlier = np.hsplit(corpus.sample(50_000, view).astype(float), 3)
        covariance = clean.T @ clean / len(clean)
        lagged = clean.T @ earlier / len(clean)
        ridge = 1e-4 * np.diag(covariance).mean() + TINY_VARIANCE
        steadiness, whitener = eigh((lagged + lagged.T) / 2, covariance + ridge * np.eye(corpus.dim))
        whitener = whitener[:, ::-1]
        into = whitener / np.maximum((noisy @ whitener).std(axis=0), 0.3)
        return cls(loudness, *(array.astype(np.float32) for array in (into, whitener, steadiness[::-1])))

    @cached_property
    def out_of(self) -> Array:
        return np.linalg.inv(self.whitener.astype(float)).astype(np.float32)

    def inputs(self, features: Array) -> tuple[Array, Array]:
        """(T, D) -> the frames, (T, D), and a summary, (3D,), of the quiet ones, the loud ones and their spread."""
        centred = features - time_mean(features)
        frames = centred @ self.into
        return frames, np.append(quiet_and_loud(centred, self.loudness) @ self.into, frames.std(axis=0) - 1)

    def state(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


def forward(weights: dict[str, Array], dilations: list[int], frames: Array, summary: Array) -> Array:
    """(T, D), (3D,) -> (T, D). Beyond the ends everything is zero.

    h = window(z)·Wᵢ + s·Wₛ + bᵢ;   for each layer, h += [r(t − d), r(t), r(t + d)]·W + b with r = max(h, 0)
    x̂ = max(h, 0)·Wₒ + z·Wₖ
    """
    (length, dim), reach = frames.shape, sum(dilations)
    steps = math.ceil(length / STRIDE)
    bias = summary @ weights["summary"] + weights["first_bias"]
    padded = np.zeros((STRIDE * steps + WINDOW - STRIDE, dim), np.float32)
    padded[2 : 2 + length] = frames
    result = np.empty((steps, STRIDE * dim), np.float32)
    for span in spans(steps, 1024):
        start, stop = max(0, span.start - reach), min(steps, span.stop + reach)
        rows = STRIDE * np.arange(start, stop)[:, None] + np.arange(WINDOW)
        hidden = padded[rows].reshape(len(rows), -1) @ weights["first"] + bias
        for matrix, offset, lag in zip(weights["layers"], weights["biases"], dilations, strict=True):
            before, now, after = np.hsplit(np.maximum(hidden, 0) @ matrix, 3)
            hidden += now + offset
            hidden[lag:] += before[:-lag]
            hidden[:-lag] += after[lag:]
        result[span] = np.maximum(hidden[span.start - start : span.stop - start], 0) @ weights["last"]
    return result.reshape(-1, dim)[:length] + frames @ weights["skip"]
