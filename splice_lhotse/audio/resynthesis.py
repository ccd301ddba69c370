"""Gives audio the gains that a model gave its mel bands."""

import collections
import functools
import math
from typing import Any

import numpy as np

from ..core.streams import joined
from ..features.filterbank import Filterbank
from ..numerics import Array

#: A window of the short-time Fourier transform spans this many of its hops. A hop is about one frame of features.
OVERLAP = 3
#: So many windows are worked on at a time.
BLOCK = 256
#: In nats of power. No band is turned down by more than 80 dB, or up by more than 60.
LIMITS = (-18.4, 13.8)
#: A DC offset is measured over this many hops.
OFFSET_HOPS = 100


class Windows:
    """Where the windows of the short-time Fourier transform lie, for audio of that rate."""

    def __init__(self, filterbank: Filterbank, rate: int) -> None:
        from scipy import fft

        self.filterbank, self.rate = filterbank, rate
        self.hop = max(1, round(filterbank.shift * rate))
        self.size = OVERLAP * self.hop
        self.shape = (np.sin(np.pi * (np.arange(self.size) + 0.5) / self.size) * np.sqrt(2 / OVERLAP)).astype("f4")
        self.fft_size = fft.next_fast_len(self.size, real=True)
        #: (B, F): takes a value for each band to the transform's frequencies.
        self.spread = filterbank.spread(fft.rfftfreq(self.fft_size, 1 / rate)).astype(np.float32)
        #: They start this many samples early, in step with the frames, so that every sample has its full overlap.
        self.lead = self.size - self.hop + round(self.size / 2 - filterbank.start * rate) % self.hop

    def nearest_frames(self, windows: Any) -> Any:
        """(W,) numbers of windows -> the frames nearest their centres, as floats. It serves NumPy and torch."""
        centres = (windows * self.hop - self.lead + self.size / 2) / self.rate
        return ((centres - self.filterbank.start) / self.filterbank.shift).round()


windows_for = functools.lru_cache(8)(Windows)


def offset_of(total: Any, energy: Any, count: Any, hop: int) -> Any:
    """The mean of `count` samples, from their sum and that of their squares. It serves NumPy and torch.

    Sound alone leaves a mean whose share of the power falls as 1 / hops. One that is no larger counts as zero.
    """
    mean = total / count.clip(min=1)
    evidence = mean * total / (energy + 1e-20) * (count / hop).clip(min=1)
    return mean * (4 * evidence - 2).clip(0, 1)


class GainFilter:
    """x̂ = x + ISTFT((g − 1) · STFT(x − m)), so gains of 1 give back the very samples.

    m is the DC offset of the latest second. It is kept away from the gains, which would turn it into rumble.
    Samples and gains may arrive in any chunks. Each window takes the gains of the frame nearest its centre.
    """

    def __init__(self, filterbank: Filterbank, rate: int) -> None:
        self.windows = windows_for(filterbank, rate)
        self.hop, self.lead = self.windows.hop, self.windows.lead
        self._chunks = collections.deque([np.zeros(self.lead, np.float32)])
        self._samples: Array = np.empty(0, np.float32)
        self._tail: Array = np.zeros((OVERLAP - 1, self.hop), np.float32)
        self._gains: Array = np.empty((0, filterbank.count), np.float32)
        #: The sum of the samples, and of their squares, in each of the hops before the next window.
        self._sums: Array = np.zeros((OFFSET_HOPS, 2))
        #: Samples received, windows done, and the frame of the first row of gains.
        self._received = self._done = self._first_frame = 0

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
        frames = self.windows.nearest_frames(np.arange(self._done, min(stop, self._done + BLOCK)))
        frames = np.maximum(frames.astype(int), 0) - self._first_frame
        frames = np.minimum(frames, len(self._gains) - 1) if ended else frames[frames < len(self._gains)]
        if not len(frames):
            return None
        log_gains = self._gains[frames] if len(self._gains) else np.zeros((len(frames), self._gains.shape[1]))
        start = self._done * self.hop - self.lead
        output = self._filtered(log_gains, start)
        self._done += len(frames)
        self._gains = self._gains[max(0, frames[-1]) :]
        self._first_frame = self._first_frame + max(0, frames[-1])
        return output[max(0, -start) : max(0, self._received - start)]

    def _filtered(self, log_gains: Array, start: int) -> Array:
        """(W, B) gains for the windows from the sample `start` on -> the (W · hop,) samples that those complete."""
        from scipy import fft

        count, windows = len(log_gains), self.windows
        samples = self._next_samples((count + OVERLAP - 1) * self.hop)
        hops = self._without_offset(samples.reshape(-1, self.hop), start)
        stretches = np.concatenate([hops[part : part + count] for part in range(OVERLAP)], axis=1)
        stretches *= windows.shape
        spectra = fft.rfft(stretches, windows.fft_size)
        spectra *= np.expm1(log_gains.clip(*LIMITS) / 2) @ windows.spread
        pieces = (fft.irfft(spectra, windows.fft_size)[:, : windows.size] * windows.shape).reshape(count, OVERLAP, -1)
        change = np.concatenate([self._tail, np.zeros((count, self.hop), np.float32)])
        for part in range(OVERLAP):
            change[part : part + count] += pieces[:, part]
        self._tail = change[count:]
        self._samples = self._samples[count * self.hop :]
        return samples[: count * self.hop] + change[:count].ravel()

    def _without_offset(self, hops: Array, start: int) -> Array:
        """(H, hop) from the sample `start` on, each less the offset of the latest hops. Padding stays silent."""
        sums = np.concatenate([self._sums, np.array([hops.sum(axis=1), np.einsum("hn,hn->h", hops, hops)]).T])
        self._sums = sums[: 1 - OVERLAP][-OFFSET_HOPS:]  # the last hops come again, with the next windows
        totals = sums.cumsum(axis=0)
        ends = start + self.hop * np.arange(1, len(hops) + 1)
        counts = np.minimum(ends, self._received) - np.maximum(ends - OFFSET_HOPS * self.hop, 0)
        total, energy = (totals[OFFSET_HOPS:] - totals[:-OFFSET_HOPS]).T
        offsets = offset_of(total, energy, counts, self.hop)
        if not offsets.any():
            return hops
        centred = (hops - offsets[:, None].astype(np.float32)).ravel()
        centred[: max(0, -start)] = centred[max(0, self._received - start) :] = 0
        return centred.reshape(hops.shape)

    def _next_samples(self, count: int) -> Array:
        """That many samples from the next window's start, with silence after the end of the audio."""
        parts, held = [self._samples], len(self._samples)
        while self._chunks and held < count:
            parts.append(self._chunks.popleft())
            held += len(parts[-1])
        self._samples = np.concatenate(parts) if len(parts) > 1 else parts[0]
        return self._samples[:count] if held >= count else np.pad(self._samples, (0, count - held))
