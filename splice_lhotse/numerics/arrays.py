"""Type names and small helpers shared by the numerical code."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

#: Stands in for the variance of a constant column, so that dividing by it stays finite.
TINY_VARIANCE = 1e-6


def spans(length: int, size: int) -> Iterator[slice]:
    """Consecutive slices of at most `size` that cover range(length)."""
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def time_mean(features: Array) -> Array:
    """(T, D) -> (D,) float32, summed in float64 so that long utterances lose nothing."""
    return features.mean(axis=0, dtype=np.float64).astype(np.float32)


def stack_frames(features: Array, offsets: Sequence[int], span: slice = slice(None)) -> Array:
    """(T, D) -> (T, len(offsets)·D): row t holds frames t + offset, clamped at the ends."""
    rows = np.arange(*span.indices(len(features)))[:, None] + np.asarray(offsets)
    return features.take(rows, axis=0, mode="clip").reshape(len(rows), -1)
