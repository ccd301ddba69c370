"""Gives known utterances new voices, since a site's few speakers are soon learnt by heart."""

from dataclasses import dataclass

import numpy as np

from splice_lhotse.plugin import Array, Layout

from ..remix import colour_curves
from .batch import Part

#: The frequency axis is stretched by up to this share, and the colour changes by about this many nats.
WARP, COLOUR = 0.06, 0.3


@dataclass(frozen=True)
class NewVoices:
    """y' = μ + C (W C⁺ (y − μ) + c), for the layout's matrix C, a stretch W of the bands, and a colour c.

    The site's mean μ stays where it is, since it holds the channel. The frames stay too, so alignments still hold.
    """

    layout: Layout
    mean: Array  # (D,)

    def __call__(self, part: Part, rng: np.random.Generator) -> Part:
        """The features may be several of (N, T, D), side by side. All get the same voice."""
        layout, bands = self.layout, np.arange(len(self.layout.inverse))
        sources = (bands * np.exp(rng.uniform(-WARP, WARP))).clip(max=bands[-1])
        stretch = (1 - np.abs(sources[:, None] - bands)).clip(min=0)
        curves = colour_curves(len(bands))
        colour = COLOUR * rng.standard_normal(len(curves)) @ curves
        change = layout.matrix @ (stretch - np.eye(len(bands))) @ layout.inverse
        features = part.noisy.unflatten(2, (-1, layout.dim))
        shift = features.new_tensor(layout.matrix @ colour - change @ self.mean)
        return part.replace(noisy=(features + features @ features.new_tensor(change).T + shift).flatten(2))
