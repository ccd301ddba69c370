"""Work on an utterance that arrives in chunks, and the ways to join such work up."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..numerics import Array

#: No frames. Whatever takes frames from a stream accepts an empty array of any width.
NOTHING = np.empty((0, 0), np.float32)


class Stream(ABC):
    """The state of one utterance. Its outputs, joined up, have one row for each row of its inputs."""

    @abstractmethod
    def push(self, frames: Array) -> Array:
        """Take the next (T, D) frames, where T is at least 1, and return the output frames that are now ready."""

    def finish(self) -> Array:
        """The utterance has ended. Return the frames that were held back."""
        return NOTHING


def joined(*parts: Array) -> Array:
    """The rows of all the parts, in order."""
    filled = [part for part in parts if len(part)] or [NOTHING]
    return filled[0] if len(filled) == 1 else np.concatenate(filled)


class EachChunk(Stream):
    """Holds nothing back: each chunk goes through a function. With none, it comes out as it went in."""

    def __init__(self, function: Callable[[Array], Array] = np.asarray) -> None:
        self.function = function

    def push(self, frames: Array) -> Array:
        return self.function(frames)


class Chain(Stream):
    """Each stream feeds the next."""

    def __init__(self, *streams: Stream) -> None:
        self.streams = streams

    def push(self, frames: Array) -> Array:
        for stream in self.streams:
            frames = _pushed(stream, frames)
        return frames

    def finish(self) -> Array:
        frames: Array = NOTHING
        for stream in self.streams:
            frames = joined(_pushed(stream, frames), stream.finish())
        return frames


class SideBySide(Stream):
    """Every stream gets the same input. `combine` gets an array from each, for the frames that all have ready."""

    def __init__(self, combine: Callable[..., Array], *streams: Stream) -> None:
        self.combine, self.streams = combine, streams
        self._waiting: list[Array] = [NOTHING] * len(streams)

    def push(self, frames: Array) -> Array:
        return self._combined([stream.push(frames) for stream in self.streams])

    def finish(self) -> Array:
        return self._combined([stream.finish() for stream in self.streams])

    def _combined(self, outputs: list[Array]) -> Array:
        gathered = [joined(*pair) for pair in zip(self._waiting, outputs, strict=True)]
        ready = min(map(len, gathered))
        self._waiting = [frames[ready:].copy() for frames in gathered]
        return self.combine(*(frames[:ready] for frames in gathered)) if ready else NOTHING


def _pushed(stream: Stream, frames: Array) -> Array:
    return stream.push(frames) if len(frames) else NOTHING
