"""Changing a waveform's sampling rate."""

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
    return resample_poly(samples, up, down).astype(np.float32)
