"""Adapts a pretrained model to the features that a job is about to give it."""

import contextlib
import itertools

from ..core.recogniser import Recogniser
from ..errors import DataError, UtteranceError, warn
from ..features.filterbank import Filterbank
from ..features.layout import KALDI_FLOOR, Layout
from ..features.layout_search import find_layout
from ..features.opening import open_frontend
from ..features.scale import looks_like_whispers
from ..models.model import Model, for_frontend, for_layout, is_portable
from ..parallel.corpus import Corpus
from ..progress import log
from ..utterances.utterance import Utterance
from .extraction import extract
from .opening import Input

#: Stored features show their layout in this many utterances.
SAMPLE = 8


def adapted_to_input(model: Model, speech: Input, recogniser: Recogniser | None = None) -> Model:
    """Any other model is returned as it is."""
    if not is_portable(model):
        return model
    if frontend := speech.frontend or open_frontend(recogniser and recogniser.frontend()):
        return for_frontend(model, frontend)
    layout = _stored_layout(speech, model.dim)
    log.info("Taking the features to be %s: %s. If they are not, pass --frontend.", layout, layout.filterbank)
    return for_layout(model, layout, None)


def _stored_layout(speech: Input, usual_dim: int) -> Layout:
    sample = []
    for entry in itertools.islice(speech.source.entries.peek(), SAMPLE):
        with contextlib.suppress(UtteranceError):  # the job itself reports it, in its turn
            sample.append(Utterance(entry.id, extract(entry, None).features))
    dim = sample[0].features.shape[1] if sample else 0
    sample = [utterance for utterance in sample if utterance.features.shape[1] == dim]
    layout = find_layout(Corpus((sample.copy,), dim)) if sample else None
    if layout is None and dim == usual_dim:  # in loud noise, log-mel energies look little like speech
        warn(f"The features of {speech.name} do not look like raw log-mel energies of speech, but are taken for them.")
        layout = Layout.whisper(dim) if looks_like_whispers(sample[0].features) else Layout(dim, floor=KALDI_FLOOR)
    if layout is None:
        raise DataError(
            f"A pretrained model needs raw log-mel energies, and the features of {speech.name} do not look like "
            "them. If they are, name their front end with --frontend. If not, apply the model to the audio."
        )
    return layout if layout.filterbank else layout.replace(filterbank=_usual_filterbank(speech, layout))


def _usual_filterbank(speech: Input, layout: Layout) -> Filterbank:
    """Lhotse's, at the sampling rate and the frame shift that a cut or a data directory states."""
    cut = getattr(speech.source.first(), "cut", None)
    rate = getattr(getattr(cut, "features", None), "sampling_rate", None) or Filterbank.rate
    shift = getattr(cut, "frame_shift", None) or speech.source.frame_shift or Filterbank.shift
    return Filterbank(int(layout.is_band.sum()), high=rate / 2 - 400, rate=rate, start=shift / 2, shift=shift)
