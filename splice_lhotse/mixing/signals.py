"""Signal arithmetic for making noisy speech that stays sample-aligned with the clean."""

import re

import numpy as np

from ..errors import DataError
from ..numerics import Array

#: Frames count as speech when they are within this many dB of the loud ones.
ACTIVE_RANGE_DB = 30


def active_power(samples: Array, rate: int, words: list[tuple[float, float]] | None = None) -> float:
    """Mean square over the words' (start, end) times, or without them over the active 20 ms frames."""
    squares = np.square(samples, dtype=np.float64)
    spoken = [squares[max(0, round(start * rate)) : round(end * rate)] for start, end in words or ()]
    if sum(map(len, spoken)):
        return float(np.concatenate(spoken).mean())
    size = min(len(squares), rate // 50)
    powers = squares[: len(squares) // size * size].reshape(-1, size).mean(axis=1)
    return float(powers[powers >= np.percentile(powers, 99) * 10 ** (-ACTIVE_RANGE_DB / 10)].mean())


def excerpt(noise: Array, length: int, rng: np.random.Generator) -> Array:
    """A random stretch of the noise that is not silent. A short recording loops."""
    for _ in range(20):
        start = rng.integers(len(noise) - length + 1 if len(noise) >= length else len(noise))
        chosen = noise.take(np.arange(start, start + length), mode="wrap")
        if chosen.any():
            return chosen
    raise ValueError("only silence was found")


def convolve_aligned(samples: Array, response: Array) -> Array:
    """Filter without delay: the tap of largest magnitude, of either sign, lands on lag zero."""
    from scipy.signal import fftconvolve

    delay = int(np.abs(response).argmax())
    return fftconvolve(samples, response)[delay : delay + len(samples)].astype(np.float32)


def band_pass(band: str, rate: int) -> Array:
    """The impulse response of a second-order Butterworth band-pass, given as LOW-HIGH in Hz."""
    from scipy.signal import butter, sosfilt, unit_impulse

    edges = re.fullmatch(r"(\d+(?:\.\d*)?)-(\d+(?:\.\d*)?)", band)
    if not edges or not 0 < float(edges[1]) < float(edges[2]) < rate / 2:
        raise DataError(f"The filter '{band}' is neither a file nor a band below {rate / 2:g} Hz, such as 300-3400.")
    sections = butter(2, [float(edges[1]), float(edges[2])], "bandpass", fs=rate, output="sos")
    return sosfilt(sections, unit_impulse(rate // 10))
