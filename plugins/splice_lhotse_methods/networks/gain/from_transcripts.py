"""Trains the `gain` network through the recogniser's own loss."""

from typing import TYPE_CHECKING

from splice_lhotse.plugin import Corpus

from ...wrappers.torch_wrappers import BlendModule
from ..training.lessons import Lesson, learn
from .network import GainNetwork

if TYPE_CHECKING:
    from .stage import Gain

PASSES = 6


def train(gain: "Gain", network: GainNetwork, corpus: Corpus, peak_rate: float) -> None:
    """The recogniser hears the output as `blend` will leave it."""
    heard = BlendModule(network, 1 - gain.dry, network.layout).to(next(network.parameters()).device)
    learn(heard, corpus, Lesson("Training the gain network", peak_rate, gain.updates, PASSES, 60 * gain.minutes))
