"""Discriminatively trained offsets (Droppo and Acero 2005)."""

import functools
from dataclasses import dataclass

import numpy as np

from splice_lhotse.hmm import Recogniser, train_hmm
from splice_lhotse.numerics import PiecewiseLinear
from splice_lhotse.plugin import Array, Corpus, Need, Utterance, log, option, warn

from ..common.transcripts import pronounceable
from .regions import RegionMapping

HELD_OUT_SHARE, HELD_OUT_MOST = 0.15, 2000
#: How often a step that fails on the held-out utterances is halved before training stops.
HALVINGS = 2


@dataclass
class MMISplice(RegionMapping):
    """Offsets that raise the posterior of the right transcript: x̂ = y + Σₖ p(k|y) bₖ. It needs no clean speech.

    The offsets suit the recogniser that they were trained through. That is the fit's own if it offers a loss.
    Otherwise it is an HMM, and only then do the options from `lexicon` to `steps` count.
    """

    name = "mmi-splice"
    recogniser: str = option("", "a saved HMM; without one or a loss, an HMM is trained on the noisy speech")
    lexicon: str = option("", "a lexicon.txt for that HMM, in place of --lexicon; without one it has whole words")
    gaussians: int = option(8, "how many Gaussians each state of that HMM has", minimum=1, maximum=256)
    scale: float = option(0.1, "the factor on the HMM's log-likelihoods in the objective", minimum=1e-6)
    step: float = option(0.3, "the largest move of an offset, in standard deviations", minimum=1e-6)
    steps: int = option(5, "the most updates; held-out utterances decide when to stop", minimum=0)
    minutes: float = option(5.0, "the time limit for training through the fit's recogniser", minimum=0)

    @property
    def takes_loss(self) -> bool:
        return not self.recogniser

    def needs(self) -> set[Need]:
        return {Need.TEXT}

    def fit(self, corpus: Corpus) -> None:
        if self.takes_loss and Need.LOSS in corpus.available:
            self._fit_through_loss(corpus)
        else:
            self._fit_through_hmm(corpus)

    def _fit_through_loss(self, corpus: Corpus) -> None:
        from .mmi_offsets import learn_offsets

        gmm = self.train_regions(corpus, tied=True)
        start = PiecewiseLinear(gmm, np.zeros(gmm.means.shape))
        self.map = PiecewiseLinear(gmm, learn_offsets(start, corpus, self.minutes))

    def _fit_through_hmm(self, corpus: Corpus) -> None:
        if self.recogniser:
            hmm = Recogniser.load(self.recogniser)
        else:
            corpus, lexicon = pronounceable(corpus, self.lexicon)
            hmm = train_hmm(corpus, lexicon=lexicon, gaussians=self.gaussians)
        train, held = corpus.hold_out(HELD_OUT_SHARE, HELD_OUT_MOST)
        gmm = self.train_regions(corpus, tied=True)
        self.map = PiecewiseLinear(gmm, np.zeros(gmm.means.shape))
        if not held.frames:
            warn("mmi-splice has too few utterances to hold any out, so its offsets stay at zero.")
            return

        def objective(candidate: PiecewiseLinear) -> float:
            return held.sum(lambda utterances: sum(value for value, _ in _mmi(hmm, candidate, self.scale, utterances)))

        best, size = objective(self.map), self.step
        count = held.sum(len)
        log.info("MMI: −log p(text) of a held-out utterance is %.3g at the start.", abs(best) / count)
        for number in range(1, self.steps + 1):
            rises, falls = np.hsplit(
                train.sum(functools.partial(gradient_terms, hmm, self.map, self.scale), f"MMI step {number}"), 2
            )
            direction = gmm.units[1] * (rises - falls) / (rises + falls + _damping(rises + falls))
            while size >= self.step / 2**HALVINGS:
                candidate = PiecewiseLinear(gmm, self.map.offsets + size * direction)
                if (value := objective(candidate)) > best:
                    break
                size /= 2
            else:
                return
            self.map, best = candidate, value
            log.info("MMI: −log p(text) of a held-out utterance is %.3g after step %d.", abs(best) / count, number)


def _damping(evidence: Array) -> Array:
    """(D,): keeps components that few frames speak for from taking a full step."""
    return 0.1 * evidence.mean(axis=0) + 1e-12


def _mmi(
    hmm: Recogniser, mapping: PiecewiseLinear, scale: float, utterances: list[Utterance]
) -> list[tuple[float, Array]]:
    return hmm.mmi(
        [mapping(utterance.features) for utterance in utterances],
        [utterance.text or "" for utterance in utterances],
        scale,
    )


def gradient_terms(hmm: Recogniser, mapping: PiecewiseLinear, scale: float, utterances: list[Utterance]) -> Array:
    """(K, 2D): the positive and the negative terms p, q of ∂F/∂bₖ = Σₜ p(k|yₜ) ∂F/∂x̂ₜ = p − q."""
    gradient = np.concatenate([part for _, part in _mmi(hmm, mapping, scale, utterances)])
    terms = np.hstack([gradient, -gradient])
    terms[terms < 1e-12] = 0
    return mapping.gmm.collect(np.concatenate([utterance.features for utterance in utterances]), terms)
