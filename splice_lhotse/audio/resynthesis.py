"""Gives audio the gains that a model gave its mel bands."""

import collections
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.streams import joined
from ..features.filterbank import Filterbank
from ..numerics import Array

#: A window of the short-time Fourier transform spans this many of its hops. A hop is about one frame of features.
OVERLAP = 3
#: So many windows are worked on at a time.
BLOCK = 256
#: In nats of power. No band is turned down by more than 80 dB, or up by more than 60.
LIMITS = (-18.4, 13.8)


class GainFilter:
    """x̂ = x + ISTFT((g − 1) · STFT(x)), so gains of 1 give back the very samples.

    Samples and gains may arrive in any chunks. Each window takes the gains of the frame nearest its centre.
    """

    def __init__(self, filterbank: Filterbank, rate: int) -> None:
        from scipy import fft

        self.filterbank, self.rate = filterbank, rate
        self.hop = max(1, round(filterbank.shift * rate))
        size = OVERLAP * self.hop
        self.window = (np.sin(np.pi * (np.arange(size) + 0.5) / size) * np.sqrt(2 / OVERLAP)).astype(np.float32)
        self.fft_size = fft.next_fast_len(size, real=True)
        self.spread = filterbank.spread(fft.rfftfreq(self.fft_size, 1 / rate)).astype(np.float32)
        # The windows start before the audio does, in step with the frames, so that every sample has its full overlap.
        self.lead = size - self.hop + round(size / 2 - filterbank.start * rate) % self.hop
        self._chunks = collections.deque([np.zeros(self.lead, np.float32)])
        self._samples: Array = np.empty(0, np.float32)
        self._tail: Array = np.zeros((OVERLAP - 1, self.hop), np.float32)
        self._gains: Array = np.empty((0, filterbank.count), np.float32)
        #: Samples received, windows done, and the frame of the first row of gains.
        self._received = self._windows = self._first_frame = 0

    def add(self, samples: Array, log_gains: Array) -> None:
        """Take the next (N,) samples and the next (T, B) natural logs of the bands' gains in power."""
        if len(samples):
            self._chunks.append(samples)
            self._received += len(samples)
        if len(log_gains):
            self._gains = joined(self._gains, log_gains)

    def take(self, ended: bool) -> Array | None:
        """The next block of output, or None if it has to wait for more input. `ended` says that none will come."""
        if ended:
            stop = math.ceil((self.lead + self._received) / self.hop)
        else:
            stop = (self.lead + self._received) // self.hop - OVERLAP + 1
        frames = self._frames(np.arange(self._windows, min(stop, self._windows + BLOCK))) - self._first_frame
        frames = frames.clip(max=len(self._gains) - 1) if ended else frames[frames < len(self._gains)]
        if not len(frames):
            return None
        log_gains = self._gains[frames] if len(self._gains) else np.zeros((len(frames), self.filterbank.count))
        start = self._windows * self.hop - self.lead
        output = self._filtered(log_gains)
        self._windows += len(frames)
        self._gains = self._gains[max(0, frames[-1]) :]
        self._first_frame = self._first_frame + max(0, frames[-1])
        return output[max(0, -start) : max(0, self._received - start)]

    def _frames(self, windows: Array) -> Array:
        centres = (windows * self.hop - self.lead + len(self.window) / 2) / self.rate
        return np.rint((centres - self.filterbank.start) / self.filterbank.shift).astype(int).clip(min=0)

    def _filtered(self, log_gains: Array) -> Array:
        """(W, B) gains for the next windows -> the (W · hop,) samples that those complete."""
        from scipy import fft

        count = len(log_gains)
        samples = self._next_samples((count + OVERLAP - 1) * self.hop)
        spectra = fft.rfft(sliding_window_view(samples, len(self.window))[:: self.hop] * self.window, self.fft_size)
        spectra *= np.expm1(log_gains.clip(*LIMITS) / 2) @ self.spread
        pieces = (fft.irfft(spectra, self.fft_size)[:, : len(self.window)] * self.window).reshape(count, OVERLAP, -1)
        change = np.concatenate([self._tail, np.zeros((count, self.hop), np.float32)])
        for part in range(OVERLAP):
            change[part : part + count] += pieces[:, part]
        self._tail = change[count:]
        self._samples = self._samples[count * self.hop :]
        return samples[: count * self.hop] + change[:count].ravel()

    def _next_samples(self, count: int) -> Array:
        """That many samples from the next window's start, with silence after the end of the audio."""
        parts, held = [self._samples], len(self._samples)
        while self._chunks and held < count:
            parts.append(self._chunks.popleft())
            held += len(parts[-1])
        self._samples = np.concatenate(parts) if len(parts) > 1 else parts[0]
        return np.pad(self._samples[:count], (0, max(0, count - held)))
