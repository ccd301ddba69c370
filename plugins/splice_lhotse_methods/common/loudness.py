"""Which frames of an utterance are loud."""

import numpy as np

from splice_lhotse.numerics import TINY_VARIANCE, time_mean
from splice_lhotse.plugin import Array, Corpus, find_layout


def loudness_weights(corpus: Corpus) -> Array:
    """w (D,) such that features · w rises with a frame's energy: the mean of the bands, or c0.

    Where the layout is unknown, it is the first column with whatever moves with it, which serves for both.
    """
    layout = find_layout(corpus.replace(normalised=False))  # a normaliser leaves c0 where it was
    if layout is None:
        frames = corpus.sample(20_000, lambda each: each.features - time_mean(each.features)).astype(float)
        return (frames[:, 0] @ frames / (np.square(frames).sum(axis=0) + TINY_VARIANCE)).astype(np.float32)
    if layout.bands:
        return np.eye(corpus.dim, dtype=np.float32)[-1 if layout.htk else 0]
    return np.full(corpus.dim, 1 / corpus.dim, np.float32)


def quiet_and_loud(features: Array, weights: Array) -> Array:
    """(T, D) -> (2, D): the means of the quietest and of the loudest fifth of the frames."""
    order, fifth = np.argsort(features @ weights, kind="stable"), max(1, len(features) // 5)
    return np.stack([time_mean(features[order[:fifth]]), time_mean(features[order[-fifth:]])])
