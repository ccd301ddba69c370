"""The piecewise-linear map that all SPLICE variants share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Array, spans
from .gmm import DiagGMM

#: One dense product beats skipping negligible posteriors, unless each map and their total are larger than this.
DENSE_MAP, DENSE_TOTAL = 1000, 1_000_000


@dataclass(frozen=True, eq=False)
class PiecewiseLinear:
    """x̂ = Σₖ p(k|y) (Aₖv + bₖ), where v is y unless it is given.

    `offsets` is b, (K, D). `slopes` is A: None for the identity, (K, D) for diagonals, or (K, D, P).
    """

    gmm: DiagGMM
    offsets: Array
    slopes: Array | None = None

    def state(self) -> dict[str, Any]:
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
        full = self.slopes is not None and self.slopes.ndim == 3
        sparse = full and self._table.shape[1] > DENSE_MAP and self._table.size > DENSE_TOTAL
        result = np.empty((len(frames), self.offsets.shape[1]), np.float32)
        for span in spans(len(frames), 16384 if sparse else 2048):
            if sparse:
                result[span] = self._by_component(frames[span], values[span], hard)
            elif hard:
                result[span] = self._combine(self._table[self.gmm.likeliest(frames[span])], values[span])
            else:
                result[span] = self._combine(self.gmm.expect(frames[span], self._table), values[span])
        return result

    def _combine(self, maps: Array, values: Array) -> Array:
        """Apply each frame's own map, a row like those of `_table`."""
        dim = self.offsets.shape[1]
        if self.slopes is None:
            return values + maps
        if self.slopes.ndim == 2:
            return maps[:, :dim] + maps[:, dim:] * values
        return maps[:, :dim] + (values[:, None, :] @ maps[:, dim:].reshape(len(maps), -1, dim))[:, 0]

    def _by_component(self, frames: Array, values: Array, hard: bool) -> Array:
        maps = self._table.reshape(len(self.gmm), -1, self.offsets.shape[1])
        extended = np.column_stack([np.ones(len(values), np.float32), values])
        result = np.zeros((len(frames), maps.shape[2]), np.float32)
        if hard:
            best = self.gmm.likeliest(frames)
            for k in np.unique(best):
                result[best == k] = extended[best == k] @ maps[k]
        else:
            for k, rows, weights in self.gmm.members(frames):
                result[rows] += (extended[rows] @ maps[k]) * weights[:, None]
        return result
