"""SPLICE towards pseudo-clean speech that an HMM synthesises (Du et al., sections 3.1 to 3.3)."""

import collections
import functools
from dataclasses import dataclass

import numpy as np

import splice_lhotse as sl
from splice_lhotse import DataError
from splice_lhotse.hmm import Recogniser, StateModels, train_hmm, train_states
from splice_lhotse.numerics import TINY_VARIANCE, add_deltas, generate_trajectory
from splice_lhotse.plugin import Array, CanGenerate, Corpus, Need, Utterance, Wrapper, log, option

from ..common.transcripts import pronounceable

#: Noise narrows an utterance's range, so the targets get that of the wider, and so cleaner, utterances.
RANGE_PERCENTILE = 75
#: An utterance of silence alone must not be stretched to the range of speech.
MOST_GAIN = 4


@dataclass
class PSplice(Wrapper):
    """Fit the inner pipeline with no clean speech, towards trajectories generated from aligned HMM states.

    With a Kaldi recogniser, they are that system's states. Otherwise it trains states on your pdf-id alignments if
    there are any, and else an HMM from transcripts.
    """

    name = "p-splice"
    default_inner = "splice(transform=bias)"
    takes_loss = True
    gaussians: int = option(4, "how many Gaussians each state of the HMM has", minimum=1, maximum=256)
    lexicon: str = option("", "a lexicon.txt, in place of --lexicon; without one the HMM has whole words")
    targets: str = option("", "where to write the pseudo-clean features too, as a wspecifier or a directory")

    def needs(self) -> set[Need]:
        return self.inner.needs() - {Need.PAIRS, Need.CLEAN} | {Need.TEXT_OR_ALIGNMENTS}

    def fit(self, corpus: Corpus) -> None:
        pairs = _generated(corpus.loss, corpus) if isinstance(corpus.loss, CanGenerate) else self._own_pairs(corpus)
        with pairs.replace(available=corpus.available | {Need.PAIRS, Need.CLEAN}, unpaired=None).stored() as pairs:
            if not pairs.shards:
                raise DataError("No utterance could be aligned with its transcript. Check the lexicon and the text.")
            if self.targets:
                sl.apply(None, (utterance.replace(features=utterance.target) for utterance in pairs), self.targets)
            self.inner.fit(pairs)

    def _own_pairs(self, corpus: Corpus) -> Corpus:
        if Need.ALIGNMENTS not in corpus.available:
            corpus, lexicon = pronounceable(corpus, self.lexicon)
            recogniser = train_hmm(corpus, lexicon=lexicon, gaussians=self.gaussians)
            states = recogniser.states
            corpus = corpus.map_shards(functools.partial(_aligned, recogniser))
        else:
            states = train_states(corpus, self.gaussians)
        log.info("Generating pseudo-clean features.")
        ranges = corpus.sum(
            lambda utterances: [np.array([np.ptp(utterance.features, axis=0) for utterance in utterances])]
        )
        extent = np.percentile(np.concatenate(ranges), RANGE_PERCENTILE, axis=0)
        return corpus.map(lambda utterance: utterance.replace(clean=pseudo_clean(states, utterance, extent)))


def _generated(model: CanGenerate, corpus: Corpus) -> Corpus:
    """The recogniser's own targets. A shard's utterances of one speaker stand for that speaker."""

    def paired(utterances: list[Utterance]) -> list[Utterance]:
        speakers = collections.defaultdict(list)
        for utterance in utterances:
            speakers[utterance.speaker or utterance.id, utterance.environment].append(utterance)
        return [
            utterance.replace(clean=target.astype(np.float32))
            for group in speakers.values()
            for utterance, target in zip(group, model.likeliest(group), strict=True)
            if target is not None
        ]

    log.info("Generating pseudo-clean features from the recogniser's Gaussians.")
    return corpus.map_shards(paired)


def _aligned(recogniser: Recogniser, utterances: list[Utterance]) -> list[Utterance]:
    paths = recogniser.align(
        [utterance.features for utterance in utterances], [utterance.text or "" for utterance in utterances]
    )
    return [
        utterance.replace(alignment=path) for utterance, path in zip(utterances, paths, strict=True) if path is not None
    ]


def pseudo_clean(states: StateModels, utterance: Utterance, extent: Array) -> Array:
    """The likeliest trajectory through the aligned states, (T, D), at the utterance's mean and a range of `extent`.

    The paper's unit range would leave the targets on another scale than the inputs.
    """
    assert utterance.alignment is not None
    noisy = utterance.features
    trajectory = generate_trajectory(*states.average_parameters(add_deltas(noisy), utterance.alignment))
    gain = extent / np.maximum(np.ptp(trajectory, axis=0), extent / MOST_GAIN + TINY_VARIANCE)
    return ((trajectory - trajectory.mean(axis=0)) * gain + noisy.mean(axis=0)).astype(np.float32)
