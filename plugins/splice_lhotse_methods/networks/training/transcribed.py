"""A source of batches: whole utterances, with what the recogniser's loss makes of their text or alignments."""

import collections
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import torch
from torch.nn.utils.rnn import pad_sequence

from splice_lhotse import OutputError
from splice_lhotse.plugin import Array, Corpus, RecogniserLoss, Utterance

from .batch import Part

#: A part closes at about this many frames, padding included.
PART_FRAMES = 1600
#: The recogniser's memory grows with the length of an utterance, so longer ones are left out.
LONGEST = 3600
#: Utterances whose lengths differ by up to about this share may meet in a part.
LENGTH_JITTER = 0.15
#: A speaker's utterances are given their targets so many at a time.
MOST_AT_ONCE = 200


@dataclass(eq=False)
class Example:
    #: Without its features, which start at this row of the scratch file.
    labels: Utterance
    start: int
    frames: int
    target: Any = None


class Transcribed:
    """The features are in one scratch file, so that memory does not grow with the corpus."""

    def __init__(self, utterances: Iterable[Utterance], loss: RecogniserLoss, file: IO[bytes]) -> None:
        self.loss, self.examples, self.too_long = loss, list[Example](), 0
        rows = 0
        for utterance in utterances:
            if len(utterance.features) > LONGEST:
                self.too_long += 1
            elif utterance.text or utterance.alignment is not None:
                file.write(utterance.features.astype(np.float32).tobytes())
                labels = utterance.replace(features=utterance.features[:0], clean=None, noise=None).copy()
                self.examples.append(Example(labels, rows, len(utterance.features)))
                rows += len(utterance.features)
        file.flush()
        self.file = file

    def features(self, example: Example) -> Array:
        """(T, D). The file has one position, so only one thread may call this."""
        dim = example.labels.features.shape[1]
        self.file.seek(4 * dim * example.start)
        return np.frombuffer(self.file.read(4 * dim * example.frames), np.float32).reshape(-1, dim)

    def find_targets(self, heard: Callable[[Array], Array]) -> None:
        """From the features as the recogniser would now get them. An example keeps its target if it gets no other."""

        def find(group: list[Example], features: list[Array]) -> None:
            pairs = zip(group, features, strict=True)
            targets = self.loss.targets([example.labels.replace(features=heard(frames)) for example, frames in pairs])
            for example, target in zip(group, targets, strict=True):
                example.target = example.target if target is None else target

        count = torch.get_num_threads()
        groups = [
            group[start : start + MOST_AT_ONCE]
            for group in by_speaker(self.examples)
            for start in range(0, len(group), MOST_AT_ONCE)
        ]
        with ThreadPoolExecutor(count) as threads:
            for start in range(0, len(groups), 4 * count):
                some = groups[start : start + 4 * count]
                list(threads.map(find, some, [list(map(self.features, group)) for group in some]))

    def parts(self, examples: list[Example], rng: np.random.Generator) -> Iterator[Part]:
        """Each example that has a target, once, in a random order. Those of a part are of about one length."""
        usable = [example for example in examples if example.target is not None]
        bundles = [
            bundle
            for group in (by_speaker(usable) if self.loss.whole_speakers else [usable])
            for bundle in _bundles(group, rng)
        ]
        for index in rng.permutation(len(bundles)):
            features = [torch.tensor(self.features(example)) for example in bundles[index]]
            lengths = torch.tensor([len(frames) for frames in features])
            targets = [example.target for example in bundles[index]]
            yield Part(pad_sequence(features, batch_first=True), lengths=lengths, targets=targets)


def by_speaker(examples: list[Example]) -> list[list[Example]]:
    """A speaker who was recorded in several conditions counts as several."""
    groups = collections.defaultdict(list)
    for example in examples:
        groups[example.labels.speaker or example.labels.id, example.labels.environment].append(example)
    return list(groups.values())


def _bundles(examples: list[Example], rng: np.random.Generator) -> Iterator[list[Example]]:
    keys = np.log([example.frames for example in examples]) + LENGTH_JITTER * rng.standard_normal(len(examples))
    bundle: list[Example] = []
    for index in np.argsort(keys):
        bundle.append(examples[index])
        if (len(bundle) + 0.5) * max(example.frames for example in bundle) > PART_FRAMES:
            yield bundle
            bundle = []
    if bundle:
        yield bundle


@contextmanager
def open_transcribed(corpus: Corpus, loss: RecogniserLoss) -> Iterator[Transcribed]:
    with tempfile.TemporaryFile(dir=corpus.scratch) as file:
        try:
            transcribed = Transcribed(corpus, loss, file)
        except OSError as error:
            raise OutputError(
                f"Cannot write the training examples: {error.strerror}. Choose a roomier folder with --scratch."
            ) from error
        yield transcribed
