"""Run-time adaptation of a mapping's GMM (Kumar et al., section 5)."""

import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from splice_lhotse import PipelineError
from splice_lhotse.numerics import DiagGMM, GMMStatistics, accumulate, adapt_means
from splice_lhotse.plugin import Array, Corpus, HasMovableGMM, Pipeline, Utterance, Wrapper, option


def require_one(wrapper: Wrapper, inner: Pipeline, protocol: type) -> None:
    if len(inner.stages) != 1 or not isinstance(inner.stages[0], protocol):
        raise PipelineError(
            f"'{wrapper.name}' needs exactly one mapping with a GMM inside it (the {protocol.__name__} protocol), "
            f"not '{' | '.join(stage.name for stage in inner.stages)}'. Put the other stages outside."
        )


@dataclass
class MLLR(Wrapper):
    """Move the inner mapping's GMM onto the input by one linear transform, and recompute its biases.

    Each environment gets a transform; without labels each speaker, and without those the whole input.
    """

    name = "mllr"
    streaming_twin = "cmn(window=600) before the mapping"
    per: Literal["auto", "speaker", "input", "utterance"] = option(
        "auto", "which utterances share a transform; auto takes those of an environment, or failing that of a speaker"
    )
    iterations: int = option(5, "how many passes of EM estimate the transform", minimum=1, maximum=100)
    frames: int = option(
        50,
        "the frames that a full transform needs for each dimension; a diagonal one needs four times this number",
        minimum=0,
    )

    def wrap(self, inner: Pipeline) -> None:
        require_one(self, inner, HasMovableGMM)
        super().wrap(inner)
        self.adapted: dict[str, Any] = {}

    def adapts(self) -> bool:
        return self.per != "utterance"

    def _group(self, utterance: Utterance) -> str:
        environment = utterance.environment if self.per == "auto" else None
        return environment or (self.per != "input" and utterance.speaker) or ""

    def _estimate(
        self, total: Callable[[Callable[[list[Utterance]], Any]], dict[str, GMMStatistics]]
    ) -> dict[str, Any]:
        """The inner mapping, moved for each group. `total` sums a function over the input."""
        mapping: Any = self.inner.stages[0]
        base = mapping.input_gmm()
        gmms: dict[str, DiagGMM] = {}
        for _ in range(self.iterations):
            statistics = total(functools.partial(self._statistics, base, gmms))
            gmms = {
                name: replace(base, means=adapt_means(base, sums, self._form(sums)))
                for name, sums in statistics.items()
            }
        return {name: mapping.with_means(gmm.means) for name, gmm in gmms.items()}

    def _statistics(
        self, base: DiagGMM, gmms: dict[str, DiagGMM], utterances: list[Utterance]
    ) -> dict[str, GMMStatistics]:
        groups: dict[str, list[Array]] = {}
        for utterance in utterances:
            groups.setdefault(self._group(utterance), []).append(utterance.features)
        return {name: accumulate(gmms.get(name, base), np.concatenate(parts)) for name, parts in groups.items()}

    def _form(self, statistics: GMMStatistics) -> str:
        count, (components, dim) = statistics.counts.sum(), statistics.sums.shape
        if count >= self.frames * dim and components > dim:
            return "full"
        return "diagonal" if count >= 4 * self.frames and components > 1 else "bias"

    def adapt(self, corpus: Corpus) -> "MLLR":
        adapted = copy.copy(self)
        adapted.adapted = self._estimate(corpus.sum)
        return adapted

    def apply(self, utterance: Utterance) -> Array:
        mappings = self.adapted or self._estimate(lambda function: function([utterance]))
        return mappings[self._group(utterance)].apply(utterance)
