"""How `gate` tells undamaged speech from a site's. Each way is a set of cues, and a plane through them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from splice_lhotse import PipelineError
from splice_lhotse.numerics import TINY_VARIANCE
from splice_lhotse.plugin import Array, Corpus, Layout, State, find_layout, log

from ..common.loudness import loudness_weights, quiet_and_loud

if TYPE_CHECKING:
    from torch import nn

#: They learn from this many pieces of each side, of at most this many frames.
PIECES, PIECE_FRAMES = 1000, 1000
#: Contrast is between frames this far apart, which is about from a vowel to a consonant.
LAG = 15
#: The median contrast of LibriSpeech's dev-clean, in nats. Log-mel energies and 13 cepstra give within 3% of it.
UNDAMAGED = 3.3
#: With more than this share of that, a site overlaps much undamaged speech.
HARD_TO_TELL = 0.85


@dataclass(frozen=True)
class Levels:
    """A linear discriminant between the two sides, on the means of the quietest and of the loudest frames."""

    loudness: Array
    #: The most of the noisy side that may be taken for clean.
    missed = 0.02

    @classmethod
    def of(cls, corpus: Corpus) -> "Levels":
        return cls(loudness_weights(corpus.clean_side()))

    def __call__(self, features: Array) -> Array:
        """(T, D) -> (2D,)."""
        return quiet_and_loud(features, self.loudness).ravel()

    def plane(self, noisy: Array, corpus: Corpus) -> tuple[Array, float]:
        """From the noisy side's (N, 2D) cues: the direction towards it, and the score halfway there."""
        clean = table(self, corpus.clean_side())
        deviations = np.concatenate([noisy - noisy.mean(axis=0), clean - clean.mean(axis=0)])
        covariance = deviations.T @ deviations / len(deviations)
        shrinkage = 0.01 + deviations.shape[1] / len(deviations)
        covariance += np.diag(shrinkage * np.diag(covariance) + TINY_VARIANCE)
        direction = np.linalg.solve(covariance, noisy.mean(axis=0) - clean.mean(axis=0))
        return direction, (noisy.mean(axis=0) + clean.mean(axis=0)) @ direction / 2

    def to_module(self) -> "nn.Module":
        from .torch_wrappers import LevelsModule

        return LevelsModule(self.loudness)

    def state(self) -> State:
        return {"loudness": self.loudness}


@dataclass(frozen=True)
class Contrast:
    """Noise, rooms and compressors fill the valleys of speech, and a band that is filtered out holds only hiss.

    So nearly all damage lowers the bands' contrast, whatever the level and the voice. That needs no clean side.
    """

    layout: Layout
    missed = 0.005

    @classmethod
    def of(cls, corpus: Corpus) -> "Contrast":
        if (layout := find_layout(corpus)) is None:
            raise PipelineError(
                "gate(cues=contrast) needs raw log-mel energies or MFCCs. Put no normaliser before it, "
                "and name the features' front end with --frontend."
            )
        return cls(layout)

    def __call__(self, features: Array) -> Array:
        """(T, D) -> (B,): the mean of |y(t + LAG) − y(t)| in each band. Too few frames give zeros."""
        bands = self.layout.to_bands(features)
        return np.abs(bands[LAG:] - bands[:-LAG]).sum(axis=0) / max(1, len(bands) - LAG)

    def plane(self, noisy: Array, corpus: Corpus) -> tuple[Array, float]:
        """From the site's (N, B) cues. A band counts by how much contrast it lacks there."""
        usual = np.median(noisy, axis=0)
        if usual.mean() > HARD_TO_TELL * UNDAMAGED:
            log.info("This site's speech has nearly the contrast of undamaged speech, so `gate` can spare little.")
        direction = -(UNDAMAGED - usual).clip(min=0.01)
        return direction, (usual + UNDAMAGED) @ direction / 2

    def to_module(self) -> "nn.Module":
        from .torch_wrappers import ContrastModule

        return ContrastModule(self.layout, LAG)

    def state(self) -> State:
        return {"layout": self.layout.state()}


def table(cues: Callable[[Array], Array], side: Corpus) -> Array:
    """(N, K): the cues of a sample of its pieces."""
    pieces = side.pieces(PIECE_FRAMES).subset(PIECES)
    return np.array(pieces.sum(lambda utterances: [cues(utterance.features) for utterance in utterances]), float)
