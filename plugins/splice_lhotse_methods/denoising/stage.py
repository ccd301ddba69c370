"""The `denoise` stage."""

import copy
from dataclasses import dataclass

import numpy as np

from splice_lhotse import ModelError, PipelineError, UtteranceError
from splice_lhotse.plugin import (
    Array,
    Corpus,
    Need,
    Stage,
    State,
    Utterance,
    open_denoiser,
    open_frontend,
    option,
    warn,
)

from ..networks.gain.pretrained import BUILTIN


@dataclass
class Denoise(Stage):
    """Denoise the audio, and make the features again. It must come first, and the model then needs audio to work on.

    It brings a denoiser to any features, such as 13 MFCCs. The model stores the denoiser's name, and not its weights.
    """

    name = "denoise"
    kind = "audio step"
    denoiser: str = option(BUILTIN, "which denoiser, such as sherpa:gtcrn.onnx")
    strength: float = option(1.0, "the denoised audio's share; the rest is the input", minimum=0, maximum=1)

    def needs(self) -> set[Need]:
        return {Need.AUDIO}

    def fit(self, corpus: Corpus) -> None:
        if corpus.frontend is None:
            raise PipelineError("denoise must know what makes the features. Name that with --frontend.")
        self._open(corpus.frontend)
        self.checksum = self.opened.checksum()

    def _open(self, frontend: dict[str, object]) -> None:
        extractor = open_frontend(frontend)
        assert extractor is not None
        self.extractor, self.opened = extractor, open_denoiser(self.denoiser)

    def clean_audio(self, samples: Array, rate: int) -> Array:
        """(N,) -> (N,): (1 − s) · x + s · denoise(x)."""
        denoised = np.asarray(self.opened.denoise(samples, rate), np.float32)
        if denoised.shape != samples.shape:
            raise UtteranceError(f"The denoiser {self.denoiser} gave {denoised.shape} samples for {samples.shape}.")
        return samples + np.float32(self.strength) * (denoised - samples)

    def apply(self, utterance: Utterance) -> Array:
        if utterance.sound is None:
            raise ModelError(
                "This model denoises the audio before its features are made, so it cannot take stored features. "
                "Give it the recordings, or fit on the features alone."
            )
        count = len(utterance.features)
        samples, rate = utterance.sound.samples(count, self.extractor.frame_shift)
        features = self.extractor.compute(self.clean_audio(samples, rate), rate)
        return features.take(np.arange(count), axis=0, mode="clip")

    def with_strength(self, strength: float) -> "Denoise":
        changed = copy.copy(self)
        changed.strength = strength
        return changed

    def state(self) -> State:
        return {"frontend": self.extractor.describe(), "checksum": self.checksum}

    def restore(self, state: State) -> None:
        self._open(state["frontend"])
        self.checksum = state["checksum"]
        if self.opened.checksum() != self.checksum:
            warn(f"The denoiser {self.denoiser} has changed since the model was fitted. Restore it, or fit again.")
