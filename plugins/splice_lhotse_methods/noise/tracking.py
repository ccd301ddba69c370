"""The recursion that follows noise through speech."""

import numpy as np

from splice_lhotse.numerics import DiagGMM
from splice_lhotse.plugin import Array, Stream

LEADING_FRAMES = 10
#: In squared nats. Ten frames say little about the noise's variance, and digital silence has none.
VARIANCE_FLOOR = 0.05
#: Without a lead-in, the estimate never stays more than this many deviations above a band's mean over an update.
CEILING = 1.0


class Tracker(Stream):
    """(T, B) noisy log-mel energies -> (T, B) noise. Everything is per bin.

        fₘ = sigmoid(n − μₘ)     aₘ = log(exp μₘ + exp n)     sₘ = (1 − fₘ)² σₘ² + fₘ² σₙ²
        γₘ ∝ wₘ N(y; aₘ, sₘ)     K ← εK + Σ γₘ fₘ² / sₘ
        n = n₀ + K⁻¹ Σ γₘ (fₘ / sₘ) (y − aₘ + fₘ (n − n₀))

    n₀ is the last estimate. The sums run over components and over the `hop` frames of an update.
    Without a `variance`, the leading frames give σₙ² and the first n₀. With one, they may hold speech.
    """

    def __init__(self, speech: DiagGMM, forgetting: float, iterations: int, hop: int, variance: Array | None) -> None:
        self.speech = speech
        self.forgetting = forgetting
        self.iterations = iterations
        self.hop = hop
        self.known_variance = variance
        self.waiting: Array = np.empty((0, speech.dim))
        self.started = False

    def push(self, frames: Array) -> Array:
        self.waiting = np.concatenate([self.waiting, frames])
        if not self.started and len(self.waiting) < LEADING_FRAMES:
            return frames[:0]
        return self._take(len(self.waiting) // self.hop * self.hop)

    def finish(self) -> Array:
        return self._take(len(self.waiting))

    def _take(self, count: int) -> Array:
        if count and not self.started:
            self._start(self.waiting[:LEADING_FRAMES])
        frames, self.waiting = self.waiting[:count], self.waiting[count:].copy()
        result = np.empty(frames.shape)
        for start in range(0, count, self.hop):
            self._update(frames[start : start + self.hop])
            result[start : start + self.hop] = self.noise
        return result

    def _start(self, leading: Array) -> None:
        self.started = True
        if self.known_variance is None:
            self.noise = leading.mean(axis=0)
            self.variance = leading.var(axis=0) + VARIANCE_FLOOR
            self.gain = LEADING_FRAMES / self.variance
        else:  # speech only adds energy, so the lowest values are the likeliest to be noise
            self.variance = self.known_variance
            self.noise = np.minimum(leading.mean(axis=0), leading.min(axis=0) + CEILING * np.sqrt(self.variance))
            self.gain = 1 / self.variance

    def _update(self, frames: Array) -> None:
        if self.known_variance is not None:
            self.noise = np.minimum(self.noise, frames.mean(axis=0) + CEILING * np.sqrt(self.variance))
        previous = noise = self.noise
        # The floor stops one frame from moving the estimate without limit after long, loud speech.
        kept = np.maximum(self.forgetting ** len(frames) * self.gain, 1 / self.variance)
        for _ in range(self.iterations):
            evidence, step = self._linearised(frames, noise)
            self.gain = kept + evidence
            noise = previous + (step + evidence * (noise - previous)) / self.gain
        self.noise = noise

    def _linearised(self, frames: Array, noise: Array) -> tuple[Array, Array]:
        """Σ γf²/s and Σ γ(f/s)(y − a), (B,) each."""
        mixed = np.logaddexp(self.speech.means, noise)
        share = np.exp(noise - mixed)
        precision = 1 / ((1 - share) ** 2 * self.speech.variances + share**2 * self.variance)
        errors = frames[:, None] - mixed
        scores = np.log(self.speech.weights) + 0.5 * (np.log(precision) - errors**2 * precision).sum(axis=2)
        posteriors = np.exp(scores - scores.max(axis=1, keepdims=True))
        posteriors /= posteriors.sum(axis=1, keepdims=True)
        pull = share * precision
        evidence = posteriors.sum(axis=0) @ (pull * share)
        return evidence, posteriors.ravel() @ (errors * pull).reshape(posteriors.size, -1)
