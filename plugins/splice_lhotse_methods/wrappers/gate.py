"""Protects clean speech from a pipeline that was fitted for one site."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from splice_lhotse.plugin import Array, Corpus, Layout, Need, State, Utterance, Wrapper, option

from .gate_cues import Contrast, Levels, table

if TYPE_CHECKING:
    from splice_lhotse.nn import StageModule


@dataclass
class Gate(Wrapper):
    """Pass an utterance through unchanged if it looks undamaged, and run the inner pipeline if not."""

    name = "gate"
    streaming_twin = "its inner pipeline alone, as `fit --streaming` does,"
    cues: Literal["levels", "contrast"] = option(
        "levels",
        "levels are learnt from clean speech; contrast needs none, and passes speech that is clearer than the site's",
    )

    def needs(self) -> set[Need]:
        return self.inner.needs() | ({Need.CLEAN} if self.cues == "levels" else set())

    def fit(self, corpus: Corpus) -> None:
        self.measure = Levels.of(corpus) if self.cues == "levels" else Contrast.of(corpus)
        damaged = corpus.filter(
            lambda utterance: utterance.clean is None or not np.array_equal(utterance.clean, utterance.features)
        )
        noisy = table(self.measure, damaged if damaged.frames else corpus)
        self.direction, halfway = self.measure.plane(noisy, corpus)
        # Where the sides overlap, the doubt goes to the inner pipeline.
        self.threshold = float(min(halfway, np.quantile(noisy @ self.direction, self.measure.missed)))
        super().fit(corpus)

    def _looks_clean(self, features: Array) -> bool:
        return bool(self.measure(features) @ self.direction < self.threshold)

    def apply(self, utterance: Utterance) -> Array:
        return utterance.features if self._looks_clean(utterance.features) else self.inner.apply(utterance)

    def apply_clean(self, utterance: Utterance) -> Array:
        return utterance.target if self._looks_clean(utterance.target) else super().apply_clean(utterance)

    def to_module(self) -> "StageModule":
        from .torch_wrappers import GateModule

        return GateModule(self.inner.to_module(), self.measure.to_module(), self.direction, self.threshold)

    def state(self) -> State:
        return {**super().state(), **self.measure.state(), "direction": self.direction, "threshold": self.threshold}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.measure = Levels(state["loudness"]) if self.cues == "levels" else Contrast(Layout(**state["layout"]))
        self.direction = state["direction"]
        self.threshold = state["threshold"]
