"""Per-utterance bias adaptation (Du et al., section 3.4)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from splice_lhotse.numerics import accumulate, time_mean
from splice_lhotse.plugin import Corpus, HasGMM, Pipeline, Utterance, Wrapper, option

from .mllr import require_one


@dataclass
class BiasAdapt(Wrapper):
    """Remove the constant that best fits each utterance to the inner mapping's GMM: x̂ = f(y − b).

    b = Σγ(y − μ)/σ² / Σγ/σ². It starts from the difference of the means, so that any constant vanishes exactly.
    """

    name = "bias-adapt"
    streaming_twin = "cmn(window=600) before the mapping"
    iterations: int = option(4, "how many passes of EM estimate the bias", minimum=1, maximum=100)

    def wrap(self, inner: Pipeline) -> None:
        require_one(self, inner, HasGMM)
        super().wrap(inner)

    def fit(self, corpus: Corpus) -> None:
        self.inner.fit(corpus)  # there is no GMM to adapt to yet

    def prepare(self, utterance: Utterance) -> Utterance:
        mapping: Any = self.inner.stages[0]
        gmm = mapping.input_gmm()
        shifted = utterance.features - time_mean(utterance.features) + gmm.units[0]
        for _ in range(self.iterations):
            statistics = accumulate(gmm, shifted)
            weights = statistics.counts[:, None] / gmm.variances
            step = (statistics.sums / gmm.variances - weights * gmm.means).sum(axis=0) / weights.sum(axis=0)
            shifted -= step.astype(np.float32)
        return utterance.replace(features=shifted)
