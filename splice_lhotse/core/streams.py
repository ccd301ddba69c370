"""Work on an utterance that arrives in chunks, and the ways to join such work up."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..numerics import Array, spans

#: No frames. Whatever takes frames from a stream accepts an empty array of any width.
NOTHING = np.empty((0, 0), np.float32)
#: A late stream works through a long chunk in blocks of this many frames, which keeps its memory small.
BLOCK = 1024
#: Its last block is padded to a multiple of this many strides. Torch compiles and keeps a kernel for each new length.
ROUND = 8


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


class LateStream(Stream):
    """For work that takes a multiple of `stride` frames, and answers `delay` frames late. Define `step`."""

    def __init__(self, delay: int, stride: int) -> None:
        self.delay, self.stride = delay, stride
        self._waiting: Array = NOTHING
        #: How many of the next outputs are from before the start, and how many real ones are still to come.
        self._early, self._owed = delay, 0

    @abstractmethod
    def step(self, features: Array, valid: Array) -> Array:
        """(T, D) features, and (T, 1) with 0 for padding -> the output for those that came `delay` frames before."""

    def push(self, frames: Array) -> Array:
        self._owed += len(frames)
        frames = joined(self._waiting, frames)
        ready = len(frames) // self.stride * self.stride
        self._waiting = frames[ready:].copy()  # even with no frames, it tells `finish` their width
        return self._steps(frames[:ready], ready)

    def finish(self, frames: Array = NOTHING) -> Array:
        """It may be given the last frames too, which saves a step."""
        self._owed += len(frames)
        if not self._owed:
            return NOTHING
        frames = joined(self._waiting, frames) if len(frames) else self._waiting
        padding = self.delay + (-len(frames) - self.delay) % (ROUND * self.stride)
        return self._steps(np.pad(frames, ((0, padding), (0, 0))), len(frames))

    def _steps(self, frames: Array, count: int) -> Array:
        """Those frames after the first `count` are padding."""
        valid = (np.arange(len(frames)) < count).astype(np.float32)[:, None]
        blocks = spans(len(frames), BLOCK // self.stride * self.stride)
        output = joined(*(self.step(frames[span], valid[span]) for span in blocks))
        ready = output[self._early : self._early + self._owed]
        self._early = max(0, self._early - len(output))
        self._owed = self._owed - len(ready)
        return ready


def _pushed(stream: Stream, frames: Array) -> Array:
    return stream.push(frames) if len(frames) else NOTHING
