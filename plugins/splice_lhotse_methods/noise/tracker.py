"""A recursive noise estimate, after the iterative stochastic approximation that Droppo et al. 2001 name."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from splice_lhotse import PipelineError
from splice_lhotse.numerics import DiagGMM
from splice_lhotse.plugin import (
    Array,
    Corpus,
    Layout,
    Need,
    NoiseEstimator,
    State,
    Utterance,
    find_layout,
    log,
    option,
    train_gmm,
)

LEADING_FRAMES = 10
#: In squared nats. Ten frames say little about the noise's variance, and digital silence has none.
VARIANCE_FLOOR = 0.05


@dataclass
class Recursive(NoiseEstimator):
    """Tracks drifting noise through speech with a small GMM of clean speech.

    It needs log-mel energies, or their cepstra, before any normaliser.
    """

    name = "recursive"
    forgetting: float = option(0.95, "the share of past evidence that survives each frame", minimum=0, maximum=1)
    components: int = option(16, "Gaussians of clean speech", minimum=1, maximum=1024)
    iterations: int = option(2, "linearisations for each update", minimum=1, maximum=100)
    hop: int = option(5, "frames for each update; 1 is the slowest and the most exact", minimum=1)
    features: Literal["auto", "mfcc", "fbank"] = option("auto", "auto follows the front end, or else the data")
    bins: int = option(0, "mel bins behind the MFCCs; 0 follows the front end, or else Kaldi", minimum=0, maximum=1024)
    lifter: float = option(-1.0, "the MFCCs' lifter; -1 follows the front end, or else Kaldi", minimum=-1)

    def needs(self) -> set[Need]:
        return {Need.CLEAN}

    def fit(self, corpus: Corpus) -> None:
        if corpus.normalised:
            raise PipelineError("The recursive noise estimate needs raw log energies. Put nmn before any normaliser.")
        matrix = self._layout(corpus).matrix.astype(float)
        inverse = np.linalg.pinv(matrix).T.astype(np.float32)
        speech = corpus.clean_side().map(lambda each: each.replace(features=each.features @ inverse))
        self.restore({"matrix": matrix, "gmm": train_gmm(speech, self.components, 4).state()})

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
        noise = track(utterance.features @ self._inverse, self.gmm, self.forgetting, self.iterations, self.hop)
        return (noise @ self.matrix.T).astype(np.float32)

    def state(self) -> State:
        return {"matrix": self.matrix, "gmm": self.gmm.state()}

    def restore(self, state: State) -> None:
        self.matrix: Array = state["matrix"]
        self.gmm: DiagGMM = DiagGMM(**state["gmm"])
        self._inverse: Array = np.linalg.pinv(self.matrix).T


def track(log_mel: Array, speech: DiagGMM, forgetting: float, iterations: int, hop: int) -> Array:
    """(T, B) noisy log-mel energies -> (T, B) noise. Everything is per bin.

        fₘ = sigmoid(n − μₘ)     aₘ = log(exp μₘ + exp n)     sₘ = (1 − fₘ)² σₘ² + fₘ² σₙ²
        γₘ ∝ wₘ N(y; aₘ, sₘ)     K ← εK + Σ γₘ fₘ² / sₘ
        n = n₀ + K⁻¹ Σ γₘ (fₘ / sₘ) (y − aₘ + fₘ (n − n₀))

    n₀ is the last estimate. The sums run over components and over the `hop` frames of an update.
    """
    means, variances, log_weights = speech.means, speech.variances, np.log(speech.weights)
    noise, noise_variance = (
        log_mel[:LEADING_FRAMES].mean(axis=0),
        log_mel[:LEADING_FRAMES].var(axis=0) + VARIANCE_FLOOR,
    )
    gain, result = LEADING_FRAMES / noise_variance, np.empty(log_mel.shape)
    for start in range(0, len(log_mel), hop):
        frames, previous = log_mel[start : start + hop], noise
        # The floor stops one frame from moving the estimate without limit after long, loud speech.
        kept = np.maximum(forgetting ** len(frames) * gain, 1 / noise_variance)
        for _ in range(iterations):
            mixed = np.logaddexp(means, noise)
            share = np.exp(noise - mixed)
            precision = 1 / ((1 - share) ** 2 * variances + share**2 * noise_variance)
            errors = frames[:, None] - mixed
            scores = log_weights + 0.5 * (np.log(precision) - errors**2 * precision).sum(axis=2)
            posteriors = np.exp(scores - scores.max(axis=1, keepdims=True))
            posteriors /= posteriors.sum(axis=1, keepdims=True)
            pull = share * precision
            evidence = posteriors.sum(axis=0) @ (pull * share)
            gain = kept + evidence
            step = posteriors.ravel() @ (errors * pull).reshape(posteriors.size, -1)
            noise = previous + (step + evidence * (noise - previous)) / gain
        result[start : start + hop] = noise
    return result
