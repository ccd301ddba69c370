"""Noise estimates that need no model: the leading frames, and the noise itself."""

from dataclasses import dataclass

import numpy as np

from splice_lhotse import PipelineError, UtteranceError
from splice_lhotse.numerics import time_mean
from splice_lhotse.plugin import Array, Corpus, Need, NoiseEstimator, Stream, Utterance, option


@dataclass
class Leading(NoiseEstimator):
    """The mean of the first frames, which are taken to hold no speech."""

    name = "leading"
    frames: int = option(10, "how many frames at the start of each utterance hold noise alone", minimum=1)

    def estimate(self, utterance: Utterance) -> Array:
        return time_mean(utterance.features[: self.frames])

    def frames_ahead(self) -> int:
        return self.frames - 1

    def open_stream(self) -> Stream:
        return _LeadingMean(self.frames)


class _LeadingMean(Stream):
    def __init__(self, frames: int) -> None:
        self.frames = frames
        self.held: list[Array] = []
        self.mean: Array | None = None

    def push(self, frames: Array) -> Array:
        if self.mean is not None:
            return np.broadcast_to(self.mean, frames.shape)
        self.held.append(frames)
        return self.finish() if sum(map(len, self.held)) >= self.frames else frames[:0]

    def finish(self) -> Array:
        if not self.held:
            return super().finish()
        held, self.held = np.concatenate(self.held), []
        self.mean = time_mean(held[: self.frames])
        return np.broadcast_to(self.mean, held.shape)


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
