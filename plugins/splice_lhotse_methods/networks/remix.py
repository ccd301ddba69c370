"""Fresh noisy versions of clean features, mixed in the log-mel domain from the corpus's own noise.

A network that meets only the recorded pairs learns those noises by heart. Remixing gives it others on every
epoch: lower SNRs, new colours and rhythms, two noises at once, clatter, and a distant voice.
"""

from dataclasses import dataclass

import numpy as np

from splice_lhotse.numerics import TINY_VARIANCE, dct_matrix
from splice_lhotse.plugin import Array, Corpus, Need, Utterance, log

from ..common.layout import KALDI_BINS, KALDI_LIFTER, Layout, looks_like_filterbank

NATS_PER_DB = np.log(10) / 10
SNR_RANGE = (-5, 20)
#: The most clatters and beeps per frame.
EVENT_RATE = 0.02
#: The noise bank: stretches from this many utterances, of at most this many frames.
BANK_UTTERANCES, BANK_FRAMES = 2000, 150
#: Remixing is used only if additive noise leaves less than this share of the pairs' difference unexplained.
UNEXPLAINED = 0.92


def _power(log_mel: Array) -> float:
    """The log of the mean energy of a frame."""
    peak = log_mel.max()
    return float(peak + np.log(np.exp(log_mel - peak).sum() / len(log_mel)))


def _mirrored(log_mel: Array, length: int, speed: float, rng: np.random.Generator) -> Array:
    """`length` frames from a random start, running back and forth so that there is no seam."""
    period = 2 * len(log_mel)
    places = (rng.integers(period) + speed * np.arange(length)).astype(int) % period
    return log_mel[np.minimum(places, period - 1 - places)]


@dataclass(frozen=True, eq=False)
class Remixer:
    to_features: Array  # (B, D)
    to_log_mel: Array  # (D, B)
    noises: list[Array]
    voices: list[Array]
    #: (5, B): smooth curves over frequency, to colour a noise with.
    curves: Array

    @classmethod
    def build(cls, corpus: Corpus, loudness: Array) -> "Remixer | None":
        """None if the features are not log energies or their cepstra, or the damage is not added noise."""
        if corpus.normalised:
            return None
        paired = Need.PAIRS in corpus.available
        noisy, layout = corpus.hold_out(1.0, BANK_UTTERANCES)[1], _layout(corpus, loudness, paired)
        if layout is None:
            return None
        matrix = layout.matrix()
        inverse = np.linalg.pinv(matrix).T.astype(np.float32)

        def drowned(utterances: list[Utterance]) -> list[Array]:
            """Frames in which noise swamps the speech in nearly every bin."""
            found = (
                each.features[((each.features - each.target) @ inverse > 1.5).mean(axis=1) > 0.9] for each in utterances
            )
            return [frames[:BANK_FRAMES] @ inverse for frames in found if len(frames) >= 20]

        def quietest(utterances: list[Utterance]) -> list[Array]:
            levels = [(each.features if each.clean is None else each.clean) @ loudness for each in utterances]
            kept = (
                each.features[level <= np.quantile(level, 0.3)] for each, level in zip(utterances, levels, strict=True)
            )
            return [frames[:BANK_FRAMES] @ inverse for frames in kept]

        noises = noisy.sum(drowned) if paired else []
        if len(noises) < 5:
            noises = noisy.sum(quietest)
        speech = corpus.clean_side().hold_out(1.0, 200)[1]
        voices = speech.sum(lambda utterances: [each.features[:500] @ inverse for each in utterances])
        bins = matrix.shape[1]
        curves = dct_matrix(6, bins)[1:] * np.sqrt(bins / 2) / np.arange(1, 6)[:, None] ** 0.7
        log.info("Remixing %d stretches of noise, taking the features to be %s.", len(noises), layout)
        return cls(matrix.T.astype(np.float32), inverse, noises, voices, curves.astype(np.float32))

    def _noise(self, length: int, rng: np.random.Generator) -> Array:
        noise = _mirrored(self.noises[rng.integers(len(self.noises))], length, rng.choice([0.5, 1, 1, 1, 2]), rng)
        mean, colour = noise.mean(axis=0), rng.standard_normal(len(self.curves), np.float32) @ self.curves
        knots = length // rng.integers(5, 60) + 2
        swell = np.interp(np.linspace(0, knots - 1, length), np.arange(knots), rng.normal(0, rng.random(), knots))
        return mean + colour + (noise - mean) * np.float32(rng.uniform(0.8, 1.3)) + swell[:, None].astype(np.float32)

    def _add_event(self, energy: Array, rng: np.random.Generator) -> None:
        """Add to (T, B) noise a clatter, which is wide and dies away, or a beep, which is narrow and holds."""
        bins, start = energy.shape[1], int(rng.integers(len(energy)))
        if rng.random() < 0.5:
            width, course = rng.uniform(0.1, 0.5), np.exp(-np.arange(40) / rng.uniform(1, 12))
        else:
            width, course = rng.uniform(0.015, 0.04), np.ones(rng.integers(4, 40))
        band = np.exp(-0.5 * ((np.arange(bins) / bins - rng.random()) / width) ** 2)
        stretch = energy[start : start + len(course)]
        stretch += np.exp(rng.uniform(1, 4.5)) * np.outer(course[: len(stretch)], band * stretch.mean(axis=0))

    def __call__(self, features: Array, rng: np.random.Generator) -> Array:
        """(T, D) -> (T, D): y = log(X + N + 2α√(XN)) in each bin, where α stands for the unknown phase."""
        speech = features @ self.to_log_mel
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
        mixed = np.log(own + energy + 2 * phase * np.sqrt(own * energy) + np.float32(1e-30)) + level
        return mixed @ self.to_features


