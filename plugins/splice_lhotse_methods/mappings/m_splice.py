"""Modified SPLICE (Kumar et al., section 3)."""

from dataclasses import dataclass

import numpy as np

from splice_lhotse.numerics import PiecewiseLinear, match_covariances, regress
from splice_lhotse.plugin import Array, Corpus, option

from .regions import RegionMapping, stereo_moments


@dataclass
class MSplice(RegionMapping):
    """SPLICE with whitening transforms, Aₖ = Σx^½ Σy^−½, which hold up better on a new channel.

    Whitening takes the two sides to be perfectly correlated. In regions of pure noise they are not, and it
    blows the noise up into words. So a region may out-gain the global transform only as far as least squares does.
    """

    name = "m-splice"
    prior: float = option(
        10.0, "how strongly a region's map is drawn towards the global one, as a number of frames", minimum=0
    )
    limit_gain: bool = option(True, "whether to stop a region from amplifying noise; false gives the paper's method")

    def fit(self, corpus: Corpus) -> None:
        gmm = self.train_regions(corpus)
        moments = stereo_moments(corpus, gmm)
        noisy = moments.select(slice(corpus.dim))
        clean = moments.select(slice(corpus.dim, None))
        slopes, offsets = match_covariances(noisy, clean, self.prior)
        if self.limit_gain:
            overall = match_covariances(noisy.pooled(), clean.pooled(), 0)[0][0]
            limited = _limited(slopes, overall, regress(moments, corpus.dim, self.prior)[0])
            offsets = offsets + np.einsum("kij,kj->ki", slopes - limited, noisy.means())
            slopes = limited
        self.map = PiecewiseLinear(gmm, offsets, slopes)


def _limited(slopes: Array, overall: Array, least_squares: Array) -> Array:
    """(K, D, D): with A₀⁻¹A = USVᵀ, cap each sᵢ at max(1, uᵢᵀA₀⁻¹Lvᵢ), where L is the least-squares map."""
    left, gains, right = np.linalg.svd(np.linalg.solve(overall, slopes))
    supported = np.einsum("kij,kij->kj", left, np.linalg.solve(overall, least_squares) @ right.swapaxes(1, 2))
    return overall @ (left * np.minimum(gains, np.maximum(1, supported))[:, None]) @ right
