"""M-SPLICE without pairs (Kumar et al., section 4)."""

import functools
from dataclasses import dataclass, replace
from typing import Literal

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

from .regions import RegionMapping

#: Frames' worth of pull towards the global transform, for full matrices.
PRIOR = 10.0


@dataclass
class NonstereoSplice(RegionMapping):
    """M-SPLICE from unrelated clean and noisy corpora.

    The noisy GMM is moved onto the clean speech by MLLR and then by EM, so that each component keeps its
    partner. Free EM lets the partners drift apart, so each pass is drawn back towards the MLLR result.
    """

    name = "nonstereo-splice"
    transform: Literal["diagonal", "full"] = option(
        "diagonal", "whiten with the GMMs' variances, or with full covariances"
    )
    mllr_iterations: int = option(4, "passes that estimate the MLLR transform", minimum=1)
    clean_iterations: int = option(3, "EM passes over the clean speech after that", minimum=0)
    anchor: float = option(
        0.5, "the MLLR result's share in each of those passes; the paper has 0", minimum=0, maximum=1
    )

    def needs(self) -> set[Need]:
        return {Need.CLEAN}

    def fit(self, corpus: Corpus) -> None:
        noisy, speech = self.train_regions(corpus), corpus.clean_side()
        clean = self._partners(noisy, speech)
        if self.transform == "diagonal":
            slopes = np.sqrt(clean.variances / noisy.variances)
            offsets = clean.means - slopes * noisy.means
        else:
            moments = (corpus.sum(functools.partial(_moments, noisy)), speech.sum(functools.partial(_moments, clean)))
            slopes, offsets = match_covariances(*moments, PRIOR)
        self.map = PiecewiseLinear(noisy, offsets, slopes)

    def _partners(self, noisy: DiagGMM, speech: Corpus) -> DiagGMM:
        """A GMM of the clean speech whose component k answers to the noisy one's."""
        # MLLR only climbs. It cannot cross a gap wider than the data, so that much is taken out first.
        centre, spread = noisy.units
        gap = speech.sample(50_000).mean(axis=0) - centre
        moved = replace(noisy, means=noisy.means + np.where(np.abs(gap) > 2 * spread, gap, 0))
        for _ in range(self.mllr_iterations):
            moved = replace(moved, means=adapt_means(moved, speech.sum(functools.partial(_statistics, moved))))
        gmm = moved
        for _ in range(self.clean_iterations):
            free = train_gmm(speech, len(gmm), 1, start=gmm)
            gmm = DiagGMM(
                free.weights,
                free.means + self.anchor * (moved.means - free.means),
                free.variances + self.anchor * (moved.variances - free.variances),
            )
        return gmm


def _statistics(gmm: DiagGMM, utterances: list[Utterance]) -> GMMStatistics:
    return accumulate(gmm, np.concatenate([utterance.features for utterance in utterances]))


def _moments(gmm: DiagGMM, utterances: list[Utterance]) -> Moments:
    frames = np.concatenate([utterance.features for utterance in utterances])
    return Moments.of(gmm, frames, frames, gmm.units[0])
