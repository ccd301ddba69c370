"""M-SPLICE without pairs (Kumar et al., section 4)."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from splice_lhotse.numerics import (
    DiagGMM,
    GMMStatistics,
    Moments,
    PiecewiseLinear,
    accumulate,
    adapt_means,
    match_covariances,
)
from splice_lhotse.plugin import Corpus, Need, Utterance, option, train_gmm

from .m_splice import MSplice


@dataclass
class NonstereoSplice(MSplice):
    """M-SPLICE from unrelated clean and noisy corpora.

    The noisy GMM is moved onto the clean speech by MLLR and then by EM, so that each component keeps its partner.
    """

    name = "nonstereo-splice"
    mllr_iterations: int = option(3, "passes that estimate the MLLR transform", minimum=1)
    clean_iterations: int = option(3, "EM passes over the clean speech after that", minimum=0)

    def needs(self) -> set[Need]:
        return {Need.CLEAN}

    def fit(self, corpus: Corpus) -> None:
        noisy_gmm, speech = self.train_regions(corpus), corpus.clean_side()
        # MLLR climbs from where it starts, so first bring the two sides to one level.
        gmm = replace(
            noisy_gmm, means=noisy_gmm.means + speech.sample(50_000).mean(axis=0) - noisy_gmm.units[0]
        )
        for _ in range(self.mllr_iterations):
            gmm = replace(gmm, means=adapt_means(gmm, speech.sum(functools.partial(_statistics, gmm))))
        clean_gmm = train_gmm(speech, len(gmm), self.clean_iterations, start=gmm)
        noisy, clean = (
            corpus.sum(functools.partial(_moments, noisy_gmm)),
            speech.sum(functools.partial(_moments, clean_gmm)),
        )
        slopes, offsets = match_covariances(noisy, clean, self.prior)
        self.map = PiecewiseLinear(noisy_gmm, offsets, slopes)


def _statistics(gmm: DiagGMM, utterances: list[Utterance]) -> GMMStatistics:
    return accumulate(gmm, np.concatenate([each.features for each in utterances]))


def _moments(gmm: DiagGMM, utterances: list[Utterance]) -> Moments:
    frames = np.concatenate([each.features for each in utterances])
    return Moments.of(gmm, frames, frames, gmm.units[0])
