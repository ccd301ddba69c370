"""Dynamic SPLICE (Droppo et al. 2001, section 3)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from splice_lhotse import PipelineError
from splice_lhotse.plugin import Array, EachChunk, SideBySide, Stream, Utterance, Wrapper, option

from ..common.running import FadingMean

if TYPE_CHECKING:
    from splice_lhotse.nn import StageModule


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
    pole: float = option(
        0.5, "the share of the correction that carries over to the next frame", minimum=0, maximum=0.99
    )
    causal: bool = option(False, "smooth over past frames alone, so that the stage can stream")

    def apply(self, utterance: Utterance) -> Array:
        # Inner normalisers move both sides to another space. That is no correction, and is left unsmoothed.
        base = self.apply_clean(utterance.replace(clean=utterance.features))
        correction = self.inner.apply(utterance) - base
        return base + (FadingMean(self.pole).push(correction) if self.causal else low_pass(correction, self.pole))

    def frames_ahead(self) -> int:
        if not self.causal:
            raise PipelineError("'smooth' cannot stream, since it also runs backwards. Use smooth(causal=true).")
        self._refuse_normalisers("cannot stream")
        return self.inner.frames_ahead()

    def open_stream(self) -> Stream:
        mean = FadingMean(self.pole)

        def smoothed(before: Array, after: Array) -> Array:
            return before + mean.push(after - before)

        return SideBySide(smoothed, EachChunk(), self.inner.open_stream())

    def to_module(self) -> "StageModule":
        from .torch_wrappers import CausalSmoothModule, SmoothModule

        self._refuse_normalisers("has no torch form")
        return (CausalSmoothModule if self.causal else SmoothModule)(self.inner.to_module(), self.pole)

    def _refuse_normalisers(self, problem: str) -> None:
        if self.inner.normalises():
            raise PipelineError(f"'smooth' {problem} with a normaliser inside it. Put that before or after it.")
