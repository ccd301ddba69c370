"""Noise mean normalisation (Droppo et al. 2001, section 4)."""

from dataclasses import dataclass

import numpy as np

from splice_lhotse import PipelineError
from splice_lhotse.plugin import (
    Array,
    CanStream,
    Chain,
    Corpus,
    EachChunk,
    Need,
    NoiseEstimator,
    Pipeline,
    SideBySide,
    State,
    Stream,
    Utterance,
    Wrapper,
    option,
)

from ..noise.simple import Leading


@dataclass
class NMN(Wrapper):
    """Subtract a noise estimate from both sides, map, and add it back: x̂ = f(y − n) + n."""

    name = "nmn"
    noise: NoiseEstimator = option(Leading, "how the noise is estimated: leading, recursive, true, or a plugin's name")  # noqa: RUF009

    def wrap(self, inner: Pipeline) -> None:
        if inner.normalises():
            raise PipelineError("nmn adds the noise back, which would undo a normaliser inside it. Put that outside.")
        super().wrap(inner)

    def needs(self) -> set[Need]:
        # The noise comes off the clean side too, so that has to be the same utterance.
        return {Need.PAIRS if need is Need.CLEAN else need for need in self.inner.needs()} | self.noise.needs()

    def fit(self, corpus: Corpus) -> None:
        self.noise.fit(corpus)
        self.inner.fit(corpus.map(self.prepare).replace(normalised=True))

    def prepare(self, utterance: Utterance) -> Utterance:
        return _without(utterance, self.noise.estimate(utterance))

    def apply(self, utterance: Utterance) -> Array:
        noise = self.noise.estimate(utterance)
        return self.inner.apply(_without(utterance, noise)) + noise

    def frames_ahead(self) -> int:
        return self._tracker().frames_ahead() + self.inner.frames_ahead()

    def open_stream(self) -> Stream:
        # Each frame travels with its noise, as a (2, D) row, so that the noise is estimated once.
        paired = SideBySide(lambda *sides: np.stack(sides, axis=1), EachChunk(), self._tracker().open_stream())
        mapped = Chain(EachChunk(lambda both: both[:, 0] - both[:, 1]), self.inner.open_stream())
        return Chain(paired, SideBySide(np.add, mapped, EachChunk(lambda both: both[:, 1])))

    def _tracker(self) -> CanStream:
        # A subclass that changes the estimate must not inherit a stream, which would give the old one.
        nearest = next(vars(cls) for cls in type(self.noise).__mro__ if {"estimate", "open_stream"} & set(vars(cls)))
        if not isinstance(self.noise, CanStream) or "open_stream" not in nearest:
            raise PipelineError(f"'nmn' cannot stream with noise={self.noise.name}. Use noise=recursive in its place.")
        return self.noise

    def state(self) -> State:
        return {**super().state(), "noise": self.noise.state()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.noise.restore(state["noise"])


def _without(utterance: Utterance, noise: Array) -> Utterance:
    def less(side: Array) -> Array:
        return (side - noise).astype(side.dtype, copy=False)

    return utterance.replace(
        features=less(utterance.features), clean=None if utterance.clean is None else less(utterance.clean)
    )
