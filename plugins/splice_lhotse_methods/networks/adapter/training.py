"""Trains an adapter: together with a gain network inside it, or on the output of whatever else is there."""

import dataclasses
import time
from typing import TYPE_CHECKING

from splice_lhotse.plugin import Corpus, Pipeline, Utterance

from ..gain.network import GainNetwork
from ..gain.stage import Gain
from ..hardware import open_device
from ..training.lessons import Lesson, learn
from ..training.voices import NewVoices
from .network import AdapterModule
from .stage import side_by_side

if TYPE_CHECKING:
    from .stage import Adapter

#: More passes over the speech than this only learn it by heart.
PASSES = 24
#: A gain network has more weights to learn by heart with, so its new voices lie this many times as far off.
GAIN_REACH = 1.75


def train(adapter: "Adapter", corpus: Corpus) -> None:
    start, device = time.monotonic(), open_device(adapter.device, adapter.name)
    lesson = Lesson("Training the adapter", adapter.learning_rate, adapter.updates, PASSES, 60 * adapter.minutes)
    gains = [stage for stage in adapter.inner.components() if isinstance(stage, Gain)]
    together = gains and adapter.inner_rate and adapter.inner.has_module()
    voices = NewVoices.of(corpus, adapter.site["mean"], GAIN_REACH if together else 1)
    lesson = dataclasses.replace(lesson, vary=voices)
    if together:
        module = AdapterModule(adapter.inner.to_module(), adapter.head).to(device)
        networks = [part.requires_grad_() for part in module.modules() if isinstance(part, GainNetwork)]
        learn(module, corpus, dataclasses.replace(lesson, shares=dict.fromkeys(networks, adapter.inner_rate)))
        for gain, network in zip(gains, networks, strict=True):
            gain.adopt(network)
    else:
        with _with_guesses(adapter.inner.adapt(corpus), corpus).stored() as wide:
            left = lesson.seconds - (time.monotonic() - start)
            learn(adapter.head.to(device), wide, dataclasses.replace(lesson, seconds=max(left, lesson.seconds / 2)))


def _with_guesses(inner: Pipeline, corpus: Corpus) -> Corpus:
    """Each side with the inner pipeline's output beside it. Clean speech is taken to pass through unchanged."""

    def widened(utterance: Utterance, is_clean: bool = False) -> Utterance:
        guess = utterance.features if is_clean else inner.apply(utterance)
        clean = None if utterance.clean is None else side_by_side(utterance.clean, utterance.clean)
        return utterance.replace(features=side_by_side(utterance.features, guess), clean=clean, noise=None)

    unpaired = corpus.unpaired and corpus.unpaired.map(lambda utterance: widened(utterance, is_clean=True))
    return corpus.map(widened).replace(unpaired=unpaired)
