"""Dynamic SPLICE (Droppo et al. 2001, section 3)."""

from dataclasses import dataclass

import numpy as np

from splice_lhotse.plugin import Array, Utterance, Wrapper, option


def low_pass(signal: Array, pole: float) -> Array:
    """(T, D) -> (T, D): sₜ = a·sₜ₋₁ + (1 − a)·xₜ from s₀ = x₀, forwards then backwards. No delay, unit gain."""
    for _ in range(2):
        result = (1 - pole) * signal
        result[0] = signal[0]
        # Each step doubles the history that a frame has absorbed, so a few steps do the whole recursion.
        lag, decay = 1, pole
        while lag < len(result) and decay > 1e-8:
            result[lag:] += decay * result[:-lag]
            lag, decay = 2 * lag, decay * decay
        signal = result[::-1]
    return np.ascontiguousarray(signal)


@dataclass
class Smooth(Wrapper):
    """Dynamic SPLICE: low-pass the inner pipeline's correction, its output minus its input, over time."""

    name = "smooth"
    pole: float = option(0.5, "higher is smoother", minimum=0, maximum=0.99)

    def apply(self, utterance: Utterance) -> Array:
        # Inner normalisers move both sides to another space. That is no correction, and is left unsmoothed.
        base = self.apply_clean(utterance.replace(clean=utterance.features))
        return base + low_pass(self.inner.apply(utterance) - base, self.pole)
