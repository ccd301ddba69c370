"""Changing a waveform's sampling rate."""

import math

import numpy as np

from .arrays import Array


def resample(samples: Array, rate: int, target: int) -> Array:
    """(N,) samples at `rate` -> float32 samples at `target`, both in Hz."""
    if rate == target:
        return samples
    from scipy.signal import resample_poly

    common = math.gcd(rate, target)
    return resample_poly(samples, target // common, rate // common).astype(np.float32)
