"""SPLICE (Droppo et al. 2001, section 2; Kumar et al., section 2)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from splice_lhotse.numerics import DiagGMM, PiecewiseLinear, regress
from splice_lhotse.plugin import Array, Corpus, Utterance, option

from .regions import RegionMapping, stereo_moments


@dataclass
class Splice(RegionMapping):
    """Stereo piecewise-linear compensation: x̂ = Σₖ p(k|y) (Aₖy + bₖ), by least squares in each region."""

    name = "splice"
    transform: Literal["bias", "diagonal", "full"] = option(
        "full", "the form of each region's map: an offset alone, or with a diagonal or a full matrix"
    )
    prior: float = option(
        10.0, "how strongly a region's map is drawn towards the global one, as a number of frames", minimum=0
    )

    def fit(self, corpus: Corpus) -> None:
        gmm = self.train_regions(corpus)
        if self.transform == "bias":
            self.map = PiecewiseLinear(gmm, _biases(corpus, gmm))
            return
        diagonal = self.transform == "diagonal"
        slopes, offsets = regress(stereo_moments(corpus, gmm), corpus.dim, self.prior, diagonal)
        self.map = PiecewiseLinear(gmm, offsets, slopes.diagonal(axis1=1, axis2=2).copy() if diagonal else slopes)


def _biases(corpus: Corpus, gmm: DiagGMM) -> Array:
    """(K, D): bₖ = Σγ(x − y) / Σγ, with one frame's worth of the global bias for starved components."""

    def sums(utterances: list[Utterance]) -> Array:
        noisy = np.concatenate([utterance.features for utterance in utterances])
        errors = np.concatenate([utterance.target for utterance in utterances]) - noisy
        return gmm.collect(noisy, np.column_stack([errors, np.ones(len(noisy), np.float32)]))

    totals = corpus.sum(sums, "Estimating biases")
    totals += totals.sum(axis=0) / totals[:, -1].sum()
    return totals[:, :-1] / totals[:, -1:]
