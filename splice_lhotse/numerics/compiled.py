"""A small mixture's expectation under Numba. In NumPy, the exponential and the calls cost more than the products."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np

from .arrays import Array

#: 2^f for f in ±½, as a polynomial from the highest power down. Its relative error is under 4·10⁻⁶.
POLYNOMIAL = tuple(
    np.float32(coefficient) for coefficient in (0.00957010, 0.05591786, 0.24024745, 0.69312181, 0.99999926)
)
#: Adding this leaves a float32's nearest integer, plus the exponent's bias of 127, in its lowest bits.
ROUNDER = np.float32(1.5 * 2**23 + 127)
MANTISSA_BITS = np.int32(23)
#: Frames in a block, whose densities stay in the cache.
BLOCK = 64


def _compiled(**options: Any) -> Callable[[Any], Any]:
    """Numba refuses to compile with a cache where it can write none, as in a read-only container."""

    def decorate(function: Any) -> Any:
        compiled = numba.njit(**options)(function)
        with suppress(RuntimeError):
            compiled.enable_caching()
        return compiled

    return decorate


@_compiled(fastmath={"contract", "nnan", "nsz"})
def _exp2(logs: Array, low: np.float32, high: np.float32) -> None:
    """In place, on (N,) values that are first clamped: 2^x = 2^n · 2^f, where n is the nearest integer to x."""
    for index in range(len(logs)):
        x = min(max(logs[index], low), high)
        rounded = np.float32(x + ROUNDER)
        fraction, power = x - (rounded - ROUNDER), POLYNOMIAL[0]
        for coefficient in POLYNOMIAL[1:]:
            power = power * fraction + coefficient
        logs[index] = power * np.int32(rounded.view(np.int32) << MANTISSA_BITS).view(np.float32)


@_compiled(error_model="numpy", nogil=True)
def expect(
    frames: Array, centre: Array, spread: Array, table: Array, values: Array, low: float, high: float
) -> tuple[Array, Array]:
    """Σₖ dₖ values[k] / Σₖ dₖ as (T, P), and Σₖ dₖ as (T,), where dₖ = 2^((z, z², 1) · table[:, k]).

    `frames` is (T, D), `table` (2D+1, K) and `values` (K, P), and z = (frame − centre) / spread. All are float32.
    The exponent is clamped between `low` and `high`.
    """
    (count, dim), (components, width) = frames.shape, values.shape
    with_ones = np.ones((components, width + 1), np.float32)
    for k in range(components):
        for p in range(width):
            with_ones[k, p] = values[k, p]
    powers = np.ones((BLOCK, 2 * dim + 1), np.float32)
    densities = np.empty((BLOCK, components), np.float32)
    sums = np.empty((BLOCK, width + 1), np.float32)
    result = np.empty((count, width), np.float32)
    totals = np.empty(count, np.float32)
    for start in range(0, count, BLOCK):
        size = min(BLOCK, count - start)
        for t in range(size):
            for d in range(dim):
                z = (frames[start + t, d] - centre[d]) / spread[d]
                powers[t, d], powers[t, dim + d] = z, z * z
        np.dot(powers[:size], table, densities[:size])
        _exp2(densities[:size].reshape(-1), np.float32(low), np.float32(high))
        np.dot(densities[:size], with_ones, sums[:size])
        for t in range(size):
            totals[start + t] = sums[t, width]
            for p in range(width):
                result[start + t, p] = sums[t, p] / sums[t, width]
    return result, totals
