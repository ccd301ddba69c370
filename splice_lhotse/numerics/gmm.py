"""A Gaussian mixture with diagonal covariances, evaluated a cache-sized block at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .arrays import Array, spans
from .exponential import BASE, compiled_kernel, wants_compiled

# Densities below 2^-60 are clamped: denormal numbers would slow the exponential and the next matrix product tenfold.
CLAMP_BITS = -60
# In few dimensions nearly every frame lies within 90 bits of the highest peak, so one fixed shift replaces
# the search for each frame's maximum. Frames whose total falls too near the clamp are done again.
FIXED_SHIFT_DIMS = 16
HEADROOM_BITS = 60
LEAST_TOTAL = 2.0**-30
BLOCK_CELLS, SMALL_BLOCK_CELLS = 1 << 16, 28_000
#: Posteriors under this are left out of work that is done one component at a time.
NEGLIGIBLE = 1e-5


class Block(NamedTuple):
    """B consecutive frames. The posterior of component k at frame b is densities[k, b] / totals[b]."""

    span: slice
    powers: Array  # (2D+1, B): z, z² and 1, where z is the frame in standard units
    densities: Array  # (K, B), overwritten by the next block
    totals: Array  # (B,)
    shifts: Array  # (B,): the logarithm, to BASE, of what the densities were divided by

    def log_likelihood(self) -> Array:
        return np.log(self.totals) + self.shifts * BASE.nats


@dataclass(frozen=True, eq=False)
class DiagGMM:
    """p(y) = Σₖ weights[k] N(y; means[k], diag variances[k]), with shapes (K,), (K, D) and (K, D)."""

    weights: Array
    means: Array
    variances: Array

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def dim(self) -> int:
        return self.means.shape[1]

    def state(self) -> dict[str, Array]:
        """The arguments that rebuild this mixture."""
        return {"weights": self.weights, "means": self.means, "variances": self.variances}

    def __getstate__(self) -> dict[str, Array]:
        """The cached tables stay behind, since a worker's processor may call for another BASE."""
        return self.state()

    @cached_property
    def units(self) -> tuple[Array, Array]:
        """The mixture's overall mean and deviation, (D,) each. Frames in these units are safe in float32."""
        share = self.weights / self.weights.sum()
        centre = share @ self.means
        spread = np.sqrt(share @ (self.variances + (self.means - centre) ** 2))
        return centre.astype(np.float32), spread.astype(np.float32)

    @cached_property
    def _coefficients(self) -> tuple[Array, float]:
        """W (K, 2D+1) and s such that log wₖN(y; k) = W[k]·(z, z², 1) + s, to BASE."""
        centre, spread = self.units
        means = (self.means - centre) / spread
        precisions = spread.astype(float) ** 2 / self.variances
        peaks = np.log(np.maximum(self.weights, 1e-300)) - 0.5 * np.log(2 * np.pi * self.variances).sum(1)
        shift = peaks.max() / BASE.nats - BASE.from_bits(HEADROOM_BITS)
        constants = peaks - 0.5 * (means**2 * precisions).sum(1) - shift * BASE.nats
        table = np.column_stack([means * precisions, -0.5 * precisions, constants]) / BASE.nats
        return table.astype(np.float32), float(shift)

    @cached_property
    def _natural_table(self) -> Array:
        table, shift = self._coefficients
        natural = table * np.float32(BASE.nats)
        natural[:, -1] += shift * BASE.nats
        return natural

    @cached_property
    def _binary_table(self) -> Array:
        return np.ascontiguousarray(self._coefficients[0].T / np.float32(BASE.from_bits(1)))

    @cached_property
    def _ones(self) -> Array:
        return np.ones(len(self), np.float32)

    def _powers(self, frames: Array) -> Array:
        centre, spread = self.units
        powers = np.empty((2 * self.dim + 1, len(frames)), np.float32)
        z = powers[: self.dim]
        np.subtract(frames.T, centre[:, None], out=z, casting="same_kind")
        z /= spread[:, None]
        np.square(z, out=powers[self.dim : -1])
        powers[-1] = 1
        return powers

    def _spans(self, frames: Array) -> Iterator[slice]:
        return _even_spans(len(frames), max(128, BLOCK_CELLS // len(self)))

    def joint_log_likelihoods(self, frames: Array) -> Iterator[tuple[slice, Array]]:
        """For each block of the (T, D) frames, its span and log wₖN(y; k) as (K, B)."""
        for span in self._spans(frames):
            yield span, self._natural_table @ self._powers(frames[span])

    def blocks(self, frames: Array) -> Iterator[Block]:
        """Unnormalised posteriors of the (T, D) frames. Dividing is cheaper after the caller's product."""
        table, shift = self._coefficients
        ones, buffer = self._ones, None
        for span in self._spans(frames):
            powers = self._powers(frames[span])
            count = powers.shape[1]
            if buffer is None:
                buffer = np.empty(len(self) * count, np.float32)
            densities = np.matmul(table, powers, out=buffer[: len(self) * count].reshape(-1, count))
            shifts = np.full(count, shift, np.float32)
            if self.dim > FIXED_SHIFT_DIMS:
                shifts += _subtract_maximum(densities)
            totals = ones @ _exponentiate(densities)
            if totals.min() < LEAST_TOTAL:
                far = np.flatnonzero(totals < LEAST_TOTAL)
                again = table @ powers[:, far]
                shifts[far] += _subtract_maximum(again)
                densities[:, far] = _exponentiate(again)
                totals[far] = ones @ again
            yield Block(span, powers, densities, totals, shifts)

    def log_likelihood(self, frames: Array) -> Array:
        """(T, D) -> (T,): log p(y)."""
        return np.concatenate([block.log_likelihood() for block in self.blocks(frames)])

    def expect(self, frames: Array, values: Array) -> Array:
        """(T, D), (K, P) -> (T, P) float32: Σₖ p(k|yₜ) values[k]."""
        values = np.asarray(values, np.float32)
        if self.dim > FIXED_SHIFT_DIMS or values.shape[1] > FIXED_SHIFT_DIMS:
            return self._expect_by_blocks(frames, values)
        small = self._expect_compiled if wants_compiled() else self._expect_small
        result, totals = small(frames, values)
        if totals.min(initial=np.inf) < LEAST_TOTAL:
            far = totals < LEAST_TOTAL
            result[far] = self._expect_by_blocks(frames[far], values)
        return result

    def _expect_small(self, frames: Array, values: Array) -> tuple[Array, Array]:
        """The products are so small here that each further pass or call shows. A column of ones gives the totals."""
        table, powers = self._coefficients[0], self._powers(frames)
        with_ones = np.concatenate([values, self._ones[:, None]], axis=1)
        sums = np.empty((len(frames), with_ones.shape[1]), np.float32)
        for span in _even_spans(len(frames), max(64, SMALL_BLOCK_CELLS // len(self))):
            np.matmul(_exponentiate(table @ powers[:, span]).T, with_ones, out=sums[span])
        return sums[:, :-1] / sums[:, -1:], sums[:, -1]

    def _expect_compiled(self, frames: Array, values: Array) -> tuple[Array, Array]:
        frames = np.asarray(frames, np.float32)
        return compiled_kernel()(frames, *self.units, self._binary_table, values, CLAMP_BITS, 2 * HEADROOM_BITS)

    def _expect_by_blocks(self, frames: Array, values: Array) -> Array:
        result = np.empty((len(frames), values.shape[1]), np.float32)
        for block in self.blocks(frames):
            np.divide(block.densities.T @ values, block.totals[:, None], out=result[block.span])
        return result

    def collect(self, frames: Array, values: Array) -> Array:
        """(T, D), (T, P) -> (K, P) float64: Σₜ p(k|yₜ) values[t]."""
        sums = np.zeros((len(self), values.shape[1]))
        for block in self.blocks(frames):
            sums += block.densities @ (values[block.span] / block.totals[:, None]).astype(np.float32)
        return sums

    def likeliest(self, frames: Array) -> Array:
        """(T, D) -> (T,): argmaxₖ p(k|y)."""
        return np.concatenate([joint.argmax(axis=0) for _, joint in self.joint_log_likelihoods(frames)])

    def members(self, frames: Array) -> Iterator[tuple[int, Array, Array]]:
        """For each component that matters to the (T, D) frames: its index, those rows, their posteriors."""
        components, rows, weights = sparse_posteriors(self, frames)
        counts = np.bincount(components)
        for k, end in zip(np.flatnonzero(counts), np.cumsum(counts[counts > 0]), strict=True):
            yield int(k), rows[end - counts[k] : end], weights[end - counts[k] : end]


def sparse_posteriors(gmm: DiagGMM, frames: Array) -> tuple[Array, Array, Array]:
    """(T, D) -> the component, the row and the posterior of each pair that matters, sorted by component."""
    found = []
    for span, logs in gmm.joint_log_likelihoods(frames):
        highest = logs.max(axis=0)
        cells = np.flatnonzero(logs >= highest + np.float32(np.log(NEGLIGIBLE)))
        component, column = np.divmod(cells, len(highest))
        density = np.exp(logs.ravel()[cells] - highest[column])
        kept = density > NEGLIGIBLE * np.bincount(column, density)[column]
        found.append((component[kept].astype(np.uint16), (column[kept] + span.start).astype(np.int32), density[kept]))
    components, rows, weights = (np.concatenate(part) for part in zip(*found, strict=True))
    weights /= np.bincount(rows, weights, len(frames))[rows]
    order = np.argsort(components, kind="stable")
    return components[order], rows[order], weights[order]


def _even_spans(length: int, about: int) -> Iterator[slice]:
    """Equal blocks, so that an utterance does not end in a sliver that costs as much as a full one."""
    count = max(1, round(length / about))
    return spans(length, max(1, math.ceil(length / count)))


def _subtract_maximum(logs: Array) -> Array:
    highest = logs.max(axis=0)
    logs -= highest
    return highest


def _exponentiate(logs: Array) -> Array:
    low = np.float32(BASE.from_bits(CLAMP_BITS))
    high = np.float32(BASE.from_bits(2 * HEADROOM_BITS))
    return BASE.exp(logs.clip(low, high, out=logs), out=logs)
