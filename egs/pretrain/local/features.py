"""Log-mel energies of (N, L) samples, on their device. Frame t is centred on sample 160t + 80, as in Kaldi."""

import functools
import math

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, fft, nn
from torch.nn import functional

from splice_lhotse.features.layout import KALDI_FLOOR
from splice_lhotse.plugin import Filterbank
from splice_lhotse_methods.common.torch_parts import Constants

from .bank import RATE
from .dice import Dice

OWN, WHISPER = Filterbank(), Filterbank.whisper(80)
#: Other front ends whose features the network should understand, and how often it meets each.
GUESTS = {
    WHISPER: 0.25,
    Filterbank.whisper(128): 0.03,
    Filterbank(40): 0.05,
    Filterbank(23, high=8000): 0.02,
    Filterbank(40, high=3800): 0.02,
}
HOP, WINDOW, TRANSFORM = 160, 400, 512
#: The fine spectrum is read at this many places in each band, less its mean over about so many hertz.
DETAILS, SMOOTHING = 4, 150


class Features(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        hertz = np.fft.rfftfreq(TRANSFORM, 1 / RATE)
        self.fixed = Constants(povey=np.hanning(WINDOW) ** 0.85, mel=_triangles(hertz), details=_details(hertz))
        self.guests = nn.ModuleList(map(Guest, GUESTS))

    def fbank(self, samples: Tensor) -> Tensor:
        """(N, T, 80), as Lhotse's Fbank has it."""
        frames = _frames(samples, WINDOW)
        frames = frames - frames.mean(2, keepdim=True)
        frames = frames - OWN.preemphasis * torch.cat([frames[..., :1], frames[..., :-1]], 2)
        return (_power(frames * self.fixed.povey, TRANSFORM) @ self.fixed.mel).log().clamp(min=KALDI_FLOOR)

    def harmonics(self, samples: Tensor) -> Tensor:
        """(N, T, 80, DETAILS): the ripple of the log spectrum of 32 ms frames, which no level or colour changes."""
        frames = _frames(samples, TRANSFORM) * torch.hann_window(TRANSFORM, device=samples.device)
        return ((_power(frames, TRANSFORM) + 1e-12).log() @ self.fixed.details).unflatten(2, (-1, DETAILS))

    def by_way_of_guests(self, bands: Tensor, samples: Tensor, dice: Dice) -> Tensor:
        """The samples' (N, T, 80) Fbank, of which some rows are interpolated from another front end's bands."""
        for guest, share in zip(self.guests, GUESTS.values(), strict=True):
            if len(rows := dice.rows(len(bands), share)):
                bands = bands.index_copy(0, rows, guest(samples[rows]))
        return bands


class Guest(nn.Module):
    """(N, L) -> (N, T, 80): another front end's log energies, interpolated to our bands."""

    def __init__(self, filterbank: Filterbank) -> None:
        super().__init__()
        into, offsets = filterbank.conversion(OWN)
        self.fixed = Constants(mel=filterbank.weights(np.fft.rfftfreq(WINDOW, 1 / RATE)), into=into, offsets=offsets)
        self.floored = whispers_floor if filterbank.slaney else functools.partial(torch.clamp, min=KALDI_FLOOR)

    def forward(self, samples: Tensor) -> Tensor:
        return self.floored(self.energies(samples)) @ self.fixed.into + self.fixed.offsets

    def energies(self, samples: Tensor) -> Tensor:
        """(N, T, B): the natural logs of the powers in its own bands."""
        frames = _frames(samples, WINDOW) * torch.hann_window(WINDOW, device=samples.device)
        return (_power(frames, WINDOW) @ self.fixed.mel).clamp(min=1e-10).log()


def whispers_floor(energies: Tensor) -> Tensor:
    """Whisper keeps eight decades."""
    return energies.maximum(energies.detach().amax((1, 2), keepdim=True) - 8 * math.log(10))


def whispers_scale(energies: Tensor) -> Tensor:
    return (whispers_floor(energies) / math.log(10) + 4) / 4


def _frames(samples: Tensor, size: int) -> Tensor:
    """(N, L) -> (N, L // HOP, size). The ends are mirrored."""
    margin = (size - HOP) // 2
    return torch.cat([samples[:, :margin].flip(1), samples, samples[:, -margin:].flip(1)], 1).unfold(1, size, HOP)


def _power(frames: Tensor, size: int) -> Tensor:
    spectra = fft.rfft(functional.pad(frames, (0, size - frames.shape[2])))
    return spectra.real.square() + spectra.imag.square()


def _triangles(hertz: NDArray) -> NDArray:
    """(F, 80). Kaldi's are straight on the mel scale."""
    mels, edges = np.log1p(hertz / 700), np.log1p(OWN.edges / 700)
    return np.stack([np.interp(mels, edges[band : band + 3], [0, 1, 0]) for band in range(OWN.count)], 1)


def _details(hertz: NDArray) -> NDArray:
    """(F, 80 · DETAILS): takes the local mean away, and interpolates at even steps across each band."""
    steps = (np.arange(OWN.count * DETAILS) + 0.5) / DETAILS + 0.5
    places = np.interp(steps, np.arange(len(OWN.edges)), OWN.edges)
    nearness = np.exp(-np.square((hertz[:, None] - hertz) / SMOOTHING) / 2)
    ripple = np.eye(len(hertz)) - nearness / nearness.sum(0)
    return np.stack([np.interp(places, hertz, row) for row in ripple]) / 2
