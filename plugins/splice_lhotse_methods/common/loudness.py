"""Which frames of an utterance are loud."""

import numpy as np

from splice_lhotse.numerics import time_mean
from splice_lhotse.plugin import Array, Corpus, find_layout


def loudness_weights(corpus: Corpus) -> Array:
    """w (D,) such that features · w rises with a frame's energy: the mean of the bands, or c0."""
    layout = find_layout(corpus, guess=True)
    assert layout
    if layout.bands:
        return np.eye(corpus.dim, dtype=np.float32)[-1 if layout.htk else 0]
    return np.full(corpus.dim, 1 / corpus.dim, np.float32)


def quiet_and_loud(features: Array, weights: Array) -> Array:
    """(T, D) -> (2, D): the means of the quietest and of the loudest fifth of the frames."""
    order = np.argsort(features @ weights, kind="stable")
    fifth = max(1, len(features) // 5)
    return np.stack([time_mean(features[order[:fifth]]), time_mean(features[order[-fifth:]])])
