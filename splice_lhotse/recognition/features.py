"""Checks that features are of the kind that a recogniser was trained on. Two kinds can share a dimension."""

import dataclasses
import math

import numpy as np

from ..core.recogniser import Recogniser
from ..errors import DataError, warn
from ..features.frontend import Frontend
from ..features.layout import Layout
from ..features.layout_search import find_layout
from ..features.opening import open_frontend
from ..parallel.corpus import Corpus
from .hearing import resynthesiser_of
from .listener import Listener

#: As the value of --frontend, this names the recogniser's own.
OWN = "recogniser"
REMEDY = f"Pass the features that it was trained on, or have them made from audio with --frontend {OWN}."


def named_frontend(frontend: object, recogniser: Recogniser | None) -> Frontend | None:
    """The front end that the user named, if any."""
    if not (isinstance(frontend, str) and frontend == OWN):
        return open_frontend(frontend)
    if recogniser is None or (own := open_frontend(recogniser.frontend())) is None:
        raise DataError(f"--frontend {OWN} needs a --recogniser that knows its features. Name a config file instead.")
    return own


def ready_for(listener: Listener, corpus: Corpus) -> Listener:
    """The listener, once the corpus is known to suit it."""
    if listener.recogniser.takes == "features":
        check_features(listener.recogniser, corpus)
        return listener
    if next(iter(corpus)).sound is None:
        raise DataError(f"The recogniser {listener.recogniser} takes audio, and there are only features. Supply it.")
    return dataclasses.replace(listener, resynthesiser=resynthesiser_of(corpus))


def check_features(recogniser: Recogniser, corpus: Corpus) -> None:
    if recogniser.dim not in (None, corpus.dim):
        raise DataError(f"The recogniser {recogniser} takes {recogniser.dim} dimensions, not {corpus.dim}. {REMEDY}")
    own = open_frontend(recogniser.frontend())
    if own is None or own.describe() == corpus.frontend:
        return
    expected = Layout.of_frontend(own.describe(), corpus.dim)
    found = find_layout(corpus)
    if expected is None or found is None:
        return
    if bool(expected.bands) != bool(found.bands) or not math.isclose(expected.scale, found.scale):
        raise DataError(f"The recogniser {recogniser} takes {expected}, but these features are {found}. {REMEDY}")
    first = next(iter(corpus))
    if not expected.bands and first.features.mean() > _loudest(own):
        warn(
            f"Utterance {first.id} is louder than any audio that the recogniser {recogniser} could be given. "
            f"Kaldi reads samples as ±32768 and Lhotse as ±1. {REMEDY}"
        )


def _loudest(frontend: Frontend) -> float:
    """The mean feature of white noise at full scale."""
    rate = frontend.sampling_rate or 16000
    noise = np.random.default_rng(0).choice([-1, 1], rate).astype(np.float32)
    return float(frontend.compute(noise, rate).mean())
