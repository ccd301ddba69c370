"""A recursive noise estimate, after the iterative stochastic approximation that Droppo et al. 2001 name."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from splice_lhotse import PipelineError
from splice_lhotse.numerics import DiagGMM
from splice_lhotse.plugin import (
    Array,
    Chain,
    Corpus,
    EachChunk,
    Layout,
    Need,
    NoiseEstimator,
    State,
    Stream,
    Utterance,
    find_layout,
    log,
    option,
    train_gmm,
)

from .tracking import LEADING_FRAMES, VARIANCE_FLOOR, Tracker

#: The noise's variance is learned from this many pieces of the noisy speech, of at most this many frames.
PIECES, PIECE_FRAMES = 500, 500


@dataclass
class Recursive(NoiseEstimator):
    """Tracks drifting noise through speech with a small GMM of clean speech.

    It needs log-mel energies, or their cepstra, before any normaliser.
    """

    name = "recursive"
    forgetting: float = option(0.95, "the share of past evidence that survives each frame", minimum=0, maximum=1)
    components: int = option(16, "how many Gaussians model the clean speech", minimum=1, maximum=1024)
    iterations: int = option(2, "how many times each update linearises the mixing equation", minimum=1, maximum=100)
    hop: int = option(5, "frames for each update; 1 is the slowest and the most exact", minimum=1)
    features: Literal["auto", "mfcc", "fbank"] = option("auto", "auto follows the front end, or else the data")
    bins: int = option(0, "mel bins behind the MFCCs; 0 follows the front end, or else Kaldi", minimum=0, maximum=1024)
    lifter: float = option(-1.0, "the MFCCs' lifter; -1 follows the front end, or else Kaldi", minimum=-1)
    lead_in: bool = option(
        True, "whether each utterance starts with 10 frames of noise alone; false lets speech start at once"
    )

    def needs(self) -> set[Need]:
        return {Need.CLEAN}

    def fit(self, corpus: Corpus) -> None:
        if corpus.normalised:
            raise PipelineError("The recursive noise estimate needs raw log energies. Put nmn before any normaliser.")
        matrix = self._layout(corpus).matrix.astype(float)
        inverse = np.linalg.pinv(matrix).T.astype(np.float32)
        speech = corpus.clean_side().map(lambda utterance: utterance.replace(features=utterance.features @ inverse))
        state = {"matrix": matrix, "gmm": train_gmm(speech, self.components, 4).state()}
        self.restore(state if self.lead_in else {**state, "variance": _noise_variance(corpus, inverse)})

    def _layout(self, corpus: Corpus) -> Layout:
        known = find_layout(corpus)
        found = known or find_layout(corpus, guess=True)
        if found is None or not found.logarithmic:
            raise PipelineError("The recursive noise estimate needs log-mel energies or MFCCs. Write noise=leading.")
        layout = Layout(corpus.dim) if found.bands else found
        if self.features == "mfcc" or (self.features == "auto" and (self.bins or found.bands)):
            usual = found if found.bands else Layout.kaldi_cepstra(corpus.dim)
            layout = usual.replace(
                bands=self.bins or usual.bands, lifter=usual.lifter if self.lifter < 0 else self.lifter
            )
            if layout.bands < corpus.dim:
                raise PipelineError(f"{corpus.dim} cepstra cannot come from bins={layout.bands}. Raise it.")
        if corpus.frontend is None or known is None:
            log.warning(
                "No known front end is recorded, so the noise tracker assumes Kaldi's layout: %s. "
                "To change that, write noise=recursive(features=..., bins=..., lifter=...).",
                layout,
            )
        return layout

    def estimate(self, utterance: Utterance) -> Array:
        stream = self.open_stream()
        return np.concatenate([part for part in (stream.push(utterance.features), stream.finish()) if len(part)])

    def frames_ahead(self) -> int:
        return max(LEADING_FRAMES, self.hop) - 1

    def open_stream(self) -> Stream:
        return Chain(
            EachChunk(lambda features: features @ self._inverse),
            Tracker(self.gmm, self.forgetting, self.iterations, self.hop, self.variance),
            EachChunk(lambda noise: (noise @ self.matrix.T).astype(np.float32)),
        )

    def state(self) -> State:
        state = {"matrix": self.matrix, "gmm": self.gmm.state()}
        return state if self.lead_in else {**state, "variance": self.variance}

    def restore(self, state: State) -> None:
        self.matrix: Array = state["matrix"]
        self.gmm: DiagGMM = DiagGMM(**state["gmm"])
        self.variance: Array | None = None if self.lead_in else state["variance"]
        self._inverse: Array = np.linalg.pinv(self.matrix).T


def _noise_variance(corpus: Corpus, inverse: Array) -> Array:
    """(B,): the usual variance of the bands, over the quietest fifth of a piece of noisy speech."""

    def variances(utterances: list[Utterance]) -> list[Array]:
        pieces = (utterance.features @ inverse for utterance in utterances)
        return [bands[np.argsort(bands.mean(axis=1))[: len(bands) // 5 + 1]].var(axis=0) for bands in pieces]

    return np.median(corpus.pieces(PIECE_FRAMES).subset(PIECES).sum(variances), axis=0) + VARIANCE_FLOOR
