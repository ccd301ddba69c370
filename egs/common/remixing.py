"""Training speech for a recogniser that is to meet all the noise that `neural` meets."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import splice_lhotse as sl
from splice_lhotse.plugin import Corpus, Utterance
from splice_lhotse_methods.common.loudness import loudness_weights
from splice_lhotse_methods.networks.neural.batches import remixed
from splice_lhotse_methods.networks.neural.stage import remix_for

#: Each utterance comes once as it was recorded, and this many times in fresh noise. `neural` has the same shares.
FRESH_COPIES = 3


def with_fresh_noise(noisy: Path, clean: Path) -> Iterator[Utterance]:
    """From two data directories with the same ids in the same order."""
    pairs = [y.replace(clean=x.features) for y, x in zip(sl.read(noisy), sl.read(clean), strict=True)]
    corpus = Corpus((pairs.copy,), pairs[0].features.shape[1])
    remix = remix_for(corpus, loudness_weights(corpus.clean_side()))
    rng = np.random.default_rng(0)
    assert remix, "the features must be raw MFCCs or log-mel energies"
    for pair in pairs:
        yield pair.replace(clean=None)
        for copy, (features, _) in enumerate(remixed([(pair.features, pair.target)] * FRESH_COPIES, remix, 1, rng)):
            yield pair.replace(id=f"{pair.id}-{copy}", features=features, clean=None)
