"""Protects clean speech from a pipeline that was fitted for one site."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from splice_lhotse.numerics import TINY_VARIANCE
from splice_lhotse.plugin import Array, Corpus, Need, State, Utterance, Wrapper

from ..common.loudness import loudness_weights, quiet_and_loud

if TYPE_CHECKING:
    from splice_lhotse.nn import StageModule

#: It learns from this many pieces of each side, of at most this many frames.
PIECES, PIECE_FRAMES = 1000, 1000
#: The most of the noisy side that may be taken for clean.
MISSED = 0.02


@dataclass
class Gate(Wrapper):
    """Pass an utterance through unchanged if it looks like the clean side, and run the inner pipeline if not.

    A linear discriminant decides, from the means of the utterance's quietest and loudest frames.
    """

    name = "gate"
    streaming_twin = "its inner pipeline alone"

    def needs(self) -> set[Need]:
        return {Need.CLEAN} | self.inner.needs()

    def fit(self, corpus: Corpus) -> None:
        super().fit(corpus)
        self.loudness = loudness_weights(corpus.clean_side())
        damaged = corpus.filter(
            lambda utterance: utterance.clean is None or not np.array_equal(utterance.clean, utterance.features)
        )
        clean = self._table(corpus.clean_side())
        noisy = self._table(damaged if damaged.frames else corpus)
        deviations = np.concatenate([noisy - noisy.mean(axis=0), clean - clean.mean(axis=0)])
        covariance = deviations.T @ deviations / len(deviations)
        shrinkage = 0.01 + deviations.shape[1] / len(deviations)
        covariance += np.diag(shrinkage * np.diag(covariance) + TINY_VARIANCE)
        self.direction = np.linalg.solve(covariance, noisy.mean(axis=0) - clean.mean(axis=0))
        halfway = (noisy.mean(axis=0) + clean.mean(axis=0)) @ self.direction / 2
        # Where the sides overlap, the doubt goes to the inner pipeline.
        self.threshold = float(min(halfway, np.quantile(noisy @ self.direction, MISSED)))

    def _table(self, side: Corpus) -> Array:
        pieces = side.pieces(PIECE_FRAMES).subset(PIECES)
        return np.array(
            pieces.sum(lambda utterances: [self._cues(utterance.features) for utterance in utterances]), float
        )

    def _cues(self, features: Array) -> Array:
        return quiet_and_loud(features, self.loudness).ravel()

    def _looks_clean(self, features: Array) -> bool:
        return bool(self._cues(features) @ self.direction < self.threshold)

    def apply(self, utterance: Utterance) -> Array:
        return utterance.features if self._looks_clean(utterance.features) else self.inner.apply(utterance)

    def apply_clean(self, utterance: Utterance) -> Array:
        return utterance.target if self._looks_clean(utterance.target) else super().apply_clean(utterance)

    def to_module(self) -> "StageModule":
        from .torch_wrappers import GateModule

        return GateModule(self.inner.to_module(), self.loudness, self.direction, self.threshold)

    def state(self) -> State:
        return {**super().state(), "loudness": self.loudness, "direction": self.direction, "threshold": self.threshold}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.loudness = state["loudness"]
        self.direction = state["direction"]
        self.threshold = state["threshold"]
