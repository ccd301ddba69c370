"""Modified SPLICE (Kumar et al., section 3)."""

from dataclasses import dataclass

from splice_lhotse.numerics import PiecewiseLinear, match_covariances
from splice_lhotse.plugin import Corpus, option

from .regions import RegionMapping, stereo_moments


@dataclass
class MSplice(RegionMapping):
    """SPLICE with whitening transforms, Aₖ = Σx^½ Σy^−½, which hold up better in unseen conditions."""

    name = "m-splice"
    prior: float = option(10.0, "frames' worth of pull towards the global transform", minimum=0)

    def fit(self, corpus: Corpus) -> None:
        gmm = self.train_regions(corpus)
        moments = stereo_moments(corpus, gmm)
        noisy, clean = moments.select(slice(corpus.dim)), moments.select(slice(corpus.dim, None))
        slopes, offsets = match_covariances(noisy, clean, self.prior)
        self.map = PiecewiseLinear(gmm, offsets, slopes)
