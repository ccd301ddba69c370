"""All of a system's Gaussians, scored at once in torch."""

import numpy as np
import torch
from torch import Tensor

from splice_lhotse.numerics import DiagGMM

#: No Gaussian counts as more than this many nats below a frame's best. Denormal numbers are very slow.
RANGE = 60.0
#: A frame that costs more nats than this is taken for misaligned, and teaches nothing.
CAP = 12.0
LEAST_POSTERIOR = 1e-8
#: Frames that are scored at a time. Their scores stay in the processor's cache.
BLOCK = 128


class Gaussians:
    """log wN(o; μ, σ²) = [o, o², 1] · c, for each of the G Gaussians of the P pdfs."""

    def __init__(self, pdfs: list[DiagGMM]) -> None:
        weights, means, variances = (
            np.concatenate([getattr(gmm, name) for gmm in pdfs]) for name in ("weights", "means", "variances")
        )
        constants = np.log(weights.clip(min=1e-30)) - (np.log(2 * np.pi * variances) + means**2 / variances).sum(1) / 2
        self.count = len(pdfs)
        self.coefficients = torch.tensor(np.column_stack([means / variances, -0.5 / variances, constants])).float()
        self.owners = torch.tensor(np.repeat(np.arange(len(pdfs)), [len(gmm) for gmm in pdfs]))

    def log_likelihoods(self, observations: Tensor) -> Tensor:
        """(T, O) -> (T, P), as gmm-compute-likes gives them, down to about RANGE below each frame's best."""
        _, likelihoods, best = self._scored(observations)
        return (likelihoods.log() + best).T

    def cross_entropy(self, observations: Tensor, pdf_ids: Tensor, log_priors: Tensor, scale: float) -> Tensor:
        """(T, O), (T,) and (P,) -> the mean of −log p(sₜ|oₜ), where p(s|o) ∝ p(s) · p(o|s)^scale.

        Autograd would keep several (G, T) matrices, so the gradient is worked out here, a block at a time.
        """
        blocks = zip(observations.detach().float().cpu().split(BLOCK), pdf_ids.split(BLOCK), strict=True)
        losses, gradients = zip(*(self._block(*block, log_priors, scale) for block in blocks), strict=True)
        gradient = torch.cat(gradients).to(observations)
        return (sum(losses) + ((observations - observations.detach()) * gradient).sum()) / len(observations)

    def _block(self, frames: Tensor, pdf_ids: Tensor, log_priors: Tensor, scale: float) -> tuple[float, Tensor]:
        """The summed loss, and ∂/∂o = scale · Σₛ (p(s|o) − [s = sₜ]) · Σ_g p(g|s, o) · (μ_g − o) / σ²_g."""
        shares, likelihoods, _ = self._scored(frames)
        log_posteriors = (scale * likelihoods.log() + log_priors[:, None]).log_softmax(0)
        times = torch.arange(len(frames))
        errors = log_posteriors.exp().clamp_(min=LEAST_POSTERIOR)
        errors[pdf_ids, times] -= 1
        losses = -log_posteriors[pdf_ids, times]
        errors *= losses < CAP
        sums = shares.mul_((scale * errors / likelihoods).index_select(0, self.owners)).T @ self.coefficients
        linear, quadratic = sums[:, :-1].chunk(2, 1)
        return float(losses.clamp(max=CAP).sum()), linear + 2 * frames * quadratic

    def _scored(self, frames: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The (G, T) and (P, T) likelihoods, as shares of each frame's best Gaussian's, and the (T,) log of that."""
        scores = self.coefficients @ torch.cat([frames, frames.square(), torch.ones_like(frames[:, :1])], 1).T
        best = scores.amax(0)
        shares = scores.sub_(best).clamp_(min=-RANGE).exp_()
        return shares, shares.new_zeros(self.count, len(frames)).index_add_(0, self.owners, shares), best
