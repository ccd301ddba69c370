"""Gives known utterances new voices, since a site's few speakers are soon learnt by heart."""

from dataclasses import dataclass

import numpy as np
import torch

from splice_lhotse.plugin import Array, Corpus, Layout, find_layout

from ..remix import colour_curves
from .batch import Part

#: The frequency axis and the tempo are up to these shares off, and the colour by about this many nats.
WARP, TEMPO, COLOUR = 0.06, 0.12, 0.3


@dataclass(frozen=True)
class NewVoices:
    """y' = μ + C (W C⁺ (y − μ) + c), for the layout's matrix C, a stretch W of the bands, and a colour c.

    The site's mean μ stays where it is, since it holds the channel.
    """

    layout: Layout
    mean: Array  # (D,)
    #: Whether the tempo stays, as alignments need.
    keeps_frames: bool
    #: A multiple of WARP, TEMPO and COLOUR.
    reach: float = 1.0

    @classmethod
    def of(cls, corpus: Corpus, mean: Array, reach: float) -> "NewVoices | None":
        """None where the features cannot be changed so, or the loss goes back to the recording."""
        layout, loss = find_layout(corpus), corpus.loss
        if not layout or not layout.logarithmic or loss is None or loss.reads_sound:
            return None
        return cls(layout, mean, loss.aligns, reach)

    def __call__(self, part: Part, rng: np.random.Generator) -> Part:
        """The features may be several of (N, T, D), side by side. All get the same voice."""
        layout, curves = self.layout, colour_curves(len(self.layout.inverse))
        change = layout.matrix @ self._stretch(rng) @ layout.inverse
        shift = layout.matrix @ (self.reach * COLOUR * rng.standard_normal(len(curves)) @ curves) - change @ self.mean
        features = part.noisy.unflatten(2, (-1, layout.dim))
        features = features + features @ features.new_tensor(change).T + features.new_tensor(shift)
        part = part.replace(noisy=features.flatten(2))
        return part if self.keeps_frames else _at_tempo(part, np.exp(self.reach * rng.uniform(-TEMPO, TEMPO)))

    def _stretch(self, rng: np.random.Generator) -> Array:
        """(B, B): W − I. Cepstra give a smooth spectrum. Other bands are repeated or dropped, to keep their detail."""
        bands = np.flatnonzero(self.layout.is_band)
        factor = np.exp(self.reach * rng.uniform(-WARP, WARP))
        sources = (bands[0] + (bands - bands[0]) * factor).clip(max=bands[-1])
        stretch = np.eye(len(self.layout.is_band))
        distances = (sources if self.layout.bands else sources.round())[:, None] - np.arange(len(stretch))
        stretch[bands] = (1 - np.abs(distances)).clip(min=0)
        return stretch - np.eye(len(stretch))


def _at_tempo(part: Part, tempo: float) -> Part:
    """Frames are repeated or dropped."""
    assert part.lengths is not None
    frames = torch.arange(0, part.noisy.shape[1], tempo, dtype=torch.float64).long()
    return part.replace(noisy=part.noisy[:, frames], lengths=(frames < part.lengths[:, None]).sum(1))
