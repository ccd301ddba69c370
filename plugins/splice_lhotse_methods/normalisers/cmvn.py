"""Normalisers that shift and scale each dimension: cmn, mvn and cgn."""

import copy
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from splice_lhotse.numerics import TINY_VARIANCE, time_mean
from splice_lhotse.plugin import Array, Corpus, Need, Normaliser, State, Utterance, option


@dataclass
class Grouped(Normaliser):
    """Normalises by statistics of the utterance or of its speaker."""

    per: Literal["utterance", "speaker"] = option("utterance", "whose statistics to use")

    def __post_init__(self) -> None:
        self.speakers: dict[str | None, Any] = {}

    @abstractmethod
    def summarise(self, frames: Array) -> Any:
        """Statistics of (T, D) frames that add up with `+`."""

    def needs(self) -> set[Need]:
        return {Need.SPEAKERS} if self.per == "speaker" else set()

    def adapts(self) -> bool:
        return self.per == "speaker"

    def adapt(self, corpus: Corpus) -> "Grouped":
        def by_speaker(utterances: list[Utterance]) -> dict[str | None, Any]:
            groups: dict[str | None, list[Array]] = {}
            for each in utterances:
                groups.setdefault(each.speaker, []).append(each.features)
            return {name: self.summarise(np.concatenate(parts)) for name, parts in groups.items() if name}

        adapted = copy.copy(self)
        adapted.speakers = corpus.sum(by_speaker) or {}
        return adapted


@dataclass(frozen=True)
class Summary:
    count: int
    sums: Array
    squares: Array
    lowest: Array
    highest: Array

    def __add__(self, other: "Summary") -> "Summary":
        extremes = np.minimum(self.lowest, other.lowest), np.maximum(self.highest, other.highest)
        return Summary(self.count + other.count, self.sums + other.sums, self.squares + other.squares, *extremes)

    @property
    def mean(self) -> Array:
        return self.sums / self.count


@dataclass
class Affine(Grouped):
    def summarise(self, frames: Array) -> Summary:
        squares = np.einsum("td,td->d", frames, frames, dtype=np.float64)
        return Summary(
            len(frames), frames.sum(axis=0, dtype=np.float64), squares, frames.min(axis=0), frames.max(axis=0)
        )

    def summary(self, utterance: Utterance) -> Summary:
        return self.speakers.get(utterance.speaker) or self.summarise(utterance.features)


@dataclass
class CMN(Affine):
    """Subtract the mean: x̂ = y − μ."""

    name = "cmn"
    level: Literal["zero", "clean", "noisy"] = option("zero", "then add nothing, or one side's mean in training")

    def needs(self) -> set[Need]:
        return super().needs() | ({Need.CLEAN} if self.level == "clean" else set())

    def learns(self) -> bool:
        return self.level != "zero"

    def fit(self, corpus: Corpus) -> None:
        side = corpus.clean_side() if self.level == "clean" else corpus
        summary = side.sum(lambda utterances: self.summarise(np.concatenate([each.features for each in utterances])))
        self.mean = summary.mean.astype(np.float32)

    def apply(self, utterance: Utterance) -> Array:
        pooled = self.speakers.get(utterance.speaker)
        mean = pooled.mean.astype(np.float32) if pooled else time_mean(utterance.features)
        return utterance.features - (mean - self.mean if self.learns() else mean)

    def state(self) -> State:
        return {"mean": self.mean} if self.learns() else {}

    def restore(self, state: State) -> None:
        if self.learns():
            self.mean = state["mean"]


@dataclass
class MVN(Affine):
    """Normalise the mean and the variance: x̂ = (y − μ) / σ."""

    name = "mvn"

    def apply(self, utterance: Utterance) -> Array:
        summary = self.summary(utterance)
        variance = np.maximum(summary.squares / summary.count - summary.mean**2, TINY_VARIANCE)
        return (utterance.features - summary.mean) / np.sqrt(variance)


@dataclass
class CGN(Affine):
    """Cepstral gain normalisation: x̂ = (y − μ) / (max y − min y)."""

    name = "cgn"

    def apply(self, utterance: Utterance) -> Array:
        summary = self.summary(utterance)
        return (utterance.features - summary.mean) / np.maximum(summary.highest - summary.lowest, TINY_VARIANCE**0.5)
