"""Leaves a share of the input in. A recogniser that was trained in noise minds a wrong guess more than the noise."""

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from splice_lhotse.plugin import (
    Array,
    Corpus,
    EachChunk,
    Layout,
    Pipeline,
    SideBySide,
    State,
    Stream,
    Utterance,
    Wrapper,
    find_layout,
    log,
    option,
)

if TYPE_CHECKING:
    from splice_lhotse.nn import StageModule


@dataclass
class Blend(Wrapper):
    """Mix the inner pipeline's output with the input, as amplitudes where the features are log energies."""

    name = "blend"
    strength: float = option(0.7, "0 gives the input, and 1 the inner pipeline's output", minimum=0, maximum=1)

    def fit(self, corpus: Corpus) -> None:
        self.layout = find_layout(corpus)
        if self.layout is None:
            log.info("The features are not known to be log energies, so blend averages them as they are.")
        super().fit(corpus)

    def apply(self, utterance: Utterance) -> Array:
        return self._mix(utterance.features, self.inner.apply(utterance))

    def apply_clean(self, utterance: Utterance) -> Array:
        if not self.inner.normalises():
            return utterance.target
        return self._mix(utterance.target, self.inner.apply_clean(utterance))

    def _mix(self, before: Array, after: Array) -> Array:
        """(T, D) twice -> (T, D). A band whose amplitude the inner pipeline multiplied by g gets 1 − s + s·g."""
        if self.strength in (0, 1):
            return after if self.strength else before
        if self.layout is None:
            return before + np.float32(self.strength) * (after - before)
        change = self.layout.to_bands(after) - self.layout.to_bands(before)
        rise = np.maximum(change, 0)  # taken out of the exponentials, so that neither overflows
        mixed = (1 - self.strength) * np.exp(-rise / 2) + self.strength * np.exp((change - rise) / 2)
        return self.layout.with_gains(before, rise + 2 * np.log(mixed))

    def frames_ahead(self) -> int:
        return self.inner.frames_ahead()

    def open_stream(self) -> Stream:
        return SideBySide(self._mix, EachChunk(), self.inner.open_stream())

    def to_module(self) -> "StageModule":
        from .torch_wrappers import BlendModule

        return BlendModule(self.inner.to_module(), self.strength, self.layout)

    def with_layout(self, layout: Layout) -> "Blend":
        moved = copy.copy(self)
        moved.inner, moved.layout = self.inner.with_layout(layout), layout
        return moved

    def with_strength(self, strength: float) -> "Blend":
        changed = copy.copy(self)
        changed.strength = strength
        return changed

    @classmethod
    def around(cls, inner: Pipeline, layout: Layout | None, strength: float) -> "Blend":
        blend = cls(strength=strength)
        blend.inner, blend.layout = inner, layout
        return blend

    def state(self) -> State:
        return {**super().state(), "layout": self.layout and self.layout.state()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.layout = state["layout"] and Layout(**state["layout"])
