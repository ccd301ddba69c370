"""Noise estimates that need no model: the leading frames, and the noise itself."""

from dataclasses import dataclass

from splice_lhotse import PipelineError, UtteranceError
from splice_lhotse.numerics import time_mean
from splice_lhotse.plugin import Array, Corpus, Need, NoiseEstimator, Utterance, option


@dataclass
class Leading(NoiseEstimator):
    """The mean of the first frames, which are taken to hold no speech."""

    name = "leading"
    frames: int = option(10, "how many", minimum=1)

    def estimate(self, utterance: Utterance) -> Array:
        return time_mean(utterance.features[: self.frames])


@dataclass
class TrueNoise(NoiseEstimator):
    """Features of the noise alone, which the user supplies in fitting and afterwards. An upper bound."""

    name = "true"

    def needs(self) -> set[Need]:
        return {Need.NOISE}

    def fit(self, corpus: Corpus) -> None:
        if corpus.normalised:
            raise PipelineError("The true noise is not normalised as the features are. Put nmn before any normaliser.")

    def estimate(self, utterance: Utterance) -> Array:
        if utterance.noise is None:
            raise UtteranceError(f"Utterance {utterance.id} comes without {Need.NOISE.value}. Supply them.")
        return utterance.noise
