"""The layers of the `gain` network. Each looks only backwards, and the output comes a few frames late."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from splice_lhotse.nn import Memory

from .timing import BAND_STRIDE, CONVOLUTIONS_AHEAD, HIGHEST, TIME_STRIDE, WINDOW, delay_of, plan


class Estimator(nn.Module):
    """Convolutions over time and frequency, dilated layers over whole frames, and convolutions back."""

    def __init__(
        self, bands: int, channels: int, width: int, layers: int, lookahead: int, raises: bool = False
    ) -> None:
        super().__init__()
        self.bands, self.spare_bands = bands, -bands % BAND_STRIDE
        flat = channels * math.ceil(bands / BAND_STRIDE)
        self.first = Convolution(3, channels, size=(4, 4), stride=(TIME_STRIDE, 2))
        self.fine = Convolution(channels, channels)
        self.down = Convolution(channels, channels, stride=(1, 2))
        self.coarse = Convolution(channels, channels)
        self.gather = nn.Linear(flat, width)
        self.layers = nn.ModuleList(Dilated(width, *shape) for shape in plan(layers, lookahead))
        self.scatter = nn.Linear(width, flat)
        self.up = Convolution(channels, 2 * channels, size=(1, 3))
        self.last = last_layer(channels, raises)
        #: In frames.
        self.delay = delay_of(layers, lookahead)

    def forward(self, bands: Tensor, valid: Tensor, memory: Memory) -> Tensor:
        """(N, T, B) log energies -> (N, T, B) log gains, `delay` frames late. T is even."""
        cues = _cues(bands, valid, memory)
        if self.spare_bands:
            cues = functional.pad(cues, (0, 0, 0, self.spare_bands))
        fine = self.first(cues, memory).relu_()
        fine = (fine + self.fine(fine, memory)).relu_()
        coarse = self.coarse(self.down(fine, memory).relu_(), memory).relu_()
        hidden = self.gather(coarse.flatten(2))
        for layer in self.layers:
            hidden = layer(hidden, memory)
        # Each skip waits for the longer way round, so that both speak of the same moment.
        steps = self.delay // TIME_STRIDE
        whole = self.scatter(_normalised(hidden)).reshape(coarse.shape)
        merged = self.up((memory.delayed(coarse, steps - CONVOLUTIONS_AHEAD) + whole).relu_(), memory)
        outputs = self.last((memory.delayed(fine, steps - 1) + merged.reshape(fine.shape)).relu_(), memory)
        return log_gains(outputs.to(bands.dtype), memory.delayed(cues[..., 0], self.delay))[..., : self.bands]


def last_layer(channels: int, raises: bool, size: tuple[int, int] = (3, 3)) -> "Convolution":
    """It gives what `log_gains` takes. At first it raises nothing."""
    last = Convolution(channels, 16 if raises else 8, size)
    for weight in last.parameters():
        weight.data[8:] = 0
    return last


def log_gains(outputs: Tensor, detail: Tensor) -> Tensor:
    """(N, T / 2, B / 2, 8 or 16) and (N, T, B) -> (N, T, B) in power: 2 log σ(1 + m) + H · tanh(2r / H).

    Each eight outputs give two frames of two bands an offset, and a slope that follows a band's own detail.
    The first eight make m, which can only lower a band. Any others make r, which may raise it.
    """

    def line(eight: Tensor) -> Tensor:
        cells = eight.reshape(*eight.shape[:3], 2, 4).transpose(2, 3).reshape(*detail.shape, 2)
        return cells[..., 0] + cells[..., 1] * detail

    lowered = 2 * functional.logsigmoid(1 + line(outputs[..., :8]))
    if outputs.shape[3] == 8:
        return lowered
    return lowered + HIGHEST * torch.tanh(2 / HIGHEST * line(outputs[..., 8:]))


class Convolution(nn.Module):
    """(N, T, B, C) -> (N, T', B', C'), over the latest frames and the neighbouring bands."""

    def __init__(self, inputs: int, outputs: int, size: tuple[int, int] = (3, 3), stride: tuple[int, int] = (1, 1)):
        super().__init__()
        self.history = size[0] - stride[0]
        self.layer = nn.Conv2d(inputs, outputs, size, stride, padding=(0, 1))
        self.layer.weight.data = self.layer.weight.data.contiguous(memory_format=torch.channels_last)

    def forward(self, values: Tensor, memory: Memory) -> Tensor:
        return self.layer(memory.extended(values, self.history).permute(0, 3, 1, 2)).permute(0, 2, 3, 1)


class Dilated(nn.Module):
    """h + W · [r(t − 2d), r(t − d), r(t)], where r is h normalised and rectified.

    A centred layer adds that to h(t − d) instead, and so looks d steps ahead at the price of answering d late.
    """

    def __init__(self, width: int, lag: int, centred: bool) -> None:
        super().__init__()
        self.lag, self.centred = lag, centred
        self.linear = nn.Linear(3 * width, width)
        self.linear.weight.data *= 0.5

    def forward(self, hidden: Tensor, memory: Memory) -> Tensor:
        """(N, T, W) -> (N, T, W)."""
        lag, rectified = self.lag, _normalised(hidden).relu()
        past = memory.extended(rectified, 2 * lag)
        change = self.linear(torch.cat([past[:, : -2 * lag], past[:, lag:-lag], rectified], 2))
        return memory.delayed(hidden, lag if self.centred else 0) + change


def _normalised(hidden: Tensor) -> Tensor:
    return functional.layer_norm(hidden, (int(hidden.shape[-1]),))


def _cues(bands: Tensor, valid: Tensor, memory: Memory) -> Tensor:
    """(N, T, B) -> (N, T, B, 3): each band less its mean, each less the mean of all, and each one's spread.

    None of them changes with the level of the audio, each is scaled to about unit size, and padding gives zeros.
    """
    sums = memory.summed(torch.cat([bands * valid, valid], 2), WINDOW)
    counts = sums[..., -1:].clamp(min=1)
    means = sums[..., :-1] / counts
    centred = (bands - means) * valid
    overall = (bands - means.mean(2, keepdim=True)) * valid
    spread = memory.summed(centred.abs(), WINDOW) / counts
    return torch.stack([centred / 2, overall / 3, (spread - 1.2) * valid], 3)
