"""The one GMM trainer: a seeded start on a sample, then EM passes over the corpus."""

import functools

import numpy as np

from ..errors import warn
from ..numerics import DiagGMM, GMMStatistics, accumulate, initialise, update
from ..parallel.corpus import Corpus
from ..progress import log
from ..utterances.utterance import Utterance

#: The fewest frames that justify a component.
FRAMES_PER_COMPONENT = 20


def train_gmm(
    corpus: Corpus, components: int, iterations: int = 10, *, tied: bool = False, start: DiagGMM | None = None
) -> DiagGMM:
    """Fit a diagonal GMM to the corpus's features. Too little data gives a smaller one, and a warning.

    With `tied`, all components share one covariance. From a `start`, the components keep their indices.
    """
    gmm = start
    if gmm is None:
        affordable = max(1, min(components, corpus.frames // FRAMES_PER_COMPONENT))
        sample = corpus.sample(min(max(20_000, 100 * affordable), 400_000))
        gmm = initialise(sample, affordable, np.random.default_rng(corpus.seed), tied)
        if len(gmm) < 0.95 * components:
            warn(f"{corpus.frames} frames support only {len(gmm)} of the {components} components asked for.")
    for iteration in range(1, iterations + 1):
        statistics = corpus.sum(functools.partial(_statistics, gmm), f"EM pass {iteration} of {iterations}")
        gmm = update(gmm, statistics, tied=tied)
        fit = statistics.log_likelihood / statistics.counts.sum()
        log.debug("EM pass %d, %d components: log-likelihood %.4f per frame.", iteration, len(gmm), fit)
    return gmm


def _statistics(gmm: DiagGMM, utterances: list[Utterance]) -> GMMStatistics:
    return accumulate(gmm, np.concatenate([utterance.features for utterance in utterances]))
