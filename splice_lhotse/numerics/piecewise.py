"""The piecewise-linear map that all SPLICE variants share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Array, spans
from .gmm import DiagGMM, sparse_posteriors

#: One dense product beats skipping negligible posteriors, unless each map and their total are larger than this.
DENSE_MAP, DENSE_TOTAL = 1000, 1_000_000
#: The most rows that one small product takes, and the cells of the maps that are gathered at a time.
LARGEST_BUNDLE, CACHED_CELLS = 64, 1 << 17
#: Frames that are mapped at a time, which bounds the memory of their maps.
BLOCK = 2048


@dataclass(frozen=True, eq=False)
class PiecewiseLinear:
    """x̂ = Σₖ p(k|y) (Aₖv + bₖ), where v is y unless it is given.

    `offsets` is b, (K, D). `slopes` is A: None for the identity, (K, D) for diagonals, or (K, D, P).
    """

    gmm: DiagGMM
    offsets: Array
    slopes: Array | None = None

    def state(self) -> dict[str, Any]:
        """Plain data, from which `from_state` rebuilds it."""
        return {"gmm": self.gmm.state(), "offsets": self.offsets, "slopes": self.slopes}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "PiecewiseLinear":
        return cls(DiagGMM(**state["gmm"]), state["offsets"], state["slopes"])

    def with_means(self, means: Array) -> "PiecewiseLinear":
        """Move the regions to new (K, D) means that still map to the same points: b' = b + A(μ − μ')."""
        moved = self.gmm.means - means
        if self.slopes is not None:
            moved = self.slopes * moved if self.slopes.ndim == 2 else (self.slopes @ moved[..., None])[..., 0]
        gmm = DiagGMM(self.gmm.weights, means, self.gmm.variances)
        return PiecewiseLinear(gmm, self.offsets + moved, self.slopes)

    @cached_property
    def _table(self) -> Array:
        """One float32 row per component: b, then A column by column."""
        if self.slopes is None:
            return self.offsets.astype(np.float32)
        columns = self.slopes if self.slopes.ndim == 2 else self.slopes.swapaxes(1, 2)
        return np.hstack([self.offsets, columns.reshape(len(columns), -1)], dtype=np.float32)

    def __call__(self, frames: Array, values: Array | None = None, hard: bool = False) -> Array:
        """(T, D) float32 -> (T, D). With `hard`, the likeliest component acts alone."""
        values = frames if values is None else values
        if 0 < len(frames) <= BLOCK:
            return self._block(frames, values, hard).astype(np.float32, copy=False)
        result = np.empty((len(frames), self.offsets.shape[1]), np.float32)
        for span in spans(len(frames), BLOCK):
            result[span] = self._block(frames[span], values[span], hard)
        return result

    def _block(self, frames: Array, values: Array, hard: bool) -> Array:
        is_full = self.slopes is not None and self.slopes.ndim == 3
        if is_full and self._table.shape[1] > DENSE_MAP and self._table.size > DENSE_TOTAL:
            return self._by_component(frames, values, hard)
        maps = self._table[self.gmm.likeliest(frames)] if hard else self.gmm.expect(frames, self._table)
        return self._combine(maps, values)

    def _combine(self, maps: Array, values: Array) -> Array:
        """Apply each frame's own map, a row like those of `_table`."""
        dim = self.offsets.shape[1]
        if self.slopes is None:
            return values + maps
        if self.slopes.ndim == 2:
            return maps[:, :dim] + maps[:, dim:] * values
        return maps[:, :dim] + (values[:, None, :] @ maps[:, dim:].reshape(len(maps), -1, dim))[:, 0]

    def _by_component(self, frames: Array, values: Array, hard: bool) -> Array:
        """Works only on the pairs of a frame and a component that matter."""
        maps = self._table.reshape(len(self.gmm), -1, self.offsets.shape[1])
        extended = np.column_stack([np.ones(len(values), np.float32), values])
        if hard:
            best = self.gmm.likeliest(frames)
            order = np.argsort(best)
            return _weighted_products(extended, maps, best[order], order, np.ones(len(best), np.float32))
        return _weighted_products(extended, maps, *sparse_posteriors(self.gmm, frames))


def _weighted_products(values: Array, maps: Array, components: Array, rows: Array, weights: Array) -> Array:
    """(T, P), (K, P, D) -> (T, D), where row t is Σ weights[n] · values[t] @ maps[components[n]] over rows[n] = t.

    The components are sorted. Rows that share one are packed into bundles of one size, so that NumPy multiplies
    many bundles in one call.
    """
    from scipy.sparse import coo_array  # slow to import, and only large models come here

    counts = np.bincount(components)
    size = min(LARGEST_BUNDLE, len(rows) // int(np.count_nonzero(counts)))
    bundles = (counts + size - 1) // size
    spare = bundles * size - counts
    places = np.arange(len(rows)) + np.repeat(np.cumsum(spare) - spare, counts)
    packed = np.zeros((bundles.sum(), size), np.intp)
    packed.ravel()[places] = rows
    owners = np.repeat(np.arange(len(counts)), bundles)
    products = np.empty((*packed.shape, maps.shape[2]), np.float32)
    for span in spans(len(owners), max(1, CACHED_CELLS // maps[0].size)):
        np.matmul(values.take(packed[span], axis=0), maps.take(owners[span], axis=0), out=products[span])
    return coo_array((weights, (rows, places)), (len(values), packed.size)).tocsr() @ products.reshape(packed.size, -1)
