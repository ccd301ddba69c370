"""The network of the `gain` stage: one torch module from raw features to raw features."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from splice_lhotse.numerics import spans
from splice_lhotse.plugin import Layout

#: The statistics that normalise a frame come from this many frames on each side of it.
WINDOW = 200
#: The convolutions halve time once and frequency twice.
TIME_STRIDE, BAND_STRIDE = 2, 4
#: Longer input is worked through in blocks of this many frames, in constant memory and with the same result.
BLOCK = 6000
TINY_ENERGY = 1e-30


class GainNetwork(nn.Module):
    """x̂ = y + C · 2 log σ(f(C⁺y)): each mel band's amplitude is multiplied by a gain between 0 and 1."""

    matrix: Tensor
    inverse: Tensor
    is_log: Tensor

    def __init__(self, layout: Layout, channels: int, width: int, layers: int) -> None:
        super().__init__()
        self.layout = layout
        constants = {
            "matrix": layout.matrix.T,
            "inverse": layout.inverse.T,
            "is_log": layout.energy_column | layout.logarithmic,
        }
        for name, value in constants.items():
            self.register_buffer(name, torch.tensor(value.copy()), persistent=False)
        self.estimator = Estimator(len(layout.inverse), channels, width, layers)

    def forward(self, features: Tensor) -> Tensor:
        """(N, T, D) -> (N, T, D)."""
        log_gains = self._log_gains(self.to_bands(features))
        with torch.autocast(features.device.type, enabled=False):
            change = log_gains @ self.matrix
        if not self.layout.logarithmic:
            return torch.where(self.is_log, features + change, features * change.exp())
        return self._floored(features + change, features)

    def to_bands(self, features: Tensor) -> Tensor:
        """(N, T, D) -> (N, T, B), as `Layout.to_bands` does."""
        if not self.layout.logarithmic:
            features = torch.where(self.is_log, features, features.clamp(min=TINY_ENERGY).log())
        with torch.autocast(features.device.type, enabled=False):
            return features @ self.inverse

    def _log_gains(self, bands: Tensor) -> Tensor:
        reach, parts = self.estimator.reach, []
        for span in spans(bands.shape[1], BLOCK):
            start = max(0, span.start - reach)
            logits = self.estimator(bands[:, start : span.stop + reach])
            parts.append(logits[:, span.start - start : span.stop - start])
        return 2 * functional.logsigmoid(torch.cat(parts, 1))

    def _floored(self, outputs: Tensor, inputs: Tensor) -> Tensor:
        """The recogniser has never met a value below its front end's floor."""
        if self.layout.floor is None:
            return outputs
        floor = torch.full_like(inputs, self.layout.floor)
        if self.layout.depth is not None:
            floor = floor.maximum(inputs.amax((1, 2), keepdim=True) - self.layout.depth)
        return outputs.maximum(floor.minimum(inputs))


class Estimator(nn.Module):
    """f: convolutions over time and frequency, dilated layers over whole frames, and convolutions back."""

    def __init__(self, bands: int, channels: int, width: int, layers: int) -> None:
        super().__init__()
        flat = 2 * channels * math.ceil(bands / BAND_STRIDE)
        self.first = nn.Conv2d(3, channels, 3, padding=1)
        self.half_bands = nn.Conv2d(channels, channels, 3, stride=(1, 2), padding=1)
        self.half_both = nn.Conv2d(channels, 2 * channels, 3, stride=2, padding=1)
        self.coarse = nn.Conv2d(2 * channels, 2 * channels, 3, padding=1)
        self.gather = nn.Linear(flat, width)
        self.layers = nn.Sequential(*(Dilated(width, 2 ** (layer % 6)) for layer in range(layers)))
        self.scatter = nn.Linear(width, flat)
        self.merge = nn.Conv2d(2 * channels, channels, 3, padding=1)
        self.last = nn.Conv2d(channels, 4, 3, padding=1)
        #: No output depends on a frame further away than this. It is a multiple of TIME_STRIDE.
        self.reach = 2 * WINDOW + TIME_STRIDE * (sum(2 ** (layer % 6) for layer in range(layers)) + 6)

    def forward(self, bands: Tensor) -> Tensor:
        """(N, T, B) log energies -> (N, T, B) logits of the gains."""
        _, frames, count = bands.shape
        padding = (0, -count % BAND_STRIDE, 0, -frames % TIME_STRIDE)
        cues = _cues(functional.pad(bands[:, None], padding, "replicate")[:, 0])
        fine = self.half_bands(self.first(cues.permute(0, 3, 1, 2)).relu()).relu()
        coarse = self.coarse(self.half_both(fine).relu()).relu().permute(0, 2, 3, 1)
        whole = self.scatter(_normalised(self.layers(self.gather(coarse.flatten(2)))))
        merged = self.merge((coarse + whole.reshape(coarse.shape)).relu().permute(0, 3, 1, 2))
        outputs = self.last((functional.interpolate(merged, scale_factor=2.0) + fine).relu())
        # Each place gives two bands an offset and a slope. The slope lets a gain follow its own band's detail.
        offsets, slopes = outputs.permute(0, 2, 3, 1).reshape(*cues.shape[:3], 2).float().unbind(3)
        return (1 + offsets + slopes * cues[..., 0])[:, :frames, :count]


class Dilated(nn.Module):
    """h + W · [r(t − d), r(t), r(t + d)], where r is h normalised and rectified."""

    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.dilation = dilation
        self.linear = nn.Linear(3 * width, width)
        with torch.no_grad():
            self.linear.weight *= 0.5

    def forward(self, hidden: Tensor) -> Tensor:
        """(N, T, W) -> (N, T, W)."""
        lag = self.dilation
        padded = functional.pad(_normalised(hidden).relu(), (0, 0, lag, lag))
        return hidden + self.linear(torch.cat([padded[:, : -2 * lag], padded[:, lag:-lag], padded[:, 2 * lag :]], 2))


def _normalised(hidden: Tensor) -> Tensor:
    return functional.layer_norm(hidden, hidden.shape[-1:])


def _cues(bands: Tensor) -> Tensor:
    """(N, T, B) -> (N, T, B, 3): each band less its mean, each less the mean of all, and each one's spread.

    None of them changes with the level of the audio, and each is scaled to about unit size.
    """
    means = _sliding_mean(bands)
    centred = bands - means
    overall = bands - means.mean(2, keepdim=True)
    return torch.stack([centred / 2, overall / 3, _sliding_mean(centred.abs()) - 1.2], 3)


def _sliding_mean(values: Tensor) -> Tensor:
    """(N, T, B) -> (N, T, B), over the frames within WINDOW of each."""
    frames = torch.arange(values.shape[1], device=values.device)
    starts, stops = (frames - WINDOW).clamp(min=0), (frames + WINDOW + 1).clamp(max=values.shape[1])
    sums = functional.pad(values.cumsum(1), (0, 0, 1, 0))
    return (sums[:, stops] - sums[:, starts]) / (stops - starts)[:, None]
