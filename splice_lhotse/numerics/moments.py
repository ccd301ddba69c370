"""Posterior-weighted first and second moments, and the affine maps that follow from them."""

from dataclasses import dataclass

import numpy as np

from .arrays import TINY_VARIANCE, Array, spans
from .gmm import DiagGMM


@dataclass(frozen=True)
class Moments:
    """Σγ·(v, 1)(v, 1)ᵀ per component, as (K, P+1, P+1) float64. They add up across shards."""

    products: Array

    @classmethod
    def of(cls, gmm: DiagGMM, frames: Array, values: Array, centre: Array) -> "Moments":
        """Moments of (T, P) values, weighted by the posteriors of (T, D) frames.

        The float32 products are taken about `centre`, (P,), which need only be near the values' mean.
        """
        size = values.shape[1] + 1
        products = np.zeros((len(gmm), size, size))
        extended = np.ones((len(values), size), np.float32)
        extended[:, :-1] = values - centre
        for k, rows, weights in gmm.members(frames):
            for span in spans(len(rows), 4096):
                weighted = extended[rows[span]] * np.sqrt(weights[span])[:, None]
                products[k] += weighted.T @ weighted
        offset = np.append(centre, 0.0)
        for matrix in products:
            matrix += np.outer(offset, matrix[-1])
            matrix += np.outer(matrix[:, -1], offset)
        return cls(products)

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(self.products + other.products)

    @property
    def counts(self) -> Array:
        return self.products[:, -1, -1]

    def pooled(self) -> "Moments":
        """The sum over the components, as moments of one component."""
        return Moments(self.products.sum(axis=0, keepdims=True))

    def select(self, columns: slice) -> "Moments":
        """The moments of those columns alone."""
        kept = np.append(np.arange(self.products.shape[1] - 1)[columns], -1)
        return Moments(self.products[:, kept[:, None], kept])

    def means(self) -> Array:
        """(K, P). A component without frames gets the overall mean."""
        sums, tiny = self.products[:, -1, :-1], 1e-9
        return (sums + tiny * sums.sum(axis=0) / self.counts.sum()) / (self.counts[:, None] + tiny)

    def scatters(self) -> Array:
        """(K, P, P): Σγ(v − μ)(v − μ)ᵀ."""
        return self.products[:, :-1, :-1] - self.products[:, :-1, -1:] * self.means()[:, None, :]


def regress(moments: Moments, inputs: int, prior: float, diagonal: bool = False) -> tuple[Array, Array]:
    """Per component, the least-squares map from the first `inputs` values y to the others x.

        Aₖ = (Sxy + τ A₀ Σ)(Syy + τ Σ)⁻¹

    S is the component's scatter, Σ the average covariance of y within components, A₀ the global
    regression and τ = `prior` a number of frames. Returns A (K, P−inputs, inputs) and b (K, P−inputs).
    """
    mask = np.eye(inputs) if diagonal else 1.0

    def blocks(scatters: Array) -> tuple[Array, Array]:
        return scatters[:, :inputs, :inputs] * mask, scatters[:, :inputs, inputs:] * mask

    total = moments.counts.sum()
    yy, yx = blocks(moments.pooled().scatters())
    ridge = np.diag(1e-6 * np.diagonal(yy[0]) + TINY_VARIANCE * total * 1e-2)
    overall = np.linalg.solve(yy[0] + ridge, yx[0])
    yy, yx = blocks(moments.scatters())
    pull = (max(prior, 1e-3) / total) * (yy.sum(axis=0) + ridge)
    matrices = np.linalg.solve(yy + pull, yx + pull @ overall).swapaxes(1, 2)
    means = moments.means()
    return matrices, _offsets(matrices, overall.T, means[:, :inputs], means[:, inputs:], moments.counts)


def match_covariances(noisy: Moments, clean: Moments, prior: float) -> tuple[Array, Array]:
    """Per component, the whitening map Aₖ = Σx^½ Σy^−½ from symmetric roots: (K, D, D) and b (K, D).

    With n frames on its scarcer side, a component keeps n / (n + prior) of its own matrix; the rest
    is the global one.
    """

    def roots(moments: Moments, power: float) -> Array:
        covariances = moments.scatters() / np.maximum(moments.counts, 1e-9)[:, None, None]
        average = np.average(covariances, axis=0, weights=moments.counts)
        # A few borrowed frames keep a small component's covariance from being singular.
        borrowed = (len(average) / (moments.counts + len(average)))[:, None, None]
        values, vectors = np.linalg.eigh(covariances + borrowed * (average - covariances))
        values = np.maximum(values, np.maximum(1e-6 * values[:, -1:], TINY_VARIANCE))
        return (vectors * values[:, None, :] ** power) @ vectors.swapaxes(1, 2)

    overall = (roots(clean.pooled(), 0.5) @ roots(noisy.pooled(), -0.5))[0]
    counts = np.minimum(noisy.counts, clean.counts)
    own = (counts / (counts + prior + 1e-9))[:, None, None]
    matrices = own * (roots(clean, 0.5) @ roots(noisy, -0.5)) + (1 - own) * overall
    return matrices, _offsets(matrices, overall, noisy.means(), clean.means(), counts)


def _offsets(matrices: Array, overall: Array, y_means: Array, x_means: Array, counts: Array) -> Array:
    """b = μx − Aμy, with μx drawn by one frame's weight towards what the global map predicts."""
    share = counts / counts.sum()
    predicted = share @ x_means + (y_means - share @ y_means) @ overall.T
    x_means = x_means + (predicted - x_means) / (counts[:, None] + 1)
    return x_means - np.einsum("kij,kj->ki", matrices, y_means)
