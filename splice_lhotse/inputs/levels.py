"""Notices sides whose samples are on different scales."""

import numpy as np

from ..errors import warn
from ..features.layout_search import find_layout
from ..features.scale import SCALE_SHIFT
from ..parallel.corpus import Corpus
from ..parallel.workers import Workers
from ..utterances.utterance import Need

#: Speech is judged by this quantile of its frames' loudness, which noise hardly moves.
LOUD = 0.9
DB_PER_NAT = 10 / np.log(10)


def check_levels(corpus: Corpus) -> None:
    """A model would learn the difference, and its output would then not be on the scale of its input."""
    if Need.CLEAN not in corpus.available:
        return
    clean = corpus.clean_side()
    sides = [side.replace(shards=side.shards[:1], workers=Workers()) for side in (corpus, clean)]
    if (layout := find_layout(sides[1].replace(available=frozenset({Need.CLEAN})))) is None:
        return
    noisy_level, clean_level = (
        np.median([np.quantile(layout.to_bands(utterance.features).mean(axis=1), LOUD) for utterance in side])
        for side in sides
    )
    if abs(difference := noisy_level - clean_level) > SCALE_SHIFT:
        warn(
            f"The noisy side is {DB_PER_NAT * abs(difference):.0f} dB {'louder' if difference > 0 else 'quieter'} than "
            "the clean side, so their samples seem to be on different scales. Lhotse reads samples as ±1 and Kaldi "
            "as ±32768. Make both sides with your recogniser's front end."
        )
