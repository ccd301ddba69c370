"""Changing a waveform's sampling rate."""

import functools
from fractions import Fraction

import numpy as np

from .arrays import Array

#: The filter grows with the ratio's terms. A ratio with larger ones is rounded, by a few parts in a million at most.
LARGEST_TERM = 100_000


def resample(samples: Array, rate: int, target: int) -> Array:
    """(N,) samples at `rate` -> float32 samples at `target`, both in Hz."""
    if rate == target:
        return samples
    from scipy.signal import resample_poly

    ratio = Fraction(min(rate, target), max(rate, target)).limit_denominator(LARGEST_TERM)
    up, down = ratio.as_integer_ratio()[:: 1 if target < rate else -1]
    samples = np.asarray(samples)
    taps = _low_pass(max(up, down)).astype(samples.dtype if samples.dtype.kind == "f" else float)
    return resample_poly(samples, up, down, window=taps).astype(np.float32)


@functools.lru_cache(4)
def _low_pass(term: int) -> Array:
    """The filter that SciPy would design for each call, which takes longer than resampling a live chunk."""
    from scipy.signal import firwin

    return firwin(20 * term + 1, 1 / max(term, 1 + 1e-9), window=("kaiser", 5.0))
