"""Puts the clean level back after a mapping that works on mean-normalised features."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from splice_lhotse.numerics import TINY_VARIANCE, time_mean
from splice_lhotse.plugin import Array, Corpus, State, Utterance

from .loudness import quiet_and_loud

#: Enough utterances for a regression with a few hundred inputs.
MOST_UTTERANCES = 2000
#: Cues this many times as far from the training data as is usual there mean a new channel.
STRANGE = (2.0, 4.0)


def _cues(noisy: Array, shape: Array, loudness: Array) -> Array:
    """(4D,): the output's quiet and loud means, which no channel moves; then the input's loud and overall means."""
    return np.concatenate([*quiet_and_loud(shape, loudness), quiet_and_loud(noisy, loudness)[1], time_mean(noisy)])


@dataclass(frozen=True, eq=False)
class Level:
    """Predicts an utterance's clean mean by ridge regression.

    The input's own level is the best cue on a channel that training met, and would carry any other channel
    through. So the less familiar the cues, the more a regression that ignores that level takes over.
    """

    loudness: Array  # (D,)
    centre: Array  # (4D,)
    whitener: Array  # (4D, 4D), scaled so that training cues have a mean square of 1
    mean: Array  # (D,)
    informed: Array  # (4D, D)
    blind: Array  # (2D, D)

    @classmethod
    def fit(cls, corpus: Corpus, shape: Callable[[Array], Array], loudness: Array) -> "Level":
        """`shape` maps (T, D) noisy features to zero-mean output."""

        def rows(utterances: list[Utterance]) -> list[Array]:
            return [
                np.append(_cues(utterance.features, shape(utterance.features), loudness), time_mean(utterance.target))
                for utterance in utterances
            ]

        table = np.array(corpus.subset(MOST_UTTERANCES).sum(rows), float)
        centre, dim = table.mean(axis=0), corpus.dim
        cues, targets = np.hsplit(table - centre, [4 * dim])
        covariance = cues.T @ cues / len(cues)
        covariance += np.diag((1e-3 + 0.5 * dim / len(cues)) * np.diag(covariance) + TINY_VARIANCE)
        cross = cues.T @ targets / len(cues)
        whitener = np.linalg.inv(np.linalg.cholesky(covariance)).T
        whitener /= np.sqrt(max(np.square(cues @ whitener).mean(), 1e-3))
        blind = np.linalg.solve(covariance[: 2 * dim, : 2 * dim], cross[: 2 * dim])
        return cls(loudness, centre[:-dim], whitener, centre[-dim:], np.linalg.solve(covariance, cross), blind)

    def __call__(self, noisy: Array, shape: Array) -> Array:
        cues = _cues(noisy, shape, self.loudness) - self.centre
        trust = np.interp(np.square(cues @ self.whitener).mean(), STRANGE, (1, 0))
        level = self.mean + trust * cues @ self.informed + (1 - trust) * cues[: len(self.blind)] @ self.blind
        return shape + level.astype(np.float32)

    def state(self) -> State:
        return dict(vars(self))
