"""How features relate to log-mel energies, and which of their frames are loud."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from splice_lhotse.numerics import TINY_VARIANCE, dct_matrix, time_mean
from splice_lhotse.plugin import Array, Corpus, Utterance

KALDI_BINS, KALDI_LIFTER = 23, 22.0


@dataclass(frozen=True)
class Layout:
    """`dim` cepstra of `bins` log-mel energies, or with no bins the energies themselves."""

    dim: int
    bins: int = 0
    lifter: float = 0.0
    #: The log energy stands in for c0.
    energy: bool = False

    def __str__(self) -> str:
        if not self.bins:
            return f"{self.dim} log-mel energies"
        return (
            f"{self.dim} MFCCs with {'energy' if self.energy else 'c0'} from {self.bins} bins, lifter {self.lifter:g}"
        )

    @classmethod
    def of_frontend(cls, frontend: dict[str, Any] | None, dim: int) -> "Layout | None":
        if frontend is None or frontend["kind"] not in ("mfcc", "fbank"):
            return None
        if frontend["kind"] == "fbank":
            return cls(dim)
        options = {key.replace("-", "_"): value for key, value in frontend["options"].items()}
        bins = options.get("num_mel_bins") or options.get("num_filters") or KALDI_BINS
        return cls(dim, max(bins, dim), options.get("cepstral_lifter", KALDI_LIFTER), bool(options.get("use_energy")))

    def matrix(self) -> Array:
        """C (dim, bins), with features = C · log-mel. The log energy is taken to follow the mean of the bins."""
        if not self.bins:
            return np.eye(self.dim)
        matrix = dct_matrix(self.dim, self.bins, self.lifter)
        if self.energy:
            matrix[0] = 1 / self.bins
        return matrix


def looks_like_filterbank(corpus: Corpus) -> bool:
    """Neighbouring bins rise and fall together; cepstra do not."""
    sample = corpus.sample(20_000, lambda each: each.features - time_mean(each.features)).astype(float)
    sample /= np.sqrt(sample.var(axis=0) + TINY_VARIANCE)
    return corpus.dim > 1 and (sample[:, 1:] * sample[:, :-1]).mean() > 0.6


def loudness_weights(corpus: Corpus) -> Array:
    """w (D,) such that features · w rises with a frame's energy: the mean of the bins, or c0."""
    if looks_like_filterbank(corpus):
        return np.full(corpus.dim, 1 / corpus.dim, np.float32)

    def roughness(utterances: list[Utterance]) -> Array:
        ends = [each.features[:, [0, -1]] for each in utterances]
        steps = sum(np.square(np.diff(each, axis=0)).sum(axis=0) for each in ends)
        return np.array([steps, sum(each.var(axis=0) * len(each) for each in ends)])

    # Kaldi puts c0 first and HTK last. It is much the smoother of the two.
    steps, spread = corpus.sum(roughness)
    first, last = steps / (spread + TINY_VARIANCE)
    return np.eye(corpus.dim, dtype=np.float32)[-1 if last < first / 2 else 0]


def quiet_and_loud(features: Array, weights: Array) -> Array:
    """(T, D) -> (2, D): the means of the quietest and of the loudest fifth of the frames."""
    order, fifth = np.argsort(features @ weights, kind="stable"), max(1, len(features) // 5)
    return np.stack([time_mean(features[order[:fifth]]), time_mean(features[order[-fifth:]])])
