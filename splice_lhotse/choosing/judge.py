"""Counts a recogniser's errors behind each candidate front end, decoding nothing twice."""

import bisect
import functools
import itertools
import time
from collections.abc import Mapping

import numpy as np

from ..core.pipeline import Pipeline, run
from ..parallel.corpus import Corpus
from ..parallel.job import batched
from ..parallel.shards import SHARD_FRAMES
from ..progress import progress
from ..recognition.hearing import hear, hear_unchanged
from ..recognition.listener import Listener
from ..recognition.speakers import by_speaker
from ..scoring.evidence import Evidence, Trial
from ..scoring.words import stretches
from ..utterances.utterance import Need, Utterance
from .holdout import original_of

NONE = "none"


def transcribed_share(utterances: list[Utterance]) -> float:
    """The share of the speech that has a transcript."""
    lengths = [len(utterance.features) for utterance in utterances]
    return float(np.average([utterance.text is not None for utterance in utterances], weights=lengths))


class Judge:
    """The reference is an utterance's transcript, or without one what the recogniser hears on its clean side."""

    def __init__(
        self, listener: Listener, utterances: list[Utterance], candidates: Mapping[str, Pipeline], like: Corpus
    ):
        self.listener = listener
        self._groups = _heard_together(listener, utterances)
        self._starts = [0, *itertools.accumulate(map(len, self._groups))]
        self.utterances = [utterance for group in self._groups for utterance in group]
        self.workers = listener.workers(like.workers)
        whole = like.replace(shards=(utterances.copy,), unpaired=None, available=like.available - {Need.CLEAN})
        self.pipelines = {NONE: Pipeline()} | {name: pipeline.adapt(whole) for name, pipeline in candidates.items()}
        self._heard: dict[str, list[str]] = {name: [] for name in self.pipelines}
        self._references: list[list[str]] = []

    def count_within(self, frames: float) -> int:
        """How many of the utterances, from the first, add up to that many frames."""
        return int(
            np.searchsorted(np.cumsum([len(utterance.features) for utterance in self.utterances]), frames, "right")
        )

    def decoded(self, name: str) -> int:
        return len(self._heard[name])

    def speed(self, count: int) -> float:
        """Frames a second, from decoding that many utterances without a front end."""
        start, done = time.monotonic(), self.decoded(NONE)
        self.decode([], count, "Timing the recogniser")
        return _frames(self.utterances[done : self.decoded(NONE)]) / (time.monotonic() - start + 1e-6)

    def decode(self, names: list[str], count: int, label: str) -> None:
        """Have the first `count` utterances heard without a front end, and behind each of these.

        For a recogniser that takes whole speakers, the last speaker is heard to the end.
        """
        count = self._starts[bisect.bisect_left(self._starts, min(count, len(self.utterances)))]
        for group in ([NONE], names):
            tasks = [(name, batch) for name in group for batch in self._batches(self.decoded(name), count)]
            sent = ((self.pipelines[name], batch) for name, batch in tasks)
            answers = self.workers.map(functools.partial(_hear, self.listener), sent)
            for (name, _), texts in zip(tasks, progress(answers, label, "batches", len(tasks)), strict=True):
                for text in texts:
                    self._heard[name].append(self._heard[NONE][self.decoded(name)] if text is None else text)
        self._extend_references(count)

    def evidence(self, name: str, against: str = NONE) -> Evidence:
        """The candidate beside no front end or a rival, on the utterances that both have been decoded on."""
        trials = []
        rows = zip(self.utterances, self._references, self._heard[against], self._heard[name], strict=False)
        for utterance, said, *heard in rows:
            before, after = (stretches(said, self.listener.words(text)) for text in heard)
            trials.append(Trial(original_of(utterance), utterance.speaker, before, after))
        return Evidence.of(trials)

    def _batches(self, start: int, stop: int) -> list[list[Utterance]]:
        groups = self._groups[bisect.bisect_left(self._starts, start) : bisect.bisect_left(self._starts, stop)]
        size = min(SHARD_FRAMES, sum(map(_frames, groups)) // self.workers.count)
        return [list(itertools.chain(*batch)) for batch in batched(groups, _frames, size)]

    def _extend_references(self, count: int) -> None:
        start = len(self._references)
        batches = self._batches(start, count)
        texts = (text for part in self.workers.map(functools.partial(_said, self.listener), batches) for text in part)
        for text, unaided in zip(texts, self._heard[NONE][start:count], strict=True):
            self._references.append(self.listener.words(unaided if text is None else text))


def _frames(utterances: list[Utterance]) -> int:
    return sum(len(utterance.features) for utterance in utterances)


def _heard_together(listener: Listener, utterances: list[Utterance]) -> list[list[Utterance]]:
    """The groups that the recogniser must get in one call."""
    return by_speaker(utterances) if listener.recogniser.whole_speakers else [[utterance] for utterance in utterances]


def _hear(listener: Listener, task: tuple[Pipeline, list[Utterance]]) -> list[str | None]:
    """What is heard of each utterance. None where a front end left it as it was, so that the answer is known."""
    pipeline, utterances = task
    outputs = {utterance.id: run(pipeline, utterance.replace(clean=None, text=None)) for utterance in utterances}
    for group in _heard_together(listener, utterances):
        if pipeline.stages and all(np.array_equal(outputs[each.id], each.features) for each in group):
            for utterance in group:
                del outputs[utterance.id]
    heard = hear(listener, pipeline, utterances, outputs)
    return [heard.get(utterance.id) for utterance in utterances]


def _said(listener: Listener, utterances: list[Utterance]) -> list[str | None]:
    """Each utterance's reference. None where that is what was heard without a front end."""
    unknown: list[Utterance] = []
    for group in _heard_together(listener, utterances):
        paired = [utterance for utterance in group if utterance.clean is not None]
        if any(each.text is None and not np.array_equal(each.target, each.features) for each in paired):
            unknown += paired
    heard = hear_unchanged(listener, [utterance.clean_side() for utterance in unknown])
    return [heard.get(utterance.id) if utterance.text is None else utterance.text for utterance in utterances]
