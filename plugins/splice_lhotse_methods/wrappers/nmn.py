"""Noise mean normalisation (Droppo et al. 2001, section 4)."""

from dataclasses import dataclass

from splice_lhotse import PipelineError
from splice_lhotse.plugin import Array, Corpus, Need, NoiseEstimator, Pipeline, State, Utterance, Wrapper, option

from ..noise.simple import Leading


@dataclass
class NMN(Wrapper):
    """Subtract a noise estimate from both sides, map, and add it back: x̂ = f(y − n) + n."""

    name = "nmn"
    noise: NoiseEstimator = option(Leading, "leading, recursive, true, or a plugin's")  # noqa: RUF009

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
