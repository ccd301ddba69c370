"""The network of the `gain` stage: one torch module from raw features to raw features."""

import torch
from torch import Tensor
from torch.nn import functional

from splice_lhotse.nn import Memory, StageModule, full_precision
from splice_lhotse.plugin import Filterbank, Layout

from ...common.torch_parts import Bands, Constants
from .estimator import Estimator
from .pretrained import conversion, filterbank_of
from .timing import TIME_STRIDE, WINDOW


class GainNetwork(StageModule):
    """x̂ = y + C · f(C⁺y): each mel band is multiplied by a gain, whose logarithm the estimator f gives.

    If it was trained on the bands of another filterbank, `own`, it is shown the features in those.
    """

    stride = TIME_STRIDE
    delay: int

    def __init__(self, layout: Layout, estimator: Estimator, own: Filterbank | None = None) -> None:
        super().__init__()
        self.layout = layout
        self.estimator = estimator
        self.own = own
        self.delay = estimator.delay
        self.bands = Bands(layout)
        self.conversion = Constants(**matrices) if (matrices := conversion(layout, own)) else None

    @property
    def trained_on(self) -> Filterbank:
        return self.own or filterbank_of(self.layout)

    def step(self, features: Tensor, valid: Tensor, memory: Memory) -> Tensor:
        with full_precision(features):
            bands = self.bands.of(features)
            if self.conversion:
                bands = bands @ self.conversion.into + self.conversion.offsets
        log_gains = self.estimator(bands, valid, memory)
        late = memory.delayed(features, self.delay)
        with full_precision(features):
            outputs = self.bands.with_gains(late, log_gains @ self.conversion.out_of if self.conversion else log_gains)
        if self.layout.floor is None or not self.layout.logarithmic:
            return outputs
        return torch.maximum(outputs, self._floored(late, memory.delayed(valid, self.delay), memory))

    def _floored(self, features: Tensor, valid: Tensor, memory: Memory) -> Tensor:
        """How low each value may go. The recogniser has never met one below its front end's floor."""
        floor, depth = self.layout.floor or 0.0, self.layout.depth
        if depth is None:
            return features.clamp(max=floor)
        heights = memory.extended((features.amax(2, keepdim=True) - depth - floor).relu() * valid, WINDOW - 1)
        return torch.minimum(
            features, floor + functional.max_pool1d(heights.transpose(1, 2), WINDOW, 1).transpose(1, 2)
        )
