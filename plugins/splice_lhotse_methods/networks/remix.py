"""Fresh noisy versions of clean features, mixed in the log-mel domain from the corpus's own noise.

A network that meets only the recorded pairs learns those noises by heart. Remixing gives it others on every
epoch: lower SNRs, new colours and rhythms, two noises at once, clatter, and a distant voice.
"""

from dataclasses import dataclass

import numpy as np

from splice_lhotse.numerics import dct_matrix
from splice_lhotse.plugin import Array, Corpus, Layout, log

NATS_PER_DB = np.log(10) / 10
SNR_RANGE = (-5, 20)
#: The most clatters and beeps per frame.
EVENT_RATE = 0.02
#: The distant voices: this many pieces of clean speech, of at most this many frames.
VOICES, VOICE_FRAMES = 200, 500


def _power(log_mel: Array) -> float:
    """The log of the mean energy of a frame."""
    peak = log_mel.max()
    return float(peak + np.log(np.exp(log_mel - peak).sum() / len(log_mel)))


def _mirrored(log_mel: Array, length: int, speed: float, rng: np.random.Generator) -> Array:
    """`length` frames from a random start, running back and forth so that there is no seam."""
    period = 2 * len(log_mel)
    places = (rng.integers(period) + speed * np.arange(length)).astype(int) % period
    return log_mel[np.minimum(places, period - 1 - places)]


def colour_curves(bands: int) -> Array:
    """(5, B): cosines over frequency. Weighted by standard normal numbers, they make a plausible channel."""
    return (dct_matrix(6, bands)[1:] * np.sqrt(bands / 2) / np.arange(1, 6)[:, None] ** 0.7).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Remixer:
    """Everything here is (T, B), in the natural logs of the bands' powers."""

    noises: list[Array]
    voices: list[Array]
    #: (5, B): smooth curves over frequency, to colour a noise with.
    curves: Array

    @classmethod
    def build(cls, corpus: Corpus, layout: Layout, noises: list[Array]) -> "Remixer":
        speech = corpus.clean_side().pieces(VOICE_FRAMES).subset(VOICES)
        voices = speech.sum(lambda utterances: [layout.to_bands(utterance.features) for utterance in utterances])
        log.info("Remixing %d stretches of noise, taking the features to be %s.", len(noises), layout)
        return cls(noises, voices, colour_curves(len(layout.inverse)))

    def _noise(self, length: int, rng: np.random.Generator) -> Array:
        noise = _mirrored(self.noises[rng.integers(len(self.noises))], length, rng.choice([0.5, 1, 1, 1, 2]), rng)
        mean = noise.mean(axis=0)
        colour = rng.standard_normal(len(self.curves), np.float32) @ self.curves
        knots = length // rng.integers(5, 60) + 2
        swell = np.interp(np.linspace(0, knots - 1, length), np.arange(knots), rng.normal(0, rng.random(), knots))
        return mean + colour + (noise - mean) * np.float32(rng.uniform(0.8, 1.3)) + swell[:, None].astype(np.float32)

    def _add_event(self, energy: Array, rng: np.random.Generator) -> None:
        """Add to (T, B) noise a clatter, which is wide and dies away, or a beep, which is narrow and holds."""
        bins, start = energy.shape[1], int(rng.integers(len(energy)))
        if rng.random() < 0.5:
            width = rng.uniform(0.1, 0.5)
            course = np.exp(-np.arange(40) / rng.uniform(1, 12))
        else:
            width, course = rng.uniform(0.015, 0.04), np.ones(rng.integers(4, 40))
        band = np.exp(-0.5 * ((np.arange(bins) / bins - rng.random()) / width) ** 2)
        stretch = energy[start : start + len(course)]
        stretch += np.exp(rng.uniform(1, 4.5)) * np.outer(course[: len(stretch)], band * stretch.mean(axis=0))

    def __call__(self, speech: Array, rng: np.random.Generator) -> Array:
        """(T, B) -> (T, B): y = log(X + N + 2α√(XN)) in each bin, where α stands for the unknown phase."""
        noise = self._noise(len(speech), rng)
        extras = []
        if rng.random() < 0.3:
            extras.append((self._noise(len(speech), rng), rng.normal()))
        if rng.random() < 0.2:  # backwards, so that it holds no words
            voice = self.voices[rng.integers(len(self.voices))]
            extras.append((voice[(rng.integers(len(voice)) - np.arange(len(speech))) % len(voice)], -rng.uniform(0, 2)))
        energy = np.exp(noise - _power(noise))
        for extra, level in extras:
            energy += np.exp(extra - (_power(extra) - level))
        for _ in range(rng.poisson(len(speech) * EVENT_RATE * rng.random())):
            self._add_event(energy, rng)
        energy *= np.float32(np.exp(-NATS_PER_DB * rng.uniform(*SNR_RANGE)) * len(energy) / energy.sum())
        level = _power(speech)
        own = np.exp(speech - level)
        phase = np.tanh(0.25 * rng.standard_normal(own.shape, np.float32))
        return np.log(own + energy + 2 * phase * np.sqrt(own * energy) + np.float32(1e-30)) + level