def _layout(corpus: Corpus, loudness: Array, paired: bool) -> Layout | None:
    """The front end's layout, or the usual one that best explains the pairs as speech plus noise."""
    dim, bins = corpus.dim, max(KALDI_BINS, corpus.dim)
    if known := Layout.of_frontend(corpus.frontend, dim):
        candidates = [known]
    elif looks_like_filterbank(corpus):
        candidates = [Layout(dim)]
    else:
        candidates = [Layout(dim, bins, KALDI_LIFTER), Layout(dim, bins, KALDI_LIFTER, energy=True), Layout(dim, bins)]
    if not paired:
        # Without pairs, only size tells c0 from a log energy: c0 swings √bins times as far.
        narrow = (
            len(candidates) > 1 and np.ptp(np.quantile(corpus.clean_side().sample(20_000)[:, 0], [0.05, 0.95])) < 22
        )
        return candidates[int(narrow)]
    matrices = [(each.matrix(), np.linalg.pinv(each.matrix())) for each in candidates]

    def misfits(utterances: list[Utterance]) -> list[Array]:
        """Per pair and dimension: the variances of y − x and of y, then of what each layout leaves unexplained."""
        return [
            np.array(
                [
                    (each.features - each.target).var(axis=0),
                    each.features.var(axis=0),
                    *(_misfit(each, loudness, *pair) for pair in matrices),
                ]
            )
            for each in utterances
        ]

    totals = np.sum(corpus.hold_out(1.0, 200)[1].sum(misfits), axis=0)
    shares = (totals[2:] / (totals[:2].min(axis=0) + TINY_VARIANCE)).mean(axis=1)
    log.debug("Unexplained by added noise: %s", dict(zip(map(str, candidates), shares.round(2).tolist(), strict=True)))
    return candidates[shares.argmin()] if shares.min() < UNEXPLAINED and totals[0].any() else None


def _misfit(utterance: Utterance, loudness: Array, matrix: Array, inverse: Array) -> Array:
    """(D,): the variance left when y is taken for log(exp(x + h) + exp n), with or without a channel h."""
    noisy, clean = utterance.features @ inverse.T, utterance.target @ inverse.T
    order, fifth = np.argsort(utterance.target @ loudness), max(1, len(noisy) // 5)
    noise, channel = noisy[order[:fifth]].mean(axis=0), (noisy - clean)[order[-fifth:]].mean(axis=0)
    left = [((noisy - np.logaddexp(clean + h, noise)) @ matrix.T).var(axis=0) for h in (0, channel)]
    return min([*left, (utterance.features - utterance.target).var(axis=0)], key=np.sum)
