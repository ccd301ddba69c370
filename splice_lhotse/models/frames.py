"""Runs a pipeline on features that arrive in chunks."""

import pickle

import numpy as np
from numpy.typing import ArrayLike

from ..core.pipeline import Pipeline, checked_output
from ..errors import DataError, PluginError
from ..numerics import Array
from ..utterances.utterance import checked_features


class Picklable:
    """Can be pickled even if a stage's stream holds a closure."""

    def __getstate__(self) -> bytes:
        import cloudpickle

        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))


class FrameStream(Picklable):
    """One utterance, in chunks of any size. `Model.stream` makes one. Joined up, its outputs are those of `apply`."""

    def __init__(self, pipeline: Pipeline, dim: int) -> None:
        self._stream, self._dim, self._finished = pipeline.open_stream(), dim, False

    def push(self, frames: ArrayLike) -> Array:
        """Take the next (T, D) frames, which may be none, and return the float32 frames that are now ready.

        Raises:
            DataError: if the frames have another dimension or hold NaN, or the stream has finished.
                A refused chunk leaves the stream as it was.
        """
        if self._finished:
            raise DataError("This stream has finished. Open a new one for each utterance.")
        if np.shape(frames) in ((0,), (0, self._dim)):
            return self._checked(np.empty(0))
        # Stages may hold on to the frames, and callers often fill the same buffer again.
        own = checked_features(frames, "The chunk", self._dim).copy()
        own.flags.writeable = False
        return self._checked(self._stream.push(own))

    def finish(self) -> Array:
        """End the utterance, and return the frames that were held back."""
        finished, self._finished = self._finished, True
        return self._checked(np.empty(0) if finished else self._stream.finish())

    def _checked(self, frames: Array) -> Array:
        if not len(frames):
            return np.empty((0, self._dim), np.float32)
        if np.shape(frames)[1:] != (self._dim,):
            raise PluginError(f"A stage's stream returned shape {np.shape(frames)}. It must keep {self._dim} columns.")
        return checked_output(np.asarray(frames, np.float32), "the stream")
