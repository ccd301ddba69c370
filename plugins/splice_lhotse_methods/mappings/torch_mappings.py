"""The SPLICE mappings in torch."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from splice_lhotse.nn import Memory, StageModule
from splice_lhotse.numerics import PiecewiseLinear
from splice_lhotse.plugin import Array

from ..common.level import Level
from ..common.torch_parts import Constants, LevelModule, frames_at, mean, quiet_and_loud

#: A component's score is kept within this many nats of the best, since denormal posteriors are slow.
SCORE_RANGE = 40


class RegionModule(StageModule):
    """x̂ = Σₖ p(k|y) (Aₖv + bₖ), as `PiecewiseLinear` has it."""

    delay = 0

    def __init__(self, mapping: PiecewiseLinear, hard: bool = False) -> None:
        super().__init__()
        gmm, (centre, spread) = mapping.gmm, mapping.gmm.units
        means = (gmm.means - centre) / spread
        precisions = spread.astype(float) ** 2 / gmm.variances
        constants = np.log(np.maximum(gmm.weights, 1e-300)) + (np.log(precisions) - means**2 * precisions).sum(1) / 2
        self.hard = hard
        self.slope_axes = 0 if mapping.slopes is None else mapping.slopes.ndim - 1
        self.fixed = Constants(
            centre=centre,
            spread=spread,
            coefficients=np.hstack([means * precisions, -precisions / 2]).T,
            constants=constants,
            offsets=mapping.offsets,
            slopes=0 if mapping.slopes is None else mapping.slopes.reshape(len(gmm), -1),
        )

    def step(self, features: Tensor, valid: Tensor, memory: Memory) -> Tensor:
        return self.mapped(features, features)

    def mapped(self, frames: Tensor, values: Tensor) -> Tensor:
        """(N, T, D) frames choose the regions, which map the (N, T, P) values."""
        posteriors = self.posteriors(frames)
        offsets = posteriors @ self.fixed.offsets
        if not self.slope_axes:
            return offsets + values
        slopes = posteriors @ self.fixed.slopes
        if self.slope_axes == 1:
            return offsets + slopes * values
        return offsets + (slopes.reshape(*offsets.shape, -1) * values[:, :, None]).sum(3)

    def posteriors(self, frames: Tensor) -> Tensor:
        standard = (frames - self.fixed.centre) / self.fixed.spread
        scores = torch.cat([standard, standard.square()], 2) @ self.fixed.coefficients + self.fixed.constants
        if self.hard:
            components = torch.arange(scores.shape[2], device=scores.device)
            return (components == scores.argmax(2, keepdim=True)).to(scores.dtype)
        return (scores - scores.amax(2, keepdim=True).detach()).clamp(min=-SCORE_RANGE).softmax(2)


class ContextModule(StageModule):
    def __init__(
        self, offsets: Sequence[int], regions: Array, inputs: Array, mapping: PiecewiseLinear, level: Level
    ) -> None:
        super().__init__()
        self.offsets = offsets
        self.fixed = Constants(regions=regions, inputs=inputs)
        self.regions, self.level = RegionModule(mapping), LevelModule(level)

    def whole(self, features: Tensor, valid: Tensor) -> Tensor:
        centred = features - mean(features, valid)
        frames = torch.arange(features.shape[1], device=features.device)
        noise = quiet_and_loud(centred, valid, self.level.loudness)[0].expand_as(centred)
        windows = torch.cat([*(frames_at(centred, frames + offset, valid) for offset in self.offsets), noise], 2)
        shape = self.regions.mapped(windows @ self.fixed.regions, windows @ self.fixed.inputs)
        return self.level(features, shape, valid)
