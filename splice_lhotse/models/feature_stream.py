"""Features of audio that arrives in chunks, from any front end."""

import math
from fractions import Fraction

import numpy as np

from ..core.streams import NOTHING, Stream
from ..features.filterbank import Filterbank
from ..features.frontend import Frontend
from ..numerics import Array

#: A frame depends on no sample further than this many seconds beyond its window. Resampling reaches that far.
RESAMPLING = 0.003


def shortest(filterbank: Filterbank, rate: int) -> int:
    """Fewer samples than this make no frame, and so stay as they are."""
    return math.ceil((filterbank.length + 2 * RESAMPLING) * rate - 1e-6)


class FeatureStream(Stream):
    """(N,) samples -> (T, D) frames. The front end runs on overlapping stretches, and their edges are dropped."""

    def __init__(self, frontend: Frontend, filterbank: Filterbank, rate: int) -> None:
        self.frontend, self.filterbank, self.rate = frontend, filterbank, rate
        own_rate = round(filterbank.rate)
        #: Samples for each frame. A stretch may start only where that comes to a whole number.
        self.hop = Fraction(round(filterbank.shift * own_rate) * rate, own_rate)
        self.reach = filterbank.length / 2 + RESAMPLING
        self.samples: Array = np.empty(0, np.float32)
        #: The frame at which `samples` starts, and the number of frames that have been returned.
        self.first, self.done = 0, 0

    def push(self, frames: Array) -> Array:
        self.samples = np.concatenate([self.samples, frames])
        latest_centre = len(self.samples) / self.rate - self.reach
        ready = self.first + math.floor((latest_centre - self.filterbank.start) / self.filterbank.shift) + 1
        if ready <= self.done or len(self.samples) < shortest(self.filterbank, self.rate):
            return NOTHING
        features = self.frontend.compute(self.samples, self.rate)[self.done - self.first : ready - self.first]
        self.done += len(features)
        needed = self.done - math.ceil(2 * self.reach / self.filterbank.shift)
        first = max(self.first, needed - needed % self.hop.denominator)
        self.samples = self.samples[int((first - self.first) * self.hop) :].copy()
        self.first = first
        return features

    def finish(self) -> Array:
        if len(self.samples) < shortest(self.filterbank, self.rate):
            return NOTHING
        return self.frontend.compute(self.samples, self.rate)[self.done - self.first :]
