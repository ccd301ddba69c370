"""Training batches for the network, from a corpus of any size in bounded memory."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from splice_lhotse.numerics import time_mean
from splice_lhotse.plugin import Array, Corpus

from .network import Spaces

#: A batch is pieces of utterances end to end. Cutting it into rows, in mid-word, costs accuracy in new noise.
BATCH_FRAMES = 2560
#: Longer utterances are cut into pieces, so that a batch always holds several.
PIECE_FRAMES = 600
BUFFER_NUMBERS = 24_000_000
#: How often new noise goes on top of the recorded noisy side, which keeps its channel and its room.
ON_TOP = 0.15

Pair = tuple[Array, Array]
#: Adds fresh noise to (T, D) features.
Remix = Callable[[Array, np.random.Generator], Array]


class Batch(NamedTuple):
    """N = BATCH_FRAMES frames from P pieces."""

    frames: Array  # (N, D)
    targets: Array  # (N, D)
    summaries: Array  # (P, 3D)
    pieces: Array  # (N,): the piece that each frame is from


def pieces(corpus: Corpus) -> Iterator[Pair]:
    for utterance in corpus.pieces(PIECE_FRAMES):
        yield utterance.features.copy(), utterance.target.copy()  # a view would keep its whole shard alive


def shuffled(corpus: Corpus, rng: np.random.Generator) -> Iterator[Pair]:
    """Epoch after epoch: the shards in random order, through a shuffle buffer."""
    buffer: list[Pair] = []
    while True:
        held = 0
        for pair in pieces(corpus.replace(shards=tuple(corpus.shards[i] for i in rng.permutation(len(corpus.shards))))):
            buffer.append(pair)
            held += 2 * pair[0].size
            while held > BUFFER_NUMBERS:
                index = rng.integers(len(buffer))
                buffer[index], buffer[-1] = buffer[-1], buffer[index]
                held -= 2 * buffer[-1][0].size
                yield buffer.pop()
        yield from (buffer[index] for index in rng.permutation(len(buffer)))
        buffer = []


def remixed(pairs: Iterable[Pair], remix: Remix, share: float, rng: np.random.Generator) -> Iterator[Pair]:
    for noisy, clean in pairs:
        if rng.random() < share:
            noisy = remix(noisy if rng.random() < ON_TOP else clean, rng)
        yield noisy, clean


def batches(pairs: Iterable[Pair], spaces: Spaces) -> Iterator[Batch]:
    """Full batches. The end of the piece that overflows one is dropped."""
    size, count = BATCH_FRAMES, 0
    parts: list[tuple[Array, ...]] = []
    for noisy, clean in pairs:
        frames, summary = spaces.inputs(noisy)
        parts.append(
            (frames, (clean - time_mean(clean)) @ spaces.whitener, summary[None], np.full(len(frames), len(parts)))
        )
        count += len(frames)
        if count >= size:
            frames, targets, summaries, indices = map(np.concatenate, zip(*parts, strict=True))
            yield Batch(frames[:size], targets[:size], summaries, indices[:size])
            parts, count = [], 0


def held_out_batches(corpus: Corpus, spaces: Spaces, most: int = 12) -> list[Batch]:
    count = min(most, math.ceil(corpus.frames / BATCH_FRAMES))
    return list(itertools.islice(batches(itertools.cycle(pieces(corpus)), spaces), count))
