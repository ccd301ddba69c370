"""Maximum-likelihood linear regression of a GMM's means."""

import numpy as np

from .arrays import Array
from .em import GMMStatistics
from .gmm import DiagGMM


def adapt_means(gmm: DiagGMM, statistics: GMMStatistics, transform: str = "full") -> Array:
    """The (K, D) means μ' = Aμ + b that best explain the statistics; A is full, diagonal or I ("bias").

    With ξₖ = (μₖ, 1), row i of (A − I, b) solves (Σₖ nₖ ξₖξₖᵀ / σ²ₖᵢ) w = Σₖ ξₖ (Σγyᵢ − nₖμₖᵢ) / σ²ₖᵢ.
    Solving for the change keeps directions without evidence as they were.
    """
    centre, spread = gmm.units
    extended = np.column_stack([(gmm.means - centre) / spread, np.ones(len(gmm))])
    weights = statistics.counts[:, None] / gmm.variances
    residuals = (statistics.sums - statistics.counts[:, None] * gmm.means) / gmm.variances
    means = gmm.means.copy()
    for i in range(gmm.dim):
        basis = {"full": extended, "diagonal": extended[:, [i, -1]], "bias": extended[:, -1:]}[transform]
        gram = basis.T @ (basis * weights[:, i, None])
        means[:, i] += basis @ np.linalg.solve(
            gram + 1e-6 * gram[-1, -1] * np.eye(len(gram)), basis.T @ residuals[:, i]
        )
    return means
