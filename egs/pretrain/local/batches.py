"""Turns mixtures into the log-mel energies that the network reads, and those that its losses compare."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, signal

from splice_lhotse.features.kaldi_frontend import KaldiFrontend
from splice_lhotse.features.layout import KALDI_FLOOR
from splice_lhotse.plugin import Filterbank

from .bank import RATE
from .mixtures import Mixer

WHISPER = Filterbank.whisper(80)
#: Other front ends whose features the network should understand, and how often it meets each.
GUESTS = {
    WHISPER: 0.25,
    Filterbank.whisper(128): 0.03,
    Filterbank(40): 0.05,
    Filterbank(23, high=8000): 0.02,
    Filterbank(40, high=3800): 0.02,
}
HOP, WINDOW = 160, signal.get_window("hann", 400).astype(np.float32)


class Batch(NamedTuple):
    """Each is (N, T, B), in the natural logs of the bands' powers."""

    #: The noisy speech in the network's bands, perhaps by way of another front end's.
    heard: NDArray
    noisy: NDArray
    clean: NDArray
    #: The same two in Whisper's bands. They are zero where Whisper will not listen.
    whisper_noisy: NDArray
    whisper_clean: NDArray


def draw_batch(mixer: Mixer, for_whisper: Sequence[bool], own: Filterbank) -> Batch:
    """An example for each flag, which says whether Whisper will listen to it."""
    odds = [*GUESTS.values(), 1 - sum(GUESTS.values())]
    guests = mixer.rng.choice(np.array([*GUESTS, None]), len(for_whisper), p=odds)
    examples = [example(*mixer(), own, guest, taught) for guest, taught in zip(guests, for_whisper, strict=True)]
    return Batch(*map(np.stack, zip(*examples, strict=True)))


def example(noisy: NDArray, clean: NDArray, own: Filterbank, guest: Filterbank | None, taught: bool) -> Batch:
    """From two (N,) signals, where N is a whole number of frames. Here each field is (T, B)."""
    heard = energies = kaldi_bands(noisy, own)
    whispers = [np.zeros((len(heard), WHISPER.count), np.float32)] * 2
    if guest or taught:
        power = _power(noisy)
    if guest:
        bands = _bands(power, guest)
        if guest.slaney:  # Whisper keeps eight decades
            bands = bands.clip(min=bands.max() - np.float32(8 * np.log(10)))
        matrix, offsets = _conversion(guest, own)
        heard = bands @ matrix + offsets
    if taught:
        whispers = [_bands(power, WHISPER), _bands(_power(clean), WHISPER)]
    return Batch(heard, energies, kaldi_bands(clean, own), *whispers)


def kaldi_bands(samples: NDArray, own: Filterbank) -> NDArray:
    """(N,) -> (T, B), as Lhotse's Fbank has it."""
    return _frontend(own.count).compute(samples / 32768, RATE)


def _power(samples: NDArray) -> NDArray:
    """(N,) -> (T, 201): Whisper's power spectrum, with its frames where Kaldi's are."""
    frames = sliding_window_view(np.pad(samples, (len(WINDOW) - HOP) // 2, "wrap"), len(WINDOW))[::HOP]
    return np.square(np.abs(fft.rfft(frames * WINDOW)))


def _bands(power: NDArray, filterbank: Filterbank) -> NDArray:
    floor = 1e-10 if filterbank.slaney else np.exp(KALDI_FLOOR)
    return np.log(np.maximum(power @ _weights(filterbank), np.float32(floor)))


@functools.cache
def _frontend(bands: int) -> KaldiFrontend:
    options = {"sample-frequency": RATE, "num-mel-bins": bands, "high-freq": -400, "snip-edges": False, "dither": 0}
    if bands > 100:  # the lowest would hold no frequency otherwise
        options |= {"frame-length": 40}
    return KaldiFrontend("fbank", options)


@functools.cache
def _weights(filterbank: Filterbank) -> NDArray:
    return filterbank.weights(fft.rfftfreq(len(WINDOW), 1 / RATE)).astype(np.float32)


@functools.cache
def _conversion(source: Filterbank, target: Filterbank) -> tuple[NDArray, NDArray]:
    return source.conversion(target)
