"""Normalisers that shift and scale each dimension: cmn, mvn and cgn."""

import copy
from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from splice_lhotse import PipelineError
from splice_lhotse.numerics import TINY_VARIANCE, time_mean
from splice_lhotse.plugin import Array, Corpus, Need, Normaliser, State, Stream, Utterance, option

from ..common.running import LessSlidingMean

if TYPE_CHECKING:
    from splice_lhotse.nn import StageModule

#: Kaldi's online CMN has this window.
SLIDING = "cmn(window=600)"


@dataclass
class Grouped(Normaliser):
    """Normalises by statistics of the utterance or of its speaker."""

    streaming_twin: ClassVar[str] = SLIDING
    per: Literal["utterance", "speaker"] = option(
        "utterance", "whether the statistics come from each utterance or from all of its speaker's"
    )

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
            for utterance in utterances:
                groups.setdefault(utterance.speaker, []).append(utterance.features)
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
    """Subtract the mean: x̂ = y − μ.

    With a window, μ is the mean of the latest frames, as in Kaldi's online CMN, and the stage can stream.
    """

    name = "cmn"
    level: Literal["zero", "clean", "noisy"] = option(
        "zero", "the mean that the output gets: zero, or that of the clean or the noisy training speech"
    )
    window: int = option(
        0, "how many of the latest frames the mean is over; 0 takes the utterance", minimum=0, maximum=100_000
    )
    prior: int = option(
        200, "until the window is full, the training mean stands in for up to this many frames", minimum=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window and self.per == "speaker":
            raise PipelineError("cmn takes its mean over a window or over a speaker. Leave one of the two out.")

    def needs(self) -> set[Need]:
        return super().needs() | ({Need.CLEAN} if self.level == "clean" else set())

    def learns(self) -> bool:
        return self.level != "zero" or self.window > 0

    def keeps_level(self) -> bool:
        return self.level != "zero"

    def fit(self, corpus: Corpus) -> None:
        if self.level != "zero":
            self.mean = self._mean_of(corpus.clean_side() if self.level == "clean" else corpus)
        if self.window:
            self.noisy_start = self._mean_of(corpus)
            self.clean_start = (
                self._mean_of(corpus.clean_side()) if Need.CLEAN in corpus.available else self.noisy_start
            )

    def _mean_of(self, side: Corpus) -> Array:
        summary = side.sum(
            lambda utterances: self.summarise(np.concatenate([utterance.features for utterance in utterances]))
        )
        return summary.mean.astype(np.float32)

    @property
    def added(self) -> Array:
        """(D,), or a zero: the mean that the output gets."""
        return self.mean if self.level != "zero" else np.zeros((), np.float32)

    def apply(self, utterance: Utterance) -> Array:
        if self.window:
            return self.open_stream().push(utterance.features)
        pooled = self.speakers.get(utterance.speaker)
        mean = pooled.mean.astype(np.float32) if pooled else time_mean(utterance.features)
        return utterance.features - (mean - self.added)

    def apply_clean(self, utterance: Utterance) -> Array:
        return self._sliding(self.clean_start).push(utterance.target) if self.window else super().apply_clean(utterance)

    def frames_ahead(self) -> int:
        if not self.window:
            raise PipelineError(f"'cmn' cannot stream without a window. Use {SLIDING} in its place.")
        return 0

    def open_stream(self) -> Stream:
        return self._sliding(self.noisy_start)

    def _sliding(self, start: Array) -> Stream:
        return LessSlidingMean(self.window, self.prior, start, self.added)

    def to_module(self) -> "StageModule":
        from .torch_normalisers import MeanModule, SlidingMeanModule

        if self.window:
            return SlidingMeanModule(self.window, self.prior, self.noisy_start, self.added)
        return MeanModule(self.added)

    def _learned(self) -> list[str]:
        names = [] if self.level == "zero" else ["mean"]
        if self.window > 0:
            names += ["noisy_start", "clean_start"]
        return names

    def state(self) -> State:
        return {name: getattr(self, name) for name in self._learned()}

    def restore(self, state: State) -> None:
        for name in self._learned():
            setattr(self, name, state[name])


@dataclass
class MVN(Affine):
    """Normalise the mean and the variance: x̂ = (y − μ) / σ."""

    name = "mvn"

    def apply(self, utterance: Utterance) -> Array:
        summary = self.summary(utterance)
        variance = np.maximum(summary.squares / summary.count - summary.mean**2, TINY_VARIANCE)
        return (utterance.features - summary.mean) / np.sqrt(variance)

    def to_module(self) -> "StageModule":
        from .torch_normalisers import VarianceModule

        return VarianceModule()


@dataclass
class CGN(Affine):
    """Cepstral gain normalisation: x̂ = (y − μ) / (max y − min y)."""

    name = "cgn"

    def apply(self, utterance: Utterance) -> Array:
        summary = self.summary(utterance)
        return (utterance.features - summary.mean) / np.maximum(summary.highest - summary.lowest, TINY_VARIANCE**0.5)

    def to_module(self) -> "StageModule":
        from .torch_normalisers import RangeModule

        return RangeModule()
