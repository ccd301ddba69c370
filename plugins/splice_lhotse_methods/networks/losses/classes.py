"""A GMM of clean speech, which stands in for an HMM-GMM recogniser in a loss. Only fitting imports this."""

import numpy as np
import torch
from torch import Tensor, nn

from splice_lhotse.numerics import initialise
from splice_lhotse.plugin import Array

#: The scale on the classes' log-likelihoods, which softens their posteriors as an acoustic scale does.
SCALE = 0.3
VARIANCE_FLOOR = 0.05
FRAMES_PER_CLASS = 100


class SpeechClasses(nn.Module):
    """It minds an error most where that makes one sound into another."""

    table: Tensor
    constants: Tensor

    def __init__(self, sample: Array, most: int, rng: np.random.Generator) -> None:
        """`sample` is (N, K) clean frames, in units of each column's deviation."""
        super().__init__()
        gmm = initialise(sample, max(1, min(most, len(sample) // FRAMES_PER_CLASS)), rng)
        variances = np.maximum(gmm.variances, VARIANCE_FLOOR)
        table = np.hstack([gmm.means / variances, -0.5 / variances]).T
        constants = np.log(gmm.weights) - 0.5 * (np.log(variances) + gmm.means**2 / variances).sum(1)
        self.register_buffer("table", torch.tensor(SCALE * table, dtype=torch.float32))
        self.register_buffer("constants", torch.tensor(SCALE * constants, dtype=torch.float32))

    def forward(self, outputs: Tensor, targets: Tensor) -> Tensor:
        """(N, K) twice -> the mean over frames of Σₖ p(k|x) log(p(k|x) / p(k|x̂))."""
        right = self._log_posteriors(targets)
        return (right.exp() * (right - self._log_posteriors(outputs))).sum(1).mean()

    def _log_posteriors(self, frames: Tensor) -> Tensor:
        scores = torch.addmm(self.constants, torch.cat([frames, frames * frames], 1), self.table)
        return torch.maximum(scores, scores.detach().amax(1, keepdim=True) - 50).log_softmax(1)  # no denormal numbers
