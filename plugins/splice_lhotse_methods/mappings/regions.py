"""What the SPLICE variants share: a GMM that divides the noisy space, and a linear map in each region."""

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from splice_lhotse import DataError
from splice_lhotse.kaldi import read_gmm
from splice_lhotse.numerics import DiagGMM, Moments, PiecewiseLinear, accumulate
from splice_lhotse.plugin import (
    MAX_COMPONENTS,
    Array,
    Corpus,
    EachChunk,
    Mapping,
    State,
    Stream,
    Utterance,
    option,
    train_gmm,
    warn,
)

if TYPE_CHECKING:
    from splice_lhotse.nn import StageModule


@dataclass
class RegionMapping(Mapping):
    components: int = option(
        256, "how many Gaussians divide the noisy features into regions", minimum=1, maximum=MAX_COMPONENTS
    )
    iterations: int = option(10, "how many passes of EM train the Gaussians", minimum=0)
    estimate: Literal["mmse", "map"] = option(
        "mmse", "mmse weighs every region's map by its posterior, and map uses the likeliest alone"
    )
    init: str = option("", "a Kaldi diagonal GMM to start from, in place of `components`")

    def train_regions(self, corpus: Corpus, tied: bool = False) -> DiagGMM:
        start = _starting_gmm(self.init, corpus) if self.init else None
        return train_gmm(corpus, self.components, self.iterations, tied=tied, start=start)

    def apply(self, utterance: Utterance) -> Array:
        return self._mapped(utterance.features)

    def _mapped(self, frames: Array) -> Array:
        return self.map(frames, hard=self.estimate == "map")

    def frames_ahead(self) -> int:
        return 0

    def open_stream(self) -> Stream:
        return EachChunk(self._mapped)

    def to_module(self) -> "StageModule":
        from .torch_mappings import RegionModule

        return RegionModule(self.map, hard=self.estimate == "map")

    def input_gmm(self) -> DiagGMM:
        return self.map.gmm

    def with_means(self, means: Array) -> "RegionMapping":
        moved = copy.copy(self)
        moved.map = self.map.with_means(means)
        return moved

    def state(self) -> State:
        return self.map.state()

    def restore(self, state: State) -> None:
        self.map: PiecewiseLinear = PiecewiseLinear.from_state(state)


def _starting_gmm(path: str, corpus: Corpus) -> DiagGMM:
    gmm = read_gmm(path)
    advice = "A recipe's UBM usually models normalised deltas or LDA features; train one on these."
    if gmm.dim != corpus.dim:
        raise DataError(f"{path} has {gmm.dim} dimensions and the features {corpus.dim}. {advice}")
    sample = corpus.sample(20_000)
    one_gaussian = -0.5 * np.log(2 * np.pi * np.e * (sample.var(axis=0) + 1e-6)).sum()
    if accumulate(gmm, sample).log_likelihood / len(sample) < one_gaussian - corpus.dim / 2:
        warn(f"{path} explains these features far worse than a single Gaussian would. {advice}")
    return gmm


def stereo_moments(corpus: Corpus, gmm: DiagGMM) -> Moments:
    """Moments of (y, x), both weighted by p(k|y)."""

    def moments(utterances: list[Utterance]) -> Moments:
        pairs = np.concatenate([np.hstack([utterance.features, utterance.target]) for utterance in utterances])
        return Moments.of(gmm, pairs[:, : gmm.dim], pairs, pairs.mean(axis=0))

    return corpus.sum(moments, "Estimating transforms")
