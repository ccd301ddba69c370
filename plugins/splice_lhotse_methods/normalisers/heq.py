"""Histogram equalisation (Kai et al., section 2.1)."""

import functools
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Literal

import numpy as np

from splice_lhotse.plugin import Array, Corpus, Need, State, Utterance, option

from .cmvn import Grouped

if TYPE_CHECKING:
    from splice_lhotse.nn import StageModule

#: A speaker's or a corpus's distribution is kept as this many quantiles.
QUANTILES = 512


def positions(count: int) -> Array:
    return (np.arange(count) + 0.5) / count


@functools.lru_cache(512)
def _normal_scores(length: int) -> Array:
    """Φ⁻¹(h / 2T) for h = 1 … 2T−1. The standard library spares us the import of SciPy."""
    quantile = NormalDist().inv_cdf
    return np.array([quantile(half / (2 * length)) for half in range(1, 2 * length)], np.float32)


def half_ranks(features: Array) -> Array:
    """(T, D) -> (T, D): 2r − 1 for rank r of T, where ties share their mean rank."""
    columns = np.ascontiguousarray(features.T)
    ranks = np.empty(columns.shape, np.int32)
    for column, order, out in zip(columns, columns.argsort(axis=1), ranks, strict=True):
        ordered = column[order]
        out[order] = ordered.searchsorted(ordered, "left") + ordered.searchsorted(ordered, "right")
    return ranks.T


@dataclass(frozen=True)
class Sketch:
    """Weighted values, (N, D) and (N,), that stand for a speaker's frames."""

    values: Array
    weights: Array

    def __add__(self, other: "Sketch") -> "Sketch":
        return Sketch(np.concatenate([self.values, other.values]), np.concatenate([self.weights, other.weights]))

    @functools.cached_property
    def _curves(self) -> list[tuple[Array, Array]]:
        curves = []
        for column in self.values.T:
            values, inverse = np.unique(column, return_inverse=True)
            mass = np.bincount(inverse, self.weights)
            curves.append((values, (np.cumsum(mass) - mass / 2) / mass.sum()))
        return curves

    def cumulative(self, features: Array) -> Array:
        return np.column_stack([np.interp(y, *curve) for y, curve in zip(features.T, self._curves, strict=True)])


@dataclass
class HEQ(Grouped):
    """Histogram equalisation: in each dimension, rank r of T becomes the reference's quantile (r − ½) / T."""

    name = "heq"
    reference: Literal["normal", "clean", "noisy"] = option(
        "normal",
        "the distribution that the output gets: the standard normal, or that of the clean or the noisy training speech",
    )

    def needs(self) -> set[Need]:
        return super().needs() | ({Need.CLEAN} if self.reference == "clean" else set())

    def learns(self) -> bool:
        return self.reference != "normal"

    def keeps_level(self) -> bool:
        return self.reference != "normal"

    def fit(self, corpus: Corpus) -> None:
        side = corpus.clean_side() if self.reference == "clean" else corpus
        self.quantiles = np.quantile(side.sample(200_000), positions(QUANTILES), axis=0, method="hazen")

    def summarise(self, frames: Array) -> Sketch:
        count = min(len(frames), QUANTILES)
        kept = np.sort(frames, axis=0)[(positions(count) * len(frames)).astype(int)]
        return Sketch(kept, np.full(count, len(frames) / count))

    def apply(self, utterance: Utterance) -> Array:
        features, pooled = utterance.features, self.speakers.get(utterance.speaker)
        if self.reference == "normal" and not pooled:
            return _normal_scores(len(features))[half_ranks(features) - 1]
        shares = pooled.cumulative(features) if pooled else half_ranks(features) / (2 * len(features))
        if self.reference == "normal":
            from scipy.special import ndtri

            return ndtri(shares)
        grid = positions(len(self.quantiles))
        return np.column_stack(
            [np.interp(p, grid, values) for p, values in zip(shares.T, self.quantiles.T, strict=True)]
        )

    def to_module(self) -> "StageModule":
        from .torch_normalisers import EqualiserModule

        return EqualiserModule(self.quantiles if self.learns() else None)

    def state(self) -> State:
        return {"quantiles": self.quantiles} if self.learns() else {}

    def restore(self, state: State) -> None:
        if self.learns():
            self.quantiles = state["quantiles"]
