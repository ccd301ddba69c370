"""Maximum-likelihood estimation of a diagonal GMM: statistics that add up, and an update from them."""

from dataclasses import dataclass

import numpy as np

from .arrays import TINY_VARIANCE, Array
from .gmm import DiagGMM

#: No variance falls below this share of the data's overall variance.
VARIANCE_FLOOR = 1e-3
#: A component with fewer frames than this is starved, and keeps its old mean and variance.
MIN_OCCUPANCY = 5.0
#: The two halves of a split component start this many deviations from its mean.
SPLIT_DISTANCE = 0.2


@dataclass(frozen=True)
class GMMStatistics:
    """Σγ (K,), Σγy (K, D), Σγy² (K, D) and Σ log p(y), all float64."""

    counts: Array
    sums: Array
    squares: Array
    log_likelihood: float

    def __add__(self, other: "GMMStatistics") -> "GMMStatistics":
        return GMMStatistics(
            self.counts + other.counts,
            self.sums + other.sums,
            self.squares + other.squares,
            self.log_likelihood + other.log_likelihood,
        )

    def overall_variance(self) -> Array:
        """(D,): the variance of all the frames, whatever their components."""
        total = self.counts.sum()
        return np.maximum(self.squares.sum(0) / total - (self.sums.sum(0) / total) ** 2, 0)


def accumulate(gmm: DiagGMM, frames: Array) -> GMMStatistics:
    """The E step over (T, D) frames: float32 products within a block, float64 sums across blocks."""
    totals = np.zeros((len(gmm), 2 * gmm.dim + 1))
    log_likelihood = 0.0
    for block in gmm.blocks(frames):
        totals += block.densities @ (block.powers / block.totals).T
        log_likelihood += float(block.log_likelihood().sum(dtype=np.float64))
    centre, spread = (part.astype(np.float64) for part in gmm.units)
    counts = totals[:, -1:]
    first = totals[:, : gmm.dim] * spread
    second = totals[:, gmm.dim : -1] * spread**2
    squares = second + 2 * centre * first + centre**2 * counts
    return GMMStatistics(counts[:, 0], first + centre * counts, squares, log_likelihood)


def update(gmm: DiagGMM, statistics: GMMStatistics, floor: Array | None = None, tied: bool = False) -> DiagGMM:
    """The M step: w ∝ Σγ, μ = Σγy / Σγ, σ² = max(Σγy² / Σγ − μ², floor). Components keep their indices."""
    if floor is None:
        floor = VARIANCE_FLOOR * statistics.overall_variance()
    counts = np.maximum(statistics.counts, 1e-3)
    fed = (counts >= min(MIN_OCCUPANCY, counts.max()))[:, None]
    means = statistics.sums / counts[:, None]
    variances = np.where(fed, statistics.squares / counts[:, None] - means**2, gmm.variances)
    weights = counts / counts.sum()
    if tied:
        variances = np.tile(weights @ variances, (len(gmm), 1))
    variances = np.maximum(variances, np.maximum(floor, TINY_VARIANCE))
    return DiagGMM(weights, np.where(fed, means, gmm.means), variances)


def split(gmm: DiagGMM, components: int, rng: np.random.Generator) -> DiagGMM:
    """Grow to `components`, at most doubling, by splitting the heaviest components."""
    heavy = np.argsort(-gmm.weights, kind="stable")[: components - len(gmm)]
    step = SPLIT_DISTANCE * np.sqrt(gmm.variances[heavy]) * rng.standard_normal((len(heavy), gmm.dim))
    weights, means = gmm.weights.copy(), gmm.means.copy()
    weights[heavy] /= 2
    means[heavy] -= step
    return DiagGMM(
        np.concatenate([weights, weights[heavy]]),
        np.concatenate([means, gmm.means[heavy] + step]),
        np.concatenate([gmm.variances, gmm.variances[heavy]]),
    )


def initialise(sample: Array, components: int, rng: np.random.Generator, tied: bool = False) -> DiagGMM:
    """A starting mixture for (N, D) frames: k-means++ centres, then EM on the sample.

    Starved components are dropped here, before any index has a meaning, so the result may be smaller.
    """
    variance = np.maximum(sample.var(axis=0, dtype=np.float64), TINY_VARIANCE)
    means = sample[_spread_out((sample - sample.mean(axis=0)) / np.sqrt(variance), components, rng)]
    narrow = variance / len(means) ** min(1, 2 / sample.shape[1])
    gmm = DiagGMM(np.full(len(means), 1 / len(means)), means.astype(float), np.tile(narrow, (len(means), 1)))
    for step in range(6):
        statistics = accumulate(gmm, sample)
        gmm = update(gmm, statistics, tied=tied or step < 2)
    fed = statistics.counts >= min(1.0, statistics.counts.max())
    return DiagGMM(gmm.weights[fed] / gmm.weights[fed].sum(), gmm.means[fed], gmm.variances[fed])


def _spread_out(points: Array, count: int, rng: np.random.Generator) -> Array:
    """Up to `count` distinct rows, each drawn in proportion to its squared distance from those before."""
    pool = rng.permutation(len(points))[: max(4096, 4 * count)]
    columns = np.ascontiguousarray(points[pool].T, np.float32)
    chosen, nearest = [0], np.full(len(pool), np.inf)
    while len(chosen) < count:
        nearest = np.minimum(nearest, np.square(columns - columns[:, chosen[-1], None]).sum(axis=0))
        cumulative = np.cumsum(nearest)
        if cumulative[-1] == 0:
            break
        chosen.append(int(np.searchsorted(cumulative, rng.random() * cumulative[-1], side="right")))
    return pool[chosen]
