"""The network of the `adapter` stage."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from splice_lhotse.nn import Memory, StageModule, full_precision
from splice_lhotse.plugin import Array

from ...common.torch_parts import Constants

#: The running mean covers this many frames, up to the present one.
WINDOW = 600
#: The first layer sees this many frames.
TAPS = 5
DROPOUT = 0.2


class Head(StageModule):
    """(N, T, 2D) -> (N, T, D): x̂ = y + s · ((1 + a) · Δ + σ · b), from the input y beside a first guess y + Δ.

    The layers give a and b for every value. They start at zero, so an untrained head gives the first guess.
    """

    delay: int

    def __init__(self, site: dict[str, Array], width: int, layers: int, lookahead: int) -> None:
        """`site` has three (D,) arrays: `mean`, `deviation` σ, and the unit vector `louder`, or zeros if unknown."""
        super().__init__()
        self.site, self.strength = Constants(**site), 1.0
        dim = len(site["mean"])
        self.first = Taps(3 * dim, width, TAPS, 1, min(TAPS // 2, lookahead))
        self.layers, self.delay = nn.ModuleList(), self.first.ahead
        for number in range(layers):
            lag = 2 ** (number % 5)
            ahead = lag if self.delay + lag <= lookahead else 0
            self.layers.append(Taps(width, width, 3, lag, ahead))
            self.delay += ahead
        self.last = nn.Linear(width, 2 * dim)
        nn.init.zeros_(self.last.weight)
        nn.init.zeros_(self.last.bias)

    def forward(self, features: Tensor, lengths: Tensor | None = None) -> Tensor:
        frames = torch.arange(features.shape[1], device=features.device)
        is_real = frames < (len(frames) if lengths is None else lengths[:, None])
        return self.whole(features, is_real.expand(len(features), -1)[..., None].to(features.dtype))

    def step(self, features: Tensor, valid: Tensor, memory: Memory) -> Tensor:
        hidden = self.first(self._cues(features, valid, memory), memory)
        valid = memory.delayed(valid, self.first.ahead)
        for layer in self.layers:
            assert isinstance(layer, Taps)
            change = layer(self._active(hidden) * valid, memory)
            hidden, valid = memory.delayed(hidden, layer.ahead) + change, memory.delayed(valid, layer.ahead)
        share, offset = self.last(self._active(hidden)).to(features.dtype).chunk(2, 2)
        noisy, guess = memory.delayed(features, self.delay).chunk(2, 2)
        return noisy + self.strength * ((1 + share) * (guess - noisy) + self.site.deviation * offset)

    def _cues(self, features: Tensor, valid: Tensor, memory: Memory) -> Tensor:
        """(N, T, 3D): the guess less its running mean, the input less the site's mean, and Δ.

        None changes with the level of the audio, and padding gives zeros.
        """
        site, (noisy, guess) = self.site, features.chunk(2, 2)
        sums = memory.summed(torch.cat([guess - site.mean, torch.ones_like(valid)], 2) * valid, WINDOW)
        drift = sums[..., :-1] / sums[..., -1:].clamp(min=1)
        with full_precision(noisy):
            level = (drift * site.louder).sum(2, keepdim=True) * site.louder
        cues = (guess - site.mean - drift, noisy - site.mean - level, guess - noisy)
        return torch.cat([cue / site.deviation for cue in cues], 2) * valid

    def _active(self, hidden: Tensor) -> Tensor:
        normalised = functional.layer_norm(hidden, (self.last.in_features,))
        return functional.dropout(normalised.relu(), DROPOUT, self.training)


class Taps(nn.Linear):
    """(N, T, I) -> (N, T, O): a convolution over `count` frames that lie `lag` apart, which answers `ahead` late."""

    def __init__(self, inputs: int, outputs: int, count: int, lag: int, ahead: int) -> None:
        super().__init__(count * inputs, outputs)
        self.starts, self.ahead = range(0, count * lag, lag), ahead

    def forward(self, values: Tensor, memory: Memory) -> Tensor:  # type: ignore[override]
        history = self.starts[-1]
        past = memory.extended(values, history)
        return super().forward(torch.cat([past[:, start : start - history or None] for start in self.starts], 2))


class AdapterModule(StageModule):
    """The head, behind whatever makes its first guess."""

    def __init__(self, inner: StageModule, head: Head) -> None:
        super().__init__()
        self.inner, self.head = inner, head
        self.delay, self.stride = None if inner.delay is None else inner.delay + head.delay, inner.stride

    def whole(self, features: Tensor, valid: Tensor) -> Tensor:
        return self.head.whole(torch.cat([features, self.inner.whole(features, valid)], 2), valid)

    def step(self, features: Tensor, valid: Tensor, memory: Memory) -> Tensor:
        late = self.inner.delay or 0
        both = torch.cat([memory.delayed(features, late), self.inner.step(features, valid, memory)], 2)
        return self.head.step(both, memory.delayed(valid, late), memory)
