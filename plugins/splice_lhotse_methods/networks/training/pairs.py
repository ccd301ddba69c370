"""A source of batches: short excerpts of the pairs, as recorded or with fresh noise."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

import numpy as np

from splice_lhotse import OutputError
from splice_lhotse.plugin import Array, Corpus, Layout

from ..remix import Remixer, colour_curves

FRAMES = 320
#: The share of examples that are clean on both sides, which teaches the network to leave clean speech alone.
CLEAN_SHARE = 0.08
#: How often fresh noise goes on top of the recorded noisy side, which keeps its channel and its room.
ON_TOP = 0.2
#: This share of the examples get a new voice: a tempo and a frequency axis up to so many percent off, and a colour.
NEW_VOICE, TEMPO, WARP, COLOUR = 0.4, 0.12, 0.07, 0.4


class Excerpts:
    """The pairs' log energies in one scratch file, so that every example can come from anywhere in the corpus.

    Shards often hold one speaker each, and a network that meets them in turn learns less.
    """

    def __init__(self, corpus: Corpus, layout: Layout, file: IO[bytes]) -> None:
        self.file, self.bands = file, len(layout.inverse)
        lengths = []
        for utterance in corpus:
            sides = np.stack([layout.to_bands(utterance.features), layout.to_bands(utterance.target)], axis=1)
            file.write(sides.astype(np.float16).tobytes())
            lengths.append(len(sides))
        self.edges = np.cumsum([0, *lengths])

    def draw(self, frames: int, rng: np.random.Generator) -> Array:
        """(frames, 2, B): both sides, from one utterance. If that is too short, the next ones follow on."""
        total = int(self.edges[-1])
        index = np.searchsorted(self.edges, rng.integers(total), "right")
        first, end = self.edges[index - 1 : index + 1]
        start = min(rng.integers(first, max(first, end - frames) + 1), max(0, total - frames))
        row_bytes = 2 * self.bands * np.float16().nbytes
        self.file.seek(start * row_bytes)
        rows = np.frombuffer(self.file.read(frames * row_bytes), np.float16)
        return np.resize(rows, (frames, 2, self.bands)).astype(np.float32)


@contextmanager
def open_excerpts(corpus: Corpus, layout: Layout) -> Iterator[Excerpts]:
    with tempfile.TemporaryFile(dir=corpus.scratch) as file:
        try:
            excerpts = Excerpts(corpus, layout, file)
            file.flush()
        except OSError as error:
            raise OutputError(
                f"Cannot write the training examples: {error.strerror}. Choose a roomier folder with --scratch."
            ) from error
        yield excerpts


@dataclass(frozen=True)
class Examples:
    excerpts: Excerpts
    layout: Layout
    remixer: Remixer | None
    #: The share of the noisy examples that get fresh noise.
    fresh: float
    rng: np.random.Generator

    def batches(self, size: int) -> Iterator[tuple[Array, Array]]:
        """Noisy and clean features without end, each (size, FRAMES, D)."""
        while True:
            noisy, clean = zip(*(self._example() for _ in range(size)), strict=True)
            yield self.layout.from_bands(np.stack(noisy)), self.layout.from_bands(np.stack(clean))

    def _example(self) -> tuple[Array, Array]:
        rng = self.rng
        sides = self._new_voice() if rng.random() < NEW_VOICE else self.excerpts.draw(FRAMES, rng)
        noisy, clean = sides[:, 0], sides[:, 1]
        if rng.random() < CLEAN_SHARE:
            return clean, clean
        if self.remixer and rng.random() < self.fresh:
            return self.remixer(noisy if rng.random() < ON_TOP else clean, rng), clean
        return noisy, clean

    def _new_voice(self) -> Array:
        """Frames and bands are repeated or dropped, since averaging neighbours would smooth the detail away."""
        rng, count = self.rng, self.excerpts.bands
        frames = (np.arange(FRAMES) * np.exp(rng.uniform(-TEMPO, TEMPO))).astype(int)
        bands = np.rint(np.arange(count) * np.exp(rng.uniform(-WARP, WARP))).astype(int).clip(max=count - 1)
        curves = colour_curves(count)
        colour = COLOUR * rng.standard_normal(len(curves), np.float32) @ curves
        return self.excerpts.draw(frames[-1] + 1, rng)[frames][:, :, bands] + colour
