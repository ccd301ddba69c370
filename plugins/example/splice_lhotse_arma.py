"""ARMA filtering of feature trajectories. `mvn | arma` is the front end known as MVA."""

from dataclasses import dataclass

import numpy as np

from splice_lhotse.plugin import Array, Normaliser, Utterance, hookimpl, option


@dataclass
class Arma(Normaliser):
    """Smooth each dimension over time, where noise moves faster than speech.

    x̂ₜ = (x̂ₜ₋ₘ + … + x̂ₜ₋₁ + yₜ + … + yₜ₊ₘ) / (2m + 1), with the first and last frames repeated.
    """

    name = "arma"
    order: int = option(2, "m, the frames on each side", minimum=1, maximum=50)

    def apply(self, utterance: Utterance) -> Array:
        from scipy.signal import lfilter, lfilter_zi  # here, since every command imports every plugin

        m, features = self.order, utterance.features
        padded = np.pad(features, ((0, m), (0, 0)), "edge")
        ahead = sum(padded[lag : lag + len(features)] for lag in range(m + 1))
        gain = [1 / (2 * m + 1)]
        feedback = [1, *[-gain[0]] * m]
        start = np.outer(lfilter_zi(gain, feedback), (m + 1) * features[0])
        return lfilter(gain, feedback, ahead, axis=0, zi=start)[0]


@hookimpl
def splice_lhotse_stages() -> list[type]:
    return [Arma]
